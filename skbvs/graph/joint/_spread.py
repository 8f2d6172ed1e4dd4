"""Effects on the spread: a regression of the size of each node's residuals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skbvs._kernels.arrays import blocks, evenly_spaced
from skbvs._typing import Floats, Integers, Mask
from skbvs.graph.joint._chains import slab
from skbvs.graph.joint._pairs import best_partners, count_possible, most_alike
from skbvs.graph.joint._state import DrawTotals

# The Monte Carlo variance of a node's z-scores is estimated from so many columns.
_N_PARTNERS = 32
# Each column of a couple has such a z-score given the other. See
# benchmarks/graph/constants.py.
_LEAST_PARTIAL_SCORE = 2.0


class SpreadModel(NamedTuple):
    """Each of the `ends` is a node, and a column that may change its spread.

    A couple is two correlated columns that may do so only together. It holds their
    places among the node's pairs. Node i's pairs begin at `starts[i]`, and its couples
    at `couple_starts[i]`.
    """

    gram: Floats
    freedom: int
    ends: NDArray[np.intc]
    starts: NDArray[np.intp]
    products: Floats  # For each pair, that of the column with the residuals' sizes.
    couples: NDArray[np.intc]
    couple_starts: NDArray[np.intp]

    def sizes(self, probabilities: Floats) -> Floats:
        """Return each node's expected number of members."""
        return np.bincount(self.ends[:, 0], probabilities, len(self.gram)).astype(float)

    @property
    def n_possible(self) -> float:
        return count_possible(len(self.gram))

    @property
    def slab(self) -> float:
        return slab(self.freedom)


def make_spread_model(
    gram: Floats, cross: Floats, freedom: int, allowed: Mask | bool = True
) -> SpreadModel:
    """Row i of `cross` has the products of node i's response with the columns."""
    candidates = best_partners(cross) & allowed
    np.fill_diagonal(candidates, False)
    ends = np.argwhere(candidates).astype(np.intc, order="C")
    nodes, couples = _find_couples(gram, cross, candidates)
    bounds = np.arange(len(gram) + 1)
    return SpreadModel(
        gram,
        freedom,
        ends,
        np.searchsorted(ends[:, 0], bounds),
        cross[candidates],
        couples.astype(np.intc, order="C"),
        np.searchsorted(nodes, bounds),
    )


def _find_couples(
    gram: Floats, cross: Floats, candidates: Mask
) -> tuple[Integers, Integers]:
    """Return the node of each couple, and the places of its two columns."""
    n_nodes, alike = len(gram), most_alike(gram)
    own = np.arange(n_nodes)[:, None]
    keys = np.unique(np.minimum(own, alike) * n_nodes + np.maximum(own, alike))
    first, second = np.divmod(keys, n_nodes)
    r = (gram[first, second] / gram[0, 0]).astype(np.float32)
    bounds = _LEAST_PARTIAL_SCORE * np.sqrt(np.maximum(1 - r**2, 0) * gram[0, 0])
    found = []
    for rows in blocks(n_nodes, 256):
        products = np.multiply(cross[rows], candidates[rows], dtype=np.float32)
        u, v = products.take(first, axis=1), products.take(second, axis=1)
        passes = np.minimum(np.abs(u - r * v), np.abs(v - r * u)) > bounds
        nodes, chosen = np.nonzero(passes & (u * v != 0))
        places = np.cumsum(candidates[rows], axis=1) - 1
        both = [places[nodes, end[chosen]] for end in (first, second)]
        found.append([nodes + rows.start, *both])
    nodes, *both = np.hstack(found)
    return nodes, np.column_stack(both)


class Spreads:
    """From the means, over the chains of the shifts, of the scores and the sizes.

    Each column keeps the variance that it has in one draw. So cells whose scores are in
    doubt count for less, and never for more.
    """

    def __init__(
        self, chains: list[DrawTotals], freedom: int, allowed: Mask | bool
    ) -> None:
        all_columns = [_means(chain, chain.values, 0) for chain in chains]
        all_sizes = [_means(chain, chain.sizes, 1) for chain in chains]
        self._size_noise = _noise(all_sizes, all_columns)
        self._column_noise = _noise(all_columns, all_sizes)
        columns, sizes = (
            np.mean(a, axis=0, dtype=float) for a in (all_columns, all_sizes)
        )
        del all_columns, all_sizes

        # Where whole rows are large or small together, chance products are larger.
        squares, (n_nodes, n_rows) = columns**2, columns.shape
        others = (squares.sum(axis=0) - squares) / (n_nodes - 1)
        inflation = np.maximum(np.mean(sizes**2 * others, axis=1, keepdims=True), 1)
        gram, cross = columns @ columns.T, (sizes / np.sqrt(inflation)) @ columns.T
        np.fill_diagonal(gram, n_rows)
        self.model = make_spread_model(gram, cross, freedom, allowed)

    def errors(self, probabilities: Floats) -> Floats:
        """Those that the probabilities take from the Monte Carlo error of the means.

        The log odds are half the square of a z-score, plus a constant. The z-score of a
        doubtful pair is about 3, or more.
        """
        node, column = self.model.ends.T
        scores = np.abs(self.model.products) / np.sqrt(self.model.freedom)
        noise = np.sqrt(np.maximum(self._size_noise[node], self._column_noise[column]))
        return probabilities * (1 - probabilities) * np.maximum(scores, 3) * noise


def _means(totals: DrawTotals, sums: np.ndarray, which: int) -> np.ndarray:
    """Centred, and in units of the standard deviation within a draw."""
    n_draws, n_rows = totals.n_draws[0], sums.shape[1]
    center = sums.mean(axis=1, dtype=float) / n_draws
    variance = np.maximum(totals.squares[which] / n_draws / n_rows - center**2, 1e-12)
    unit = (1 / n_draws / np.sqrt(variance)).astype(np.float32)
    return (sums - (center * n_draws).astype(np.float32)[:, None]) * unit[:, None]


def _noise(own: list[np.ndarray], partners: list[np.ndarray]) -> Floats:
    """For each node, the Monte Carlo variance of its z-scores, from the chains'."""
    n_nodes, n_rows = own[0].shape
    some = evenly_spaced(n_nodes, _N_PARTNERS)
    products = np.array([a @ b[some].T for a, b in zip(own, partners, strict=True)])
    return products.var(axis=0, ddof=1, dtype=float).mean(axis=1) / n_rows / len(own)
