"""Search the models with several Markov chains, in rounds between which they adapt."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from skbvs._mcmc.batches import (
    N_KEPT_DRAWS,
    Batches,
    Draws,
    sparse_rows,
)
from skbvs._mcmc.effort import Effort
from skbvs._mcmc.runner import Records, Runner
from skbvs._mcmc.workers import Workers, progress_bar, workers
from skbvs._typing import Floats
from skbvs.selection.design._design import Design
from skbvs.selection.model._posterior import Posterior
from skbvs.selection.model._problem import DEFAULT_TOL, Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.sampler._chain import Chain
from skbvs.selection.sampler._collapsed import CollapsedWalker
from skbvs.selection.sampler._joint import JointWalker
from skbvs.selection.sampler._plan import Plan, Planner
from skbvs.selection.sampler._start import ChainState, starting_states
from skbvs.selection.sampler._walker import MOVES, Walker

MakeWalker = Callable[[Design, int, ChainState, Plan], Walker]

# The lengths of the first batch and the first round, and the growth of later rounds.
_LENGTHS, _CHEAP_LENGTHS = (8, 4, 4), (16, 32, 10)


def work_at(tol: float, work: float) -> float:
    """What `work` becomes at another `tol`, as errors fall with its square root."""
    return work * max(min(DEFAULT_TOL / tol, 1e100), 0.5) ** 2


class Handover(NamedTuple):
    """Where short runs have stopped, and the probabilities that their sweeps found."""

    states: Sequence[ChainState] = ()
    probabilities: Floats | float = 0.5
    n_sweeps: int = 0


_AFRESH = Handover()


class Chains(Runner[ChainState]):
    """The chains of one problem, which go on when asked. Made by `start_chains`.

    `counts` holds the tries, acceptances and work of each of the `MOVES`.
    """

    def __init__(
        self,
        problem: Problem,
        space: ModelSpace,
        effort: Effort,
        generator: np.random.Generator,
        pool: Workers,
        progress: tqdm,
        start: Handover,
    ) -> None:
        self.problem, self._start = problem, start
        self.counts = np.zeros((len(MOVES), 3))
        self.std_errors = np.full(space.n_groups + len(problem.families), 0.5)
        self._probabilities = np.full_like(self.std_errors, start.probabilities)
        sweeps, work = (work_at(effort.tol, bound) for bound in problem.tuning.longest)
        # With few columns, planning a round costs as much as dozens of sweeps.
        is_cheap = problem.collapses and len(problem.X) <= problem.tuning.cheap_columns
        lengths = _CHEAP_LENGTHS if is_cheap else _LENGTHS
        batches = Batches(effort.n_chains, effort.max_iter or sweeps, *lengths)
        self._tol, self._patience = effort.tol, work_at(effort.tol, effort.patience)
        self._all_forced = not (problem.collapses or space.n_features.any())
        # A term adds one choice to the search, and the square of its width to the work.
        widths = np.where(space.is_term, space.group_sizes, 1)
        self._narrowness = (len(widths) / widths.sum()) ** 2 if len(widths) else 1.0
        self._max_work = np.inf if effort.max_iter else work
        self._planner = Planner(problem.whitened, space, generator)
        states = list(start.states) or starting_states(
            problem, space, generator.spawn(effort.n_chains)
        )
        super().__init__(_run_chain, states, batches, pool.map, progress)

    @property
    def work(self) -> float:
        return float(self.counts[:, -1].sum())

    @property
    def exhausted(self) -> bool:
        """However large the data, a run goes on until its error can be judged."""
        batches = self.batches
        return batches.exhausted or (batches.is_ready and self.work > self._max_work)

    def is_precise(self) -> bool:
        return bool(self.std_errors.max() < self._tol)

    def is_out_of_patience(self) -> bool:
        longest = self._patience * self.shortest_run()
        return self.n_sweeps >= longest and not self.is_precise()

    def is_done(self) -> bool:
        converged = self.n_sweeps >= self.shortest_run() and self.is_precise()
        return converged or self.exhausted or self.is_out_of_patience()

    def extend(self, n_sweeps: float) -> None:
        """Run on to so many sweeps in all."""
        self.run(lambda: n_sweeps if self.n_sweeps < n_sweeps else None)

    def finish(self, most: float = np.inf) -> None:
        """Run on until it is done, or has made `most` sweeps."""
        self.run(partial(self._next_goal, most))

    def posterior(self) -> Posterior:
        return Posterior(
            probabilities=self._probabilities,
            std_errors=self.std_errors,
            chain_probabilities=self.batches.chain_means,
            draws=self.batches.draws(N_KEPT_DRAWS),
            n_iter=self.n_sweeps,
            families=self.problem.family_names,
            counts=self.counts,
        )

    def end(self) -> Handover:
        """For another run to go on from."""
        _, probabilities, before = self._start
        n_sweeps = before + self.n_sweeps
        share = self.n_sweeps / n_sweeps if n_sweeps else 1
        pooled = share * self._probabilities + (1 - share) * probabilities
        return Handover(self.states, pooled, n_sweeps)

    def _sweeps_for(self, work: float) -> float:
        """At the cost of those so far."""
        return (self.n_sweeps + 1) * work / (self.work + 1)

    def shortest_run(self) -> float:
        tuning, nonlocal_ = self.problem.tuning, self.problem.slab.density.barrier
        joint = tuning.ample_nonlocal if nonlocal_ else tuning.ample
        most, work = tuning.ample_collapsed if self.problem.collapses else joint
        ample = min(most, self._sweeps_for(self._narrowness * work))
        most, work = tuning.enough_if_forced if self._all_forced else tuning.enough
        enough = min(most, self._sweeps_for(work))
        return max(ample, enough, tuning.min_sweeps)

    def _next_goal(self, most: float = np.inf) -> float | None:
        if self.is_done() or self.n_sweeps >= most:
            return None
        goal = self.shortest_run()
        most = min(most, self._patience * goal)
        if self.n_sweeps >= goal:
            error = min(self.std_errors.max(), 1.5 * self._tol)
            goal = max(goal, self.n_sweeps * (error / self._tol) ** 2)
        return min(max(goal, self.batches.sweeps_to_be_ready), most)

    def _advance(self, goal: float) -> None:
        super()._advance(min(goal, self._sweeps_for(self._max_work)))

    def _plan(self) -> Plan:
        errors = self.std_errors * self.batches.is_ready
        if self.n_sweeps and not self.batches.is_ready:
            errors = self.batches.chain_means.std(axis=0)
        probabilities = np.asarray(self.end().probabilities)
        return self._planner.plan(probabilities, errors, self.n_sweeps, self.states)

    def _observe(self, records: list[Records]) -> None:
        for number, runs in enumerate(records):
            for _, draws in runs:
                draws["chain"] = np.full(len(draws["family"]), number)
        self._planner.observe([draws["coef"] for runs in records for _, draws in runs])
        self.counts = np.array([state.counts for state in self.states]).sum(axis=0)
        self._probabilities = self.batches.means()
        self.std_errors = self.batches.std_errors()
        families = self.problem.families
        leniency = max(family.leniency for family in families)
        if any(term.codes is None for term in self.problem.random_terms):
            # A background takes a part of each row's error, so the families mix slowly.
            # What that does to the features' probabilities shows in their own errors.
            leniency = np.inf
        self.std_errors[-len(families) :] /= leniency


@contextmanager
def start_chains(
    problem: Problem,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    make_walker: MakeWalker | None = None,
    start: Handover = _AFRESH,
) -> Iterator[Chains]:
    make_walker = make_walker or (CollapsedWalker if problem.collapses else JointWalker)
    with (
        workers((problem, space, make_walker), effort.n_jobs) as pool,
        progress_bar(effort.verbose, "sweeps") as progress,
    ):
        yield Chains(problem, space, effort, generator, pool, progress, start)


def sample_models(
    problem: Problem,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    make_walker: MakeWalker | None = None,
) -> Posterior:
    with start_chains(problem, space, effort, generator, make_walker) as chains:
        chains.finish()
        return chains.posterior()


def run_pilot(
    problem: Problem,
    space: ModelSpace,
    effort: Effort,
    generator: np.random.Generator,
    n_sweeps: int,
    start: Handover,
) -> tuple[Draws, Handover]:
    """A short run, and where it stopped."""
    n_sweeps = min(n_sweeps, effort.max_iter or n_sweeps)
    effort = effort._replace(max_iter=n_sweeps, verbose=False)
    with start_chains(problem, space, effort, generator, start=start) as chains:
        chains.extend(n_sweeps)
    return chains.posterior().draws, chains.end()


def _run_chain(
    shared: tuple[Problem, ModelSpace, MakeWalker],
    state: ChainState,
    plan: Plan,
    runs: list[tuple[int, int]],
) -> tuple[ChainState, Records]:
    problem, space, make_walker = shared
    design = Design(problem, plan.products, plan.product_slots, space.leaders)
    walker = make_walker(design, space.max_size, state, plan)
    chain, records = Chain(walker, space, plan), []
    for n_sweeps, thinning in runs:
        sums, rows, columns, slopes, effects = chain.run(n_sweeps, thinning)
        sizes, family, intercept, prior_scale = rows.T[:4]
        draws = {
            "coef": sparse_rows(slopes, columns, sizes, len(problem.X)),
            "intercept": intercept,
            "prior_scale": prior_scale,
            "family": family.astype(int),
            "parameters": rows[:, 4:],
        }
        if problem.random_terms:
            draws["effects"] = effects
        records.append((sums, draws))
    return walker.save(state), records
