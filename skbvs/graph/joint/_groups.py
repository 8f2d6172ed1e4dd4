"""The strengths of the same pairs in two groups, with the same columns held fixed."""

import numpy as np
from numpy.typing import NDArray

from skbvs._mcmc.effort import Effort
from skbvs._mcmc.workers import workers
from skbvs._typing import Floats
from skbvs.graph.joint._rows import LatentRows
from skbvs.graph.joint._sampling import lengthening
from skbvs.graph.joint._scores import Ranks
from skbvs.graph.joint._start import GraphStart, find_start
from skbvs.graph.joint._strengths import (
    Strengths,
    make_strengths,
    regress_on_graph,
    variance_between,
)

# The draws that are as good as independent, at the default `tol`. Their mean is then
# off by less than a tenth of its standard error.
_DRAWS = 100
_MAX_WORK = 2.5e10  # for each group, unless that gives fewer than _MIN_DRAWS
_MIN_DRAWS = 10


def group_strengths(
    groups: list[Ranks],
    n_factors: int,
    log_odds: Floats | None,
    effort: Effort,
    generator: np.random.Generator,
) -> tuple[list[Strengths], NDArray[np.bool_]]:
    """For each group, those of every candidate pair; and which pairs either joins.

    A partial correlation changes with what is held fixed, and with how a discrete
    column is read. So the groups share both, or those would pass for differences.
    """
    starts = [find_start(ranks, n_factors, log_odds, effort) for ranks in groups]
    direct = np.any([start.direct for start in starts], axis=0)
    starts = [
        start
        if np.array_equal(start.direct, direct)
        else find_start(ranks, n_factors, log_odds, effort, direct)
        for ranks, start in zip(groups, starts, strict=True)
    ]
    candidates = np.vstack([start.model.pairs.ends for start in starts])
    ends, places = np.unique(candidates, axis=0, return_inverse=True)
    chosen = np.concatenate([start.probabilities for start in starts]) > 0.5
    joined = np.bincount(places.ravel(), chosen, len(ends)) > 0

    tasks = [
        (start, _count_draws(start, effort), stream)
        for start, stream in zip(starts, generator.spawn(len(starts)), strict=True)
    ]
    with workers((ends, ends[joined]), effort.n_jobs) as pool:
        return list(pool.map(_sample_strengths, tasks)), joined


def _count_draws(start: GraphStart, effort: Effort) -> int:
    wanted = _DRAWS * start.table.slowness * lengthening(effort.tol)
    work = start.table.work + 500 * len(start.probabilities)
    return int(min(wanted, effort.max_iter or max(_MAX_WORK / work, _MIN_DRAWS)))


def _sample_strengths(
    pairs: tuple[NDArray[np.intc], NDArray[np.intc]],
    start: GraphStart,
    n_draws: int,
    generator: np.random.Generator,
) -> Strengths:
    """The factors are sampled too, so that the errors allow for them."""
    ends, edges = pairs
    rows = LatentRows(start.table, start.latent, learns=True)
    regressions = regress_on_graph(rows.products(), rows.freedom, edges)
    for _ in range(n_draws // 5):
        rows.renew(regressions, generator)
    mean, square = np.zeros((2, len(ends)))
    for _ in range(n_draws):
        rows.renew(regressions, generator)
        values = regressions.partial_correlations(ends)
        mean += values / n_draws
        square += values**2 / n_draws
    between = variance_between(mean, square)
    return make_strengths(ends, mean, between, edges, rows.freedom)
