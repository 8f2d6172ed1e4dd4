"""Effects on the spread: a regression of the size of each node's residuals."""

from dataclasses import dataclass

import numpy as np

from skbvs._kernels.arrays import evenly_spaced
from skbvs._typing import Floats, Integers
from skbvs.graph.joint._regressions import Regressions
from skbvs.graph.joint._state import DrawTotals

_N_PARTNERS = (
    32  # from which the Monte Carlo variance of a node's z-scores is estimated
)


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
