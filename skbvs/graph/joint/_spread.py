"""Effects on the spread: a regression of the size of each node's residuals."""

from dataclasses import dataclass

import numpy as np

from skbvs._kernels.arrays import blocks, evenly_spaced
from skbvs._typing import Floats, Integers, Mask
from skbvs.graph.joint._pairs import most_alike
from skbvs.graph.joint._regressions import Regressions
from skbvs.graph.joint._state import DrawTotals

# The Monte Carlo variance of a node's z-scores is estimated from so many columns.
_N_PARTNERS = 32
# A candidate needs such a z-score alone, or given another column. See
# benchmarks/graph/constants.py.
_LEAST_SCORE = 1.0
_LEAST_PARTIAL_SCORE = 2.0
_FEW_NODES = 24  # With no more, screening would save no time.


@dataclass(frozen=True)
class FixedData:
    """The `Data` of regressions in which nothing is latent."""

    gram: Floats
    cross: Floats
    freedom: int
    latent: None = None

    def resume(self, latent: None) -> "FixedData":
        return self

    def products(self) -> tuple[Floats, Floats]:
        return self.gram, self.cross

    def renew(self, regressions: Regressions, generator: np.random.Generator) -> None:
        pass


class Spreads:
    """From the means, over the chains of the shifts, of the scores and the sizes.

    Each column keeps the variance that it has in one draw. So cells whose scores are in
    doubt count for less, and never for more.
    """

    def __init__(self, chains: list[DrawTotals], freedom: int) -> None:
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
        np.fill_diagonal(cross, n_rows)
        self.data = FixedData(gram, cross, freedom)

    def screen(self, correlations: Floats) -> Mask:
        """Mark, for each node, the columns that may change its spread.

        A column may act only through its difference from another. So it is also judged
        given the node's best column, and given each of the columns most like it.
        """
        if (n_nodes := len(correlations)) <= _FEW_NODES:
            return np.ones((n_nodes, n_nodes), dtype=bool)
        nodes, nearest = np.arange(n_nodes), most_alike(correlations).T
        kept = np.empty((n_nodes, n_nodes), dtype=bool)
        for rows in blocks(n_nodes, 256):
            z = self.data.cross[rows] / np.sqrt(self.data.freedom)
            np.fill_diagonal(z[:, rows], 0)
            kept[rows] = np.abs(z) > _LEAST_SCORE
            for given in np.abs(z).argmax(axis=1)[:, None], *nearest[:, None]:
                r = correlations[given, nodes]
                partial = z - r * np.take_along_axis(z, given, axis=1)
                kept[rows] |= partial**2 > _LEAST_PARTIAL_SCORE**2 * (1 - r**2)
        return kept

    def errors(self, ends: Integers, probabilities: Floats) -> Floats:
        """Those that the probabilities take from the Monte Carlo error of the means.

        The log odds are half the square of a z-score, plus a constant. The z-score of a
        doubtful pair is about 3, or more.
        """
        node, column = ends.T
        scores = np.abs(self.data.cross[node, column]) / np.sqrt(self.data.freedom)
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
