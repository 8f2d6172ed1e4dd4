"""The pairs of nodes that the sampler considers, and a chain's graph on them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skbvs._kernels.arrays import blocks
from skbvs._typing import Floats, Integers, Mask
from skbvs.graph._lookup import find_pairs

# In a smaller graph a few edges would pass for a high density, and let in false ones.
# It gets the prior odds of one of this size. See benchmarks/graph/constants.py.
_MIN_NODES = 12
_N_ALIKE = 4
# Each node names _ALL_NAMED / n_nodes candidate partners, and at least _MIN_NAMED. In a
# graph of up to 256 nodes, that is all the others.
_MIN_NAMED = 32
_ALL_NAMED = 256**2


class Graph(NamedTuple):
    """A chain's state. All but `width` have a value for each pair."""

    width: Floats  # one number: the slab's variance over the least that it may have
    joined: Mask
    # The weighted sums of its conditional probability over visits, times 1, the
    # strength and the square of that.
    moments: Floats


@dataclass(frozen=True)
class Pairs:
    """Sorted by their `ends`, with the lower first.

    Those whose first end is i begin at `starts[i]`.
    """

    ends: NDArray[np.intc]
    starts: NDArray[np.intp]
    prior_odds: Floats | None  # None is a prior that is learned from the whole graph
    widths: Floats  # by which each node's slab is wider than the usual one
    alike: NDArray[np.intc]  # for each node, those most correlated with it
    likeness: Floats  # their squared correlations

    @property
    def n_nodes(self) -> int:
        return len(self.alike)

    @property
    def n_possible(self) -> float:
        return count_possible(self.n_nodes) / 2

    @property
    def forced(self) -> Mask:
        if self.prior_odds is None:
            return np.zeros(len(self.ends), dtype=bool)
        return self.prior_odds == np.inf

    def forced_first(self, joined: Mask) -> NDArray[np.intp]:
        forced = self.forced
        return np.concatenate(
            [np.flatnonzero(forced), np.flatnonzero(joined & ~forced)]
        )

    def degrees(self, joined: Mask) -> NDArray[np.intp]:
        ends = self.ends.compress(joined, axis=0)
        return np.bincount(ends.ravel(), minlength=self.n_nodes)

    def graph(self, joined: Mask, width: float) -> Graph:
        moments = np.zeros((len(joined), 3))
        return Graph(np.array([width]), joined | self.forced, moments)

    def find(self, ends: Integers) -> Integers:
        """The number of each of those pairs, or -1 if it is no candidate."""
        return find_pairs(self.ends, np.minimum(*ends.T), np.maximum(*ends.T))


def count_possible(n_nodes: int) -> float:
    """Return the number of ordered pairs, as the prior counts them."""
    n_nodes = max(n_nodes, _MIN_NODES)
    return n_nodes * (n_nodes - 1.0)


def make_pairs(
    candidates: Mask,
    correlations: Floats,
    *,
    log_odds: Floats | None = None,
    widths: Floats | None = None,
) -> Pairs:
    """From square matrices. `log_odds` may be one number; it can force or forbid."""
    candidates = candidates | candidates.T
    if log_odds is not None:
        log_odds = np.broadcast_to(log_odds, candidates.shape)
        candidates = (candidates | (log_odds == np.inf)) & (log_odds > -np.inf)
    first, second = np.nonzero(candidates)
    kept = first < second
    first, second = first[kept], second[kept]
    alike = most_alike(correlations)
    likeness = np.take_along_axis(correlations, alike, axis=1) ** 2
    return Pairs(
        ends=np.column_stack([first, second]).astype(np.intc),
        starts=np.searchsorted(first, np.arange(len(candidates) + 1)),
        prior_odds=None if log_odds is None else np.exp(log_odds[first, second]),
        widths=np.ones(len(candidates)) if widths is None else widths,
        alike=alike.astype(np.intc),
        likeness=likeness.astype(float),
    )


def most_alike(correlations: Floats) -> NDArray[np.intp]:
    """For each column, the few others that are most correlated with it."""
    return _largest(correlations, min(_N_ALIKE, len(correlations) - 1))


def best_partners(scores: Floats) -> Mask:
    """In each row of a square matrix, the entries of largest size."""
    count = max(_ALL_NAMED // len(scores), _MIN_NAMED)
    named = np.full(scores.shape, count >= len(scores) - 1)
    if count < len(scores) - 1:
        np.put_along_axis(named, _largest(scores, count), True, axis=1)
    return named


def _largest(scores: Floats, count: int) -> NDArray[np.intp]:
    """The columns of each row's `count` entries of largest size, off the diagonal."""
    found = []
    for rows in blocks(len(scores), 256):
        keys = -np.abs(scores[rows], dtype=np.float32)
        np.fill_diagonal(keys[:, rows], np.inf)
        found.append(np.sort(np.argpartition(keys, count - 1)[:, :count]))
    return np.vstack(found)
