"""One chain over the pairs: its model, its state, and how often it does what."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from skbvs._data.memory import require_memory
from skbvs._typing import Floats, Mask
from skbvs.graph.joint._edges import EdgeSampler
from skbvs.graph.joint._pairs import Graph, Pairs
from skbvs.graph.joint._regressions import Regressions

# benchmarks/graph/constants.py shows the effect of the constants that are not bounds.
_MAX_SLAB = 0.5
_ROWS_FOR_MAX_SLAB = 300
# A sweep visits a pair that is not joined with this many times its odds, but at no less
# than the least rate.
_EAGERNESS = 3
_LEAST_RATE = 1 / 32
_PILOT_RATE = 1 / 4  # the least rate while the probabilities are rough
# A renewal's Monte Carlo variance over a sweep's is about this times the `doubt`.
_RENEWAL_VARIANCE = 2
_MAX_INTERVAL = 16
_PILOT_SWEEPS = 20
_PILOT_WORK = 2e9
_MAX_LOOKS = 16


class Data(Protocol):
    """What a chain regresses: `LatentRows` for shifts, and `FixedData` for spreads.

    A renewal draws whatever is latent in it, and refits the regressions.
    """

    @property
    def freedom(self) -> int: ...
    @property
    def latent(self) -> Any: ...
    def products(self) -> tuple[Floats, Floats]: ...
    def renew(
        self, regressions: Regressions, generator: np.random.Generator
    ) -> None: ...


class Model(NamedTuple):
    pairs: Pairs
    resume: Callable[[Any], Data]  # from a chain's `latent`
    doubt: float = 0.0  # the share of the information that is latent
    renewal_work: float = 0.0
    least_renewals: float = 0.0  # in a chain, for its latent cells to mix
    # Each pair is visited as if it had at least these odds.
    least_odds: Floats | float = 0.0


class GraphState(NamedTuple):
    graph: Graph
    latent: Any
    generator: np.random.Generator
    n_sweeps: int = 0
    work: float = 0.0


class Schedule(NamedTuple):
    # A sweep visits a pair that is not joined with the probability (rate + 1) / 256.
    rates: NDArray[np.uint8]
    interval: int  # the sweeps between two renewals


class GraphChain:
    """Continues from a state, which it leaves unchanged but for its generator."""

    def __init__(self, model: Model, state: GraphState, schedule: Schedule) -> None:
        self.data, self._start = model.resume(state.latent), state
        self._graph = Graph._make(map(np.copy, state.graph))
        self._regressions = _make_regressions(
            model.pairs, state.graph.joined, self.data
        )
        self._sampler = EdgeSampler(
            self._regressions,
            model.pairs,
            self._graph,
            schedule.rates,
            state.generator,
        )
        self._interval, self._n_sweeps = schedule.interval, state.n_sweeps

    def advance(self, n_sweeps: int) -> Floats:
        """Returns each pair's mean probability in those sweeps."""
        stop = self._n_sweeps + n_sweeps
        for sweep in range(self._n_sweeps, stop, self._interval):
            self._sampler.run(sweep, min(self._interval, stop - sweep))
            self.data.renew(self._regressions, self._start.generator)
        self._n_sweeps = stop
        return self._sampler.take_means()

    def state(self) -> GraphState:
        work = self._start.work + self._regressions.work
        return GraphState(
            self._graph, self.data.latent, self._start.generator, self._n_sweeps, work
        )


def make_schedule(
    model: Model, probabilities: Floats, least_rate: float | None = None
) -> Schedule:
    """Visit an edge in every sweep, and another pair in proportion to its odds.

    An improbable edge then comes and goes about as often as if it were always visited.
    Sweeps and renewals each add Monte Carlo variance. For given work, the total is
    least if the number of each goes as the root of its variance over its cost.
    """
    odds = np.maximum(probabilities / (1 + 1e-9 - probabilities), model.least_odds)
    rate = np.clip(_EAGERNESS * odds, least_rate or _LEAST_RATE, 1)
    rates = (np.ceil(256 * rate) - 1).astype(np.uint8)
    if not model.doubt:
        return Schedule(rates, np.iinfo(np.intc).max)
    degree = 2 * probabilities.sum() / model.pairs.n_nodes
    sweep = (200 + 2 * degree**2) * np.sum(rate + probabilities * (1 - rate)) + 1
    renewal = model.renewal_work + model.pairs.n_nodes * degree**3
    interval = np.sqrt(renewal / sweep / (_RENEWAL_VARIANCE * model.doubt))
    return Schedule(rates, int(np.clip(round(interval), 1, _MAX_INTERVAL)))


def run_pilot(
    model: Model,
    state: GraphState,
    max_sweeps: int | None,
    n_renewals: float = 0,
    look: Callable[[Any], None] | None = None,
) -> tuple[GraphState, Floats]:
    """A short run of one chain, for a start and for rough probabilities.

    It goes on for `n_renewals`, and shows its data to `look` in the later half of them.
    """
    # Too few visits would leave some doubtful pairs looking certain.
    always = np.full(len(state.graph.joined), 255, dtype=np.uint8)
    chain = GraphChain(model, state, Schedule(always, 2))
    schedule = make_schedule(model, chain.advance(2), _PILOT_RATE)
    interval = schedule.interval
    if not n_renewals:
        chain = GraphChain(model, chain.state(), schedule)
        probabilities = chain.advance(_PILOT_SWEEPS)
        return chain.state(), probabilities

    n_renewals = min(n_renewals, _PILOT_WORK / (model.renewal_work + 1))
    n_looks = int(np.clip(n_renewals // 2, _MAX_LOOKS // 2, _MAX_LOOKS))
    step = max(round(n_renewals / 2 / n_looks), 1) * interval
    if max_sweeps:
        step = min(step, max(max_sweeps // (2 * n_looks), 1))
    chain = GraphChain(model, chain.state(), schedule)
    chain.advance(n_looks * step)
    chain = GraphChain(model, chain.state(), schedule)
    total = np.zeros(len(schedule.rates))
    for _ in range(n_looks):
        total += chain.advance(step)
        if look:
            look(chain.data)
    return chain.state(), total / n_looks


def slab(freedom: int) -> float:
    """The least prior variance of a slope, over that of the errors.

    More rows show fainter traces of a model that is not quite right. A wider slab asks
    more of an edge, and keeps those out. It is never within three standard errors.
    """
    return max(_MAX_SLAB * min(freedom / _ROWS_FOR_MAX_SLAB, 1), 9 / freedom)


def _make_regressions(pairs: Pairs, joined: Mask, data: Data) -> Regressions:
    """Regressions without members, with room for `joined` to grow during a round."""
    most = min(max(data.freedom // 2, 1), pairs.n_nodes - 1)
    capacities = np.minimum(2 * pairs.degrees(joined) + 8, most)
    if pairs.prior_odds is not None:
        capacities = np.maximum(capacities, pairs.degrees(pairs.forced))
        n_floats = np.sum(capacities**2.0)
        require_memory(n_floats, "So dense a graph", "Lower prior_inclusion.")
    regressions = Regressions(
        capacities.astype(np.intc), data.freedom, slab(data.freedom) * pairs.widths
    )
    regressions.refit(*data.products())
    return regressions
