"""Add passes of quick moves to a run that would be slow without them."""

from dataclasses import replace

import numpy as np

from skbvs._mcmc.effort import Effort
from skbvs.selection.model._problem import DEFAULT_TOL, Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.sampler._candidates import single_features
from skbvs.selection.sampler._mcmc import Chains, Handover, start_chains
from skbvs.selection.sampler._walker import MOVES


def run_quickest(
    problem: Problem,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    start: Handover,
) -> Chains:
    """Return finished chains. They start again with passes if a trial shows a gain."""
    with start_chains(problem, space, effort, generator, start=start) as chains:
        if n_passes := _passes_needed(chains, space):
            problem = replace(problem, n_passes=n_passes)
            states = [state._replace(counts=0.0) for state in chains.states]
            # All the sweeps so far say as much about the probabilities as one new one.
            start = Handover(states, chains.end().probabilities, 1)
            with start_chains(problem, space, effort, generator, start=start) as quick:
                quick.extend(1)
                if _changes_per_work(quick) > _changes_per_work(chains):
                    quick.finish()
                    return quick
        chains.finish()
    return chains


def _passes_needed(chains: Chains, space: ModelSpace) -> int:
    """Run a trial, and project the length of the whole run from its errors."""
    problem, tuning = chains.problem, chains.problem.tuning
    if not (problem.factors and len(single_features(problem, space))):
        return 0
    if problem.information > tuning.most_information:
        return 0  # The classes overlap, so a slow run has some other cause.
    chains.finish(most=tuning.trial_sweeps)
    n_sweeps = chains.n_sweeps * (chains.std_errors.max() / DEFAULT_TOL) ** 2
    if chains.is_done() or n_sweeps < tuning.slow_sweeps:
        return 0
    return int(min(n_sweeps / tuning.sweeps_per_pass, tuning.max_passes))


def _changes_per_work(chains: Chains) -> float:
    """The moves between models are those that `MOVES` lists before the slopes."""
    return float(chains.counts[: MOVES.index("slopes"), 1].sum() / chains.work)
