"""Run several chains over the pairs, in rounds, until their errors are small."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from skbvs._data.memory import require_memory
from skbvs._mcmc.batches import Batches, Draws
from skbvs._mcmc.effort import Effort
from skbvs._mcmc.runner import Records, Runner
from skbvs._mcmc.workers import progress_bar, workers
from skbvs._typing import Floats, Mask
from skbvs.graph.joint._edges import EdgeSampler
from skbvs.graph.joint._pairs import Graph, Pairs
from skbvs.graph.joint._regressions import Regressions

DEFAULT_TOL = 0.1
N_CHAINS = 4
# benchmarks/graph/constants.py shows the effect of the slab, of the shortest runs and
# of the periods.
_MAX_SLAB = 0.5
_ROWS_FOR_MAX_SLAB = 300
_MIN_SWEEPS = 80
# Latent cells hold an edge in or out for a while, which a short run would not show.
_LATENT_SWEEPS = 2400  # times the latent share of the variance, added to _MIN_SWEEPS
# Small graphs run on while that is cheap. One core does about 2e9 units in a second.
_AMPLE_SWEEPS = 2560
_AMPLE_WORK = 1e7
# The bounds when there is no `max_iter`. A `tol` below the default raises _MAX_SWEEPS,
# up to 25 times. _MAX_WORK ends no run before 4 * _MIN_SWEEPS.
_MAX_WORK = 5e10
_MAX_SWEEPS = 20_000
# A pair is visited once in every `period` sweeps.
_FIRST_PERIOD = 4  # the length of the first round, which must visit every pair
_MAX_PERIOD = 32
_DOUBTFUL = 0.12  # A pair whose indicator has this variance is visited in every sweep.


class Data(Protocol):
    """What a chain regresses: `Shifts` for the shifts, and `Spreads` for the spreads.

    A renewal, by `renew`, draws whatever is latent in it.
    """

    @property
    def freedom(self) -> int: ...
    @property
    def latent(self) -> Any: ...
    @property
    def work(self) -> float: ...
    def products(self) -> tuple[Floats, Floats]: ...
    def renew(
        self, regressions: Regressions, generator: np.random.Generator
    ) -> bool: ...


class Model(NamedTuple):
    pairs: Pairs
    resume: Callable[[Any], Data]  # from a chain's `latent`
    doubt: float = 0.0  # Renewals are due in at least this share of the sweeps.
    latent_share: float = 0.0  # as in `ScoreTable`


class GraphState(NamedTuple):
    graph: Graph
    latent: Any
    generator: np.random.Generator
    work: float = 0.0


class PairSample(NamedTuple):
    probabilities: Floats
    std_errors: Floats
    signs: Floats
    n_iter: int
    chains: list[GraphState]


class _PairChains(Runner[GraphState]):
    def __init__(
        self, model: Model, goals: Floats | float, max_work: float, *arguments: Any
    ) -> None:
        super().__init__(_run_chain, *arguments)
        self._model, self._goals, self._max_work = model, goals, max_work

    def _next_goal(self) -> float | None:
        batches, n_sweeps = self.batches, self.n_sweeps
        shortest = _MIN_SWEEPS + _LATENT_SWEEPS * self._model.latent_share
        if not n_sweeps:
            return shortest
        work = sum(state.work for state in self.states)
        cheap = n_sweeps * _AMPLE_WORK / work if self._model.doubt else 0
        ample = max(min(_AMPLE_SWEEPS, cheap), shortest)
        shortfall = np.max(batches.std_errors() / self._goals, initial=0)
        affordable = max(n_sweeps * self._max_work / work, 4 * _MIN_SWEEPS)
        done = (shortfall < 1 and n_sweeps >= ample) or n_sweeps >= affordable
        if batches.is_ready and done:
            return None
        # The largest of many errors is partly chance, and soon falls back.
        needed = n_sweeps * min(shortfall, 2) if batches.is_ready else 0
        return max(min(max(needed, ample), affordable), batches.sweeps_to_be_ready)

    def _plan(self) -> tuple[NDArray[np.uint8], int]:
        """Each pair's period, and the number of the round's first sweep."""
        if self.n_sweeps:
            return _periods(self.batches.means()), self.n_sweeps
        joined = self.states[0].graph.joined
        return np.where(joined, 1, _FIRST_PERIOD).astype(np.uint8), 0


def sample_pairs(
    model: Model, chains: list[GraphState], effort: Effort, goals: Floats | float
) -> PairSample:
    """Sample until each pair's standard error is below its goal, or effort runs out."""
    most = effort.max_iter or _MAX_SWEEPS * np.clip(DEFAULT_TOL / effort.tol, 1, 5) ** 2
    max_work = np.inf if effort.max_iter else _MAX_WORK
    batches = Batches(len(chains), most, _MIN_SWEEPS // 5)
    with (
        workers(model, effort.n_jobs) as pool,
        progress_bar(effort.verbose, "sweeps") as bar,
    ):
        runner = _PairChains(model, goals, max_work, chains, batches, pool.map, bar)
        runner.run()
    signs = np.sign(sum(state.graph.leanings for state in runner.states))
    return PairSample(
        batches.means(), batches.std_errors(), signs, batches.n_sweeps, runner.states
    )


def _periods(probabilities: Floats) -> NDArray[np.uint8]:
    """Visits in proportion to the indicators' variances even out the errors."""
    ratio = _DOUBTFUL / (probabilities * (1 - probabilities) + 1e-12)
    powers = np.clip(np.ceil(np.log2(ratio)), 0, np.log2(_MAX_PERIOD))
    return (2**powers).astype(np.uint8)


def slab(freedom: int) -> float:
    """The least prior variance of a slope, over that of the errors.

    More rows show fainter traces of a model that is not quite right. A wider slab asks
    more of an edge, and keeps those out. It is never within three standard errors.
    """
    return max(_MAX_SLAB * min(freedom / _ROWS_FOR_MAX_SLAB, 1), 9 / freedom)


def make_regressions(pairs: Pairs, joined: Mask, data: Data) -> Regressions:
    """Regressions without members, with room for `joined` to grow during a round."""
    most = min(max(data.freedom // 2, 1), len(pairs.alike) - 1)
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


def _run_chain(
    model: Model,
    chain: GraphState,
    plan: tuple[NDArray[np.uint8], int],
    runs: list[tuple[int, int]],
) -> tuple[GraphState, Records]:
    periods, sweep = plan
    data, generator = model.resume(chain.latent), chain.generator
    graph = Graph._make(map(np.copy, chain.graph))
    regressions = make_regressions(model.pairs, graph.joined, data)
    sampler = EdgeSampler(regressions, model.pairs, graph, periods, generator)
    # Renewals get a tenth of the work, unless that would be too few.
    size = np.mean(model.pairs.degrees(graph.joined) ** 2.0)
    renewal = data.work + len(model.pairs.alike) * size**1.5
    balance = 10 * renewal / ((200 + 2 * size) * np.sum(1 / periods) + 1)
    interval = max(round(min(balance, 1 / model.doubt)), 1) if model.doubt else None

    records: list[tuple[Floats, Draws]] = []
    work, due = chain.work + data.work, sweep if interval else np.inf
    for n_sweeps, _ in runs:
        stop = sweep + n_sweeps
        while sweep < stop:
            if interval and sweep == due:
                if data.renew(regressions, generator):
                    regressions.refit(*data.products())
                work, due = work + data.work, due + interval
            count = int(min(due, stop) - sweep)
            sampler.run(sweep, count)
            sweep += count
        records.append((n_sweeps * sampler.take_means(), {}))
    return GraphState(graph, data.latent, generator, work + regressions.work), records
