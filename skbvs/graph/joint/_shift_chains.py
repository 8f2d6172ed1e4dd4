"""The chains over the shifts."""

import numpy as np

from skbvs._mcmc.effort import Effort
from skbvs._mcmc.runner import Records
from skbvs._typing import Floats
from skbvs.graph.joint._chains import (
    GraphChain,
    GraphState,
    Model,
    Schedule,
    make_schedule,
)
from skbvs.graph.joint._sampling import MAX_WORK, MIN_SWEEPS, PairChains
from skbvs.graph.joint._state import Latent

# With more pairs, it repays another round to correct the rates after the warm-up. See
# benchmarks/graph/constants.py.
_FEW_PAIRS = 2000


class ShiftChains(PairChains[GraphState]):
    """Chains that start apart: each from its own draw under rough `probabilities`."""

    _ample_work = 1e7  # One core does about 2e9 units in a second.

    def __init__(
        self,
        model: Model,
        probabilities: Floats,
        width: float,
        latent: Latent,
        effort: Effort,
        generator: np.random.Generator,
    ) -> None:
        self.model, self._rough = model, probabilities
        self._schedule = make_schedule(model, probabilities)
        states = []
        for stream in generator.spawn(effort.n_chains):
            joined = stream.random(len(probabilities)) < probabilities
            states.append(GraphState(model.pairs.graph(joined, width), latent, stream))
        n_renewals = model.least_renewals
        if not effort.max_iter:
            n_renewals = min(n_renewals, MAX_WORK / 8 / (model.renewal_work + 1))
        least_sweeps = self._schedule.interval * n_renewals
        adapts = len(probabilities) > _FEW_PAIRS
        super().__init__(_run_chain, model, states, effort, least_sweeps, adapts)

    def _plan(self) -> Schedule:
        """A pair that has kept its state so far may only have had too few visits."""
        if not self.n_sweeps:
            return self._schedule
        share = MIN_SWEEPS / (MIN_SWEEPS + self.n_sweeps * len(self.states))
        means = share * self._rough + (1 - share) * self.estimates.probabilities
        return self._schedule._replace(rates=make_schedule(self.model, means).rates)


def _run_chain(
    model: Model, state: GraphState, schedule: Schedule, runs: list[tuple[int, int]]
) -> tuple[GraphState, Records]:
    chain = GraphChain(model, state, schedule)
    records: Records = [(count * chain.advance(count), {}) for count, _ in runs]
    return chain.state(), records
