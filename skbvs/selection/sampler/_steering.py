"""Sample a likelihood whose rows differ in their information, as under a link.

Births and Hamiltonian steps take their directions from X'X. So short runs first find
each row's information, and X is weighted by that, centred again, and given the prior's
ridge. Those only steer the moves: the posterior stays as it is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbvs._kernels.arrays import evenly_spaced, padded
from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.batches import Draws
from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats
from skbvs.selection._tuning import Tuning
from skbvs.selection.likelihoods._families import make_rows
from skbvs.selection.likelihoods.rowwise._outcomes import Outcome
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.priors._slabs import Slab
from skbvs.selection.sampler._mcmc import start_chains
from skbvs.selection.sampler._start import ChainState

_N_DRAWS = 16  # from which the information is averaged
_LEAST_SHARE = 0.02  # of the mean information: any row may come to matter


class Task(NamedTuple):
    """`X` has a row for each standardised column."""

    X: Floats
    weights: Floats
    outcome: Outcome
    slab: Slab
    fit_intercept: bool
    tuning: Tuning
    intercept_precision: float = 0.0  # as in `Problem`


class _Steered(NamedTuple):
    """The task's intercept is the problem's, plus `level`, less `center` @ slopes."""

    problem: Problem
    level: float
    center: Floats

    def offset(self, state: ChainState) -> float:
        return float(self.level - self.center[state.columns] @ state.coef)


def sample_steered(
    task: Task, space: ModelSpace, effort: Effort, generator: np.random.Generator
) -> Posterior:
    with serial_blas:
        forced = _steer(task, task.weights).problem.adjusting_for(space.forced)
        forced.check_groups(space)
        prior = forced.n_forced, forced.forced_precision
        del forced
        informations = task.weights * task.outcome.precisions
        steered = _steer(task, informations, 1.0, task.slab.scale, *prior)
        states = None
        for n_sweeps in (
            min(n, effort.max_iter or n) for n in task.tuning.steering_pilots
        ):
            pilot = effort._replace(max_iter=n_sweeps, verbose=False)
            with start_chains(
                steered.problem, space, pilot, generator, states=states
            ) as chains:
                chains.extend(n_sweeps)
            before, found = steered, _measure(steered.problem, chains.posterior().draws)
            steered = _steer(task, *found, *prior)
            states = [_carry(state, before, steered) for state in chains.states]
            del before, chains  # Each holds a copy of X.
        with start_chains(
            steered.problem, space, effort, generator, states=states
        ) as chains:
            chains.finish()
        posterior = chains.posterior()
    draws = posterior.draws
    intercept = draws["intercept"] + steered.level - draws["coef"] @ steered.center
    return posterior._replace(draws=draws | {"intercept": intercept})


def _steer(
    task: Task,
    informations: Floats,
    information: float = 1.0,
    prior_scale: float = np.inf,
    n_forced: int = 0,
    forced_precision: float = 0.0,
) -> _Steered:
    """`informations` has each row's, up to a factor. `information` is a family's."""
    weights, n_samples = task.weights, task.weights.sum()
    ridge = 0.0
    if not task.slab.reads_columns:  # Or the prior would change with the weights.
        weights = informations / informations.sum() + _LEAST_SHARE * weights / n_samples
        weights *= n_samples / weights.sum()
        ridge = task.slab.density.gaussian / (prior_scale * information)
    rows = make_rows(weights, task.fit_intercept)
    # Under a flat prior, the intercept can take up any shift.
    shares = weights / n_samples * (task.fit_intercept and not task.intercept_precision)
    level, center = shares @ task.outcome.guess, task.X @ shares
    X = padded(task.X)
    X -= center[:, None]
    X *= rows.ones
    problem = Problem(
        X=X,
        y=padded((task.outcome.guess - level) * np.sqrt(weights)),
        rows=rows,
        squared_norms=np.einsum("ij,ij->i", X, X),
        families=tuple(
            replace(family, information=information) for family in task.outcome.families
        ),
        slab=task.slab,
        intercept_precision=task.intercept_precision,
        n_forced=n_forced,
        forced_precision=forced_precision,
        ridge=ridge,
        information=information,
        tuning=task.tuning,
    )
    return _Steered(problem, float(level), center)


def _measure(problem: Problem, draws: Draws) -> tuple[Floats, float, float]:
    """The rows' informations, the families' own, and the prior's scale."""
    kernels, rows = problem.likelihoods(), problem.rows
    picks = evenly_spaced(len(draws["family"]), _N_DRAWS)
    coef = draws["coef"][picks]
    shares, means = np.zeros(rows.n_rows), []
    for pick, start, stop in zip(picks, coef.indptr, coef.indptr[1:], strict=False):
        fitted = coef.data[start:stop] @ problem.X[coef.indices[start:stop]]
        residual = problem.y - fitted - draws["intercept"][pick] * rows.ones
        hessians, unit = kernels[draws["family"][pick]].informations(
            residual, np.array(draws["parameters"][pick])
        )
        # A chain that is still far out must not outweigh the others, nor overflow.
        hessians = np.nan_to_num(hessians).clip(1e-100, 1e100)
        shares += hessians / hessians.sum()
        means.append(unit * hessians.sum() / rows.n_samples)
    scale = np.median(draws["prior_scale"][picks])
    return shares, float(np.median(means)), float(scale)


def _carry(state: ChainState, before: _Steered, after: _Steered) -> ChainState:
    intercept = state.intercept + before.offset(state) - after.offset(state)
    return state._replace(intercept=intercept, leap_size=1.0, n_updates=0, counts=0.0)
