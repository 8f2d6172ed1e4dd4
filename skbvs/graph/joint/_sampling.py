"""Run several chains over the pairs, in rounds, until their errors are small."""

import sys
from collections.abc import Callable
from operator import attrgetter
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy import special

from skbvs._mcmc.batches import Batches
from skbvs._mcmc.effort import Effort
from skbvs._mcmc.runner import Records, Runner
from skbvs._mcmc.workers import progress_bar, workers
from skbvs._typing import Floats
from skbvs.graph.joint._indicators import Estimates

DEFAULT_TOL = 0.1
N_CHAINS = 4
MIN_SWEEPS = 40  # See benchmarks/graph/constants.py.
_AMPLE_SWEEPS = 2560  # However cheap sweeps are, a precise run ends by this many.
# The bounds when there is no `max_iter`. A `tol` below the default raises _MAX_SWEEPS,
# up to 25 times. MAX_WORK ends no run before 4 * MIN_SWEEPS.
MAX_WORK = 5e10
_MAX_SWEEPS = 20_000


class _Working(Protocol):
    @property
    def work(self) -> float: ...


State = TypeVar("State", bound=_Working)


def lengthening(tol: float) -> float:
    """How much longer a run may be for a `tol` below the default."""
    return min(max(DEFAULT_TOL / tol, 1), 5) ** 2


class _PairBatches(Batches):
    def _chain_variance(self, from_batches: Floats, between: Floats) -> Floats:
        """Among thousands of pairs, a few chains would often disagree by chance.

        So what the batches miss is estimated from all the pairs together. One pair's
        disagreement counts only beyond the largest that is to be expected among them.
        """
        total = from_batches @ from_batches + 1e-300
        variance = from_batches * np.maximum(between @ from_batches / total, 1)
        n_pairs, freedom = max(from_batches.sum() ** 2 / total, 2), self._n_chains - 1
        chance = special.chdtri(freedom, 1 / n_pairs) / freedom
        return np.maximum(variance, between - max(chance - 1, 1) * variance)


class PairChains(Runner[State]):
    """The rule for stopping. A subclass supplies the chains and their `_plan`.

    A run has at least `least_sweeps`, of which the first fifth are its warm-up. That is
    a round of its own if the plan `adapts` to it. Later rounds go straight to the goal.
    """

    _ample_work = 0.0  # A run goes on, whatever its errors, until it has cost so much.

    def __init__(
        self,
        run_chain: Callable[..., tuple[State, Records]],
        model: Any,
        states: list[State],
        effort: Effort,
        least_sweeps: float = 0,
        adapts: bool = False,
    ) -> None:
        self._shared, self._effort = model, effort
        self._max_work = np.inf if effort.max_iter else MAX_WORK
        length = int(max(least_sweeps, MIN_SWEEPS)) // 5
        most = effort.max_iter or _MAX_SWEEPS * lengthening(effort.tol)
        first_round = (1 if adapts else 5) * length
        batches = _PairBatches(len(states), most, length, first_round, sys.maxsize)
        super().__init__(run_chain, states, batches, map)

    def sample(
        self,
        goal: float,
        least_sweeps: int = 0,
        errors: Callable[[Estimates], Floats] = attrgetter("std_errors"),
    ) -> None:
        """Run until all the `errors` are below the goal, or the effort is spent."""
        self._goal, self._least_sweeps, self._errors = goal, least_sweeps, errors
        with (
            workers(self._shared, self._effort.n_jobs) as pool,
            progress_bar(self._effort.verbose, "sweeps") as self._progress,
        ):
            self._map = pool.map
            self.run()

    @property
    def can_go_on(self) -> bool:
        return not self.exhausted and self.n_sweeps < self._sweeps_for(self._max_work)

    def _observe(self, records: list[Records]) -> None:
        self.estimates = Estimates(self.batches.means(), self.batches.std_errors())

    def _sweeps_for(self, work: float) -> float:
        return self.n_sweeps * work / sum(state.work for state in self.states)

    def _next_goal(self) -> float | None:
        batches, n_sweeps = self.batches, self.n_sweeps
        if not batches.is_ready:
            return batches.sweeps_to_be_ready
        cheap = self._sweeps_for(self._ample_work)
        least = max(min(_AMPLE_SWEEPS, cheap), self._least_sweeps)
        shortfall = self._errors(self.estimates).max(initial=0) / self._goal
        affordable = max(self._sweeps_for(self._max_work), 4 * MIN_SWEEPS)
        if (shortfall < 1 and n_sweeps >= least) or n_sweeps >= affordable:
            return None
        # Not its square, as the largest of many errors is partly chance.
        return min(max(n_sweeps * shortfall, least), affordable)
