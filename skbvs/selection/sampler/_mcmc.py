"""Search the models with several Markov chains, in rounds between which they adapt."""

import numpy as np

from skbvs._common.batches import N_KEPT_DRAWS, Batches, Draws, sparse_rows
from skbvs._common.parallel import progress_bar, workers
from skbvs._common.validation import Floats
from skbvs.selection._problem import (
    FAMILIES,
    N_KEPT_MODELS,
    Effort,
    Models,
    Posterior,
    Problem,
)
from skbvs.selection.evidence._marginal import MarginalWalker
from skbvs.selection.priors._models import ModelSpace
from skbvs.selection.sampler._chain import Chain
from skbvs.selection.sampler._joint import JointWalker
from skbvs.selection.sampler._start import ChainState, starting_states
from skbvs.selection.sampler._target import Target
from skbvs.selection.sampler._tuning import Plan, Tuner

# A run that has yet to meet a rare mode understates its error. So no run stops before
# it has made _MIN_SWEEPS or done _MIN_WORK, and until it has done _LONG_RUN_WORK it
# must reach a quarter of `tol`. That is ten times the work after which the errors of
# simulated wide data can be trusted. One core does about 1.5e9 units a second.
_MIN_SWEEPS = 2048
_MIN_WORK = 4e8
_LONG_RUN_WORK = 2e10


def sample_models(
    problem: Problem, space: ModelSpace, effort: Effort, generator: np.random.Generator
) -> Posterior:
    batches = Batches(effort.n_chains, effort.max_iter, problem.n_rows)
    tuner = Tuner(problem, space, generator)
    probabilities = np.full(space.n_groups + len(FAMILIES), 0.5)
    with (
        workers((problem, space), effort.n_jobs) as pool,
        progress_bar(effort.verbose, "sweeps") as progress,
    ):
        states = starting_states(problem, space, generator.spawn(effort.n_chains))
        while True:
            n_sweeps, thinning = batches.next_run()
            plan = tuner.plan(probabilities, batches.n_sweeps, states)
            tasks = [(state, plan, n_sweeps, thinning) for state in states]
            results = list(pool.map(_advance, tasks))
            for _, _, draws in results:
                tuner.observe(draws)
            states = batches.add(n_sweeps, results)
            probabilities = batches.means()
            std_errors = batches.std_errors()
            work = sum(state.work for state in states)
            batches.expect(min(_MIN_SWEEPS, batches.n_sweeps * _MIN_WORK / (work + 1)))
            goal = _goal(effort.tol, batches.n_sweeps, work)
            if effort.verbose:
                progress.set_postfix(error=std_errors.max(), goal=goal, refresh=False)
            progress.update(n_sweeps)
            if std_errors.max() < goal or batches.exhausted:
                break
    draws = batches.draws(N_KEPT_DRAWS)
    return Posterior(
        probabilities=probabilities,
        std_errors=std_errors,
        chain_probabilities=batches.chain_means,
        models=_most_visited(draws),
        draws=draws,
        n_iter=batches.n_sweeps,
    )


def _goal(tol: float, n_sweeps: int, work: float) -> float:
    if n_sweeps < _MIN_SWEEPS and work < _MIN_WORK:
        return 0.0
    return tol / 4 if work < _LONG_RUN_WORK else tol


def _advance(
    shared: tuple[Problem, ModelSpace],
    state: ChainState,
    plan: Plan,
    n_sweeps: int,
    thinning: int,
) -> tuple[ChainState, Floats, Draws]:
    problem, space = shared
    target = Target(problem, plan.products, plan.product_slots)
    walker = (
        JointWalker(target, space.max_size, state, problem, plan.jump_rate)
        if problem.integration == "auto"
        else MarginalWalker(target, space.max_size, state, problem)
    )
    chain = Chain(walker, space, plan)
    sums, rows, columns, slopes = chain.run(n_sweeps, thinning)
    family, intercept, scale, skew, prior_scale, sizes = rows.T
    draws = {
        "coef": sparse_rows(slopes, columns, sizes, len(problem.X)),
        "intercept": intercept,
        "scale": scale,
        "skew": skew,
        "family": family.astype(int),
        "prior_scale": prior_scale,
    }
    return walker.save(state)._replace(work=state.work + walker.work), sums, draws


def _most_visited(draws: Draws) -> Models:
    included, family = draws["coef"].astype(bool), draws["family"]
    # A model is known by the sum of its columns' random 64-bit labels.
    labels = np.random.default_rng(0).integers(
        2**64, size=included.shape[1], dtype="u8"
    )
    keys = included @ labels + family.astype("u8")
    _, rows, counts = np.unique(keys, return_index=True, return_counts=True)
    best = np.lexsort((rows, -counts))[:N_KEPT_MODELS]
    rows = rows[best]
    return Models(
        included[rows].sorted_indices(), family[rows], counts[best] / len(keys)
    )
