"""The chains over the effects on the spread."""

from typing import NamedTuple

import numpy as np

from skbvs._mcmc.effort import Effort
from skbvs._mcmc.runner import Records
from skbvs._typing import Floats, Mask
from skbvs.graph.joint._sampling import PairChains
from skbvs.graph.joint._spread import SpreadModel
from skbvs.graph.joint._subsets import SubsetSampler

_STEPS_PER_MEMBER = 4  # See benchmarks/graph/constants.py.


class SpreadState(NamedTuple):
    joined: Mask
    generator: np.random.Generator
    width: float = 1.0  # The slab's variance over the least that it may have.
    work: float = 0.0


class SpreadChains(PairChains[SpreadState]):
    """Each chain starts with no edges, and so may find a mode of its own."""

    def __init__(
        self, model: SpreadModel, effort: Effort, generator: np.random.Generator
    ) -> None:
        self.model = model
        states = [
            SpreadState(np.zeros(len(model.ends), dtype=bool), stream)
            for stream in generator.spawn(effort.n_chains)
        ]
        super().__init__(_run_chain, model, states, effort)

    def _plan(self) -> Floats | None:
        """Return the mean number of members of each node, after the warm-up."""
        if not self.n_sweeps:
            return None
        return self.model.sizes(self.estimates.probabilities)


def _run_chain(
    model: SpreadModel,
    state: SpreadState,
    sizes: Floats | None,
    runs: list[tuple[int, int]],
) -> tuple[SpreadState, Records]:
    joined, generator = state.joined.copy(), state.generator
    sampler = SubsetSampler(model, joined, state.width, _STEPS_PER_MEMBER, generator)
    records: Records = []
    for count, _ in runs:
        records.append((sampler.run(count, sizes), {}))
        if sizes is None:
            sizes = model.sizes(records[0][0] / count)
    work = state.work + sampler.work
    return SpreadState(joined, generator, sampler.width, work), records
