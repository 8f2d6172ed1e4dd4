"""Run several chains over the pairs, in rounds, until their errors are small."""

from typing import Any

import numpy as np
from scipy import special

from skbvs._mcmc.batches import Batches
from skbvs._mcmc.effort import Effort
from skbvs._mcmc.runner import Records, Runner
from skbvs._mcmc.workers import progress_bar, workers
from skbvs._typing import Floats
from skbvs.graph.joint._chains import (
    GraphChain,
    GraphState,
    Model,
    Schedule,
    make_schedule,
)

DEFAULT_TOL = 0.1
N_CHAINS = 4
# benchmarks/graph/constants.py shows the effect of these two.
_MIN_SWEEPS = 40
_FEW_PAIRS = 2000
# Small graphs run on while that is cheap. One core does about 2e9 units in a second.
_AMPLE_SWEEPS = 2560
_AMPLE_WORK = 1e7
# The bounds when there is no `max_iter`. A `tol` below the default raises _MAX_SWEEPS,
# up to 25 times. _MAX_WORK ends no run before 4 * _MIN_SWEEPS.
_MAX_WORK = 5e10
_MAX_SWEEPS = 20_000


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


class PairChains(Runner[GraphState]):
    """Chains that start apart: each from its own draw under rough `probabilities`."""

    def __init__(
        self,
        model: Model,
        probabilities: Floats,
        latent: Any,
        effort: Effort,
        generator: np.random.Generator,
    ) -> None:
        self.model, self._effort, self._rough = model, effort, probabilities
        self._schedule = make_schedule(model, probabilities)
        states = [
            GraphState(model.pairs.draw_graph(probabilities, stream), latent, stream)
            for stream in generator.spawn(effort.n_chains)
        ]
        self._max_work = np.inf if effort.max_iter else _MAX_WORK
        affordable = self._max_work / 8 / (model.renewal_work + 1)
        shortest = self._schedule.interval * min(model.least_renewals, affordable)
        length = int(max(shortest, _MIN_SWEEPS)) // 5
        # The warm-up corrects the rates, if that is worth the cost of another round.
        first_round = length if len(probabilities) > _FEW_PAIRS else 5 * length
        most = effort.max_iter or _MAX_SWEEPS * lengthening(effort.tol)
        batches = _PairBatches(len(states), most, length, first_round)
        super().__init__(_run_chain, states, batches, map)

    def sample(self, goals: Floats | float, least_sweeps: int = 0) -> None:
        """Until each pair's standard error is below its goal, or effort runs out."""
        self._goals, self._least_sweeps = goals, least_sweeps
        with (
            workers(self.model, self._effort.n_jobs) as pool,
            progress_bar(self._effort.verbose, "sweeps") as self._progress,
        ):
            self._map = pool.map
            self.run()

    @property
    def can_go_on(self) -> bool:
        return not self.exhausted and self.n_sweeps < self._sweeps_for(self._max_work)

    def _sweeps_for(self, work: float) -> float:
        return self.n_sweeps * work / sum(state.work for state in self.states)

    def _next_goal(self) -> float | None:
        batches, n_sweeps = self.batches, self.n_sweeps
        if not batches.is_ready:
            return batches.sweeps_to_be_ready
        cheap = self._sweeps_for(_AMPLE_WORK) if self.model.doubt else 0
        least = max(min(_AMPLE_SWEEPS, cheap), self._least_sweeps)
        shortfall = np.max(batches.std_errors() / self._goals, initial=0)
        affordable = max(self._sweeps_for(self._max_work), 4 * _MIN_SWEEPS)
        if (shortfall < 1 and n_sweeps >= least) or n_sweeps >= affordable:
            return None
        # The largest of many errors is partly chance, and soon falls back.
        return min(max(n_sweeps * np.clip(shortfall, 1.25, 2), least), affordable)

    def _plan(self) -> Schedule:
        """A pair that has kept its state so far may only have had too few visits."""
        if not self.n_sweeps:
            return self._schedule
        share = _MIN_SWEEPS / (_MIN_SWEEPS + self.n_sweeps * len(self.states))
        means = share * self._rough + (1 - share) * self.batches.means()
        return self._schedule._replace(rates=make_schedule(self.model, means).rates)


def _run_chain(
    model: Model, state: GraphState, schedule: Schedule, runs: list[tuple[int, int]]
) -> tuple[GraphState, Records]:
    chain = GraphChain(model, state, schedule)
    records: Records = [(count * chain.advance(count), {}) for count, _ in runs]
    return chain.state(), records
