"""One chain over the shifts: its model, its state, and how often it does what."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skbvs._data.memory import require_memory
from skbvs._typing import Floats, Mask
from skbvs.graph.joint._edges import EdgeSampler
from skbvs.graph.joint._pairs import Graph, Pairs
from skbvs.graph.joint._regressions import Regressions
from skbvs.graph.joint._rows import LatentRows
from skbvs.graph.joint._state import Latent

# benchmarks/graph/constants.py shows the effect of the constants that are not bounds.
_MAX_SLAB = 0.5
_ROWS_FOR_MAX_SLAB = 300
# A sweep visits a pair that is not joined with this many times its odds, but at no less
# than the least rate.
_EAGERNESS = 3
_LEAST_RATE = 1 / 16
# A renewal's Monte Carlo variance over a sweep's is about this times the `doubt`.
_RENEWAL_VARIANCE = 2
_MAX_INTERVAL = 16
_PILOT_SWEEPS = 8
_PILOT_WORK = 2e9
_MAX_LOOKS = 16


class Model(NamedTuple):
    pairs: Pairs
    resume: Callable[[Latent], LatentRows]
    doubt: float  # the share of the information that is latent
    renewal_work: float
    least_renewals: float  # in a chain, for its latent cells to mix


class GraphState(NamedTuple):
    graph: Graph
    latent: Latent
    generator: np.random.Generator
    n_sweeps: int = 0
    work: float = 0.0


class Schedule(NamedTuple):
    # A sweep visits a pair that is not joined with the probability (rate + 1) / 256.
    rates: NDArray[np.uint8]
    interval: int  # the sweeps between two renewals
    width_interval: int  # and between two steps of the slab's width


class GraphChain:
    """Continues from a state, which it leaves unchanged but for its generator."""

    def __init__(self, model: Model, state: GraphState, schedule: Schedule) -> None:
        self.data, self._start = model.resume(state.latent), state
        self._graph = Graph._make(map(np.copy, state.graph))
        self._regressions = _make_regressions(
            model.pairs, state.graph.joined, self.data
        )
        self._sampler = EdgeSampler(
            self._regressions, model.pairs, self._graph, schedule, state.generator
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
    model: Model, probabilities: Floats, *, is_pilot: bool = False
) -> Schedule:
    """Visit an edge in every sweep, and another pair in proportion to its odds.

    An improbable edge then comes and goes about as often as if it were always visited.
    A pilot visits every pair, since one that it missed would seldom be visited later.
    Sweeps and renewals each add Monte Carlo variance. For given work, the total is
    least if the number of each goes as the root of its variance over its cost.
    """
    odds = probabilities / (1 + 1e-9 - probabilities)
    rate = np.clip(_EAGERNESS * odds, 1 if is_pilot else _LEAST_RATE, 1)
    rates = (np.ceil(256 * rate) - 1).astype(np.uint8)
    degree = 2 * probabilities.sum() / model.pairs.n_nodes
    sweep = (200 + 2 * degree**2) * np.sum(rate + probabilities * (1 - rate)) + 1
    renewal = model.renewal_work + model.pairs.n_nodes * degree**3
    interval = np.sqrt(renewal / sweep / (_RENEWAL_VARIANCE * model.doubt))
    interval = int(np.clip(round(interval), 1, _MAX_INTERVAL))
    # A pilot must find the width. A large graph then determines it closely.
    width_interval = 2 if is_pilot else 4 if model.pairs.n_nodes < 100 else 16
    return Schedule(rates, interval, width_interval)


def run_pilot(
    model: Model,
    state: GraphState,
    max_sweeps: int | None,
    n_renewals: float = 0,
    look: Callable[[LatentRows], None] | None = None,
) -> tuple[GraphState, Floats]:
    """A short run of one chain, for a start and for rough probabilities.

    It goes on for `n_renewals`, and shows its data to `look` in the later half of them.
    """
    schedule = make_schedule(model, 1.0 * state.graph.joined, is_pilot=True)
    if n_renewals:
        schedule = schedule._replace(interval=1)
    chain = GraphChain(model, state, schedule)
    if not n_renewals:
        chain.advance(2)  # A new chain then makes room for the degrees to grow.
        chain = GraphChain(model, chain.state(), schedule)
        probabilities = chain.advance(_PILOT_SWEEPS)
        return chain.state(), probabilities

    n_renewals = min(n_renewals, _PILOT_WORK / (model.renewal_work + 1))
    n_looks = int(np.clip(n_renewals // 2, _PILOT_SWEEPS, _MAX_LOOKS))
    step = max(round(n_renewals / 2 / n_looks), 1)
    if max_sweeps:
        step = min(step, max(max_sweeps // (2 * n_looks), 1))
    chain.advance(int(np.clip(n_renewals / 2, 2, n_looks * step)))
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


def _make_regressions(pairs: Pairs, joined: Mask, data: LatentRows) -> Regressions:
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
    regressions.refit(data.products())
    return regressions
