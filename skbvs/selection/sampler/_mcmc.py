"""Search the models with several Markov chains, in rounds between which they adapt."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from skbvs._common.batches import N_KEPT_DRAWS, Batches, Draws, sparse_rows
from skbvs._common.parallel import Workers, progress_bar, workers
from skbvs._common.validation import Floats
from skbvs.selection._problem import Effort, Problem
from skbvs.selection.posterior._posterior import Posterior, most_visited
from skbvs.selection.priors._models import ModelSpace
from skbvs.selection.sampler._chain import Chain
from skbvs.selection.sampler._collapsed import CollapsedWalker
from skbvs.selection.sampler._design import Design
from skbvs.selection.sampler._joint import JointWalker
from skbvs.selection.sampler._start import ChainState, starting_states
from skbvs.selection.sampler._tuning import Plan, Tuner
from skbvs.selection.sampler._walker import Walker

MakeWalker = Callable[[Design, int, ChainState, Plan], Walker]

# A run that has yet to meet a rare mode understates its error. So no run stops before
# it has made _MIN_SWEEPS or done _MIN_WORK, and until it has done _LONG_RUN_WORK it
# must reach a quarter of `tol`. That is ten times the work after which the errors of
# simulated wide data can be trusted. One core does about 1.5e9 units a second.
_MIN_SWEEPS = 2048
_MIN_WORK = 4e8
_LONG_RUN_WORK = 2e10
# Without `max_iter`, a run stops after this much work at the default `tol`.
_MAX_WORK = 8e10
DEFAULT_TOL = 0.03


def work_at(tol: float, work: float) -> float:
    """What `work` becomes at another `tol`, as errors fall with its square root."""
    return work * max(min(DEFAULT_TOL / tol, 1e100), 0.5) ** 2


class Chains:
    """The chains of one problem, which go on when asked. Made by `start_chains`."""

    def __init__(
        self,
        problem: Problem,
        space: ModelSpace,
        effort: Effort,
        generator: np.random.Generator,
        pool: Workers,
    ) -> None:
        self.problem = problem
        self.batches = Batches(
            effort.n_chains, effort.max_iter or sys.maxsize, problem.rows.n_rows
        )
        self._max_work = np.inf if effort.max_iter else work_at(effort.tol, _MAX_WORK)
        self.std_errors = np.full(space.n_groups + len(problem.families), 0.5)
        self._probabilities = np.full_like(self.std_errors, 0.5)
        self._tuner = Tuner(problem, space, generator)
        self._states = starting_states(problem, space, generator.spawn(effort.n_chains))
        self._pool = pool

    @property
    def work(self) -> float:
        return sum(state.work for state in self._states)

    @property
    def exhausted(self) -> bool:
        """However large the data, a run goes on until its error can be judged."""
        batches = self.batches
        return batches.exhausted or (batches.is_ready and self.work > self._max_work)

    def advance(self) -> int:
        """Run one round, and return the number of its sweeps."""
        batches = self.batches
        n_sweeps, thinning = batches.next_run()
        plan = self._tuner.plan(self._probabilities, batches.n_sweeps, self._states)
        tasks = [(state, plan, n_sweeps, thinning) for state in self._states]
        results = list(self._pool.map(_advance, tasks))
        for _, _, draws in results:
            self._tuner.observe(draws)
        self._states = batches.add(n_sweeps, results)
        self._probabilities, self.std_errors = batches.means(), batches.std_errors()
        return n_sweeps

    def posterior(self) -> Posterior:
        draws = self.batches.draws(N_KEPT_DRAWS)
        return Posterior(
            probabilities=self._probabilities,
            std_errors=self.std_errors,
            chain_probabilities=self.batches.chain_means,
            models=most_visited(draws),
            draws=draws,
            n_iter=self.batches.n_sweeps,
            families=self.problem.family_names,
        )


@contextmanager
def start_chains(
    problem: Problem,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    make_walker: MakeWalker | None = None,
) -> Iterator[Chains]:
    make_walker = make_walker or (CollapsedWalker if problem.collapses else JointWalker)
    with workers((problem, space, make_walker), effort.n_jobs) as pool:
        yield Chains(problem, space, effort, generator, pool)


def sample_models(
    problem: Problem,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    make_walker: MakeWalker | None = None,
) -> Posterior:
    with (
        start_chains(problem, space, effort, generator, make_walker) as chains,
        progress_bar(effort.verbose, "sweeps") as progress,
    ):
        batches = chains.batches
        while True:
            n_sweeps = chains.advance()
            error, work = chains.std_errors.max(), chains.work
            batches.expect(min(_MIN_SWEEPS, batches.n_sweeps * _MIN_WORK / (work + 1)))
            goal = _goal(effort.tol, batches.n_sweeps, work)
            if effort.verbose:
                progress.set_postfix(error=error, goal=goal, refresh=False)
            progress.update(n_sweeps)
            if error < goal or chains.exhausted:
                return chains.posterior()


def _goal(tol: float, n_sweeps: int, work: float) -> float:
    if n_sweeps < _MIN_SWEEPS and work < _MIN_WORK:
        return 0.0
    return tol / 4 if work < _LONG_RUN_WORK else tol


def _advance(
    shared: tuple[Problem, ModelSpace, MakeWalker],
    state: ChainState,
    plan: Plan,
    n_sweeps: int,
    thinning: int,
) -> tuple[ChainState, Floats, Draws]:
    problem, space, make_walker = shared
    design = Design(problem, plan.products, plan.product_slots)
    walker = make_walker(design, space.max_size, state, plan)
    sums, rows, columns, slopes = Chain(walker, space, plan).run(n_sweeps, thinning)
    sizes, family, intercept, prior_scale = rows.T[:4]
    draws = {
        "coef": sparse_rows(slopes, columns, sizes, len(problem.X)),
        "intercept": intercept,
        "prior_scale": prior_scale,
        "family": family.astype(int),
        "parameters": rows[:, 4:],
    }
    return walker.save(state)._replace(work=state.work + walker.work), sums, draws
