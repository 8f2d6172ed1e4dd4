"""Effects on the spread: a regression of the size of each node's residuals."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skbvs._typing import Floats
from skbvs.graph.joint._regressions import Regressions


@dataclass(frozen=True)
class Spreads:
    """The `Data` of those regressions, in which nothing is latent."""

    gram: Floats
    cross: Floats
    freedom: int
    latent: None = None
    work: float = 1.0

    def resume(self, latent: None) -> "Spreads":
        return self

    def products(self) -> tuple[Floats, Floats]:
        return self.gram, self.cross

    def renew(self, regressions: Regressions, generator: np.random.Generator) -> bool:
        return False


def make_spreads(
    completions: list[Floats], slopes: sparse.csr_array, freedom: int
) -> Spreads:
    """From each chain's scores, and the slopes that give their residuals.

    Products are those of the chains' means, but each column keeps the variance of one
    chain's. So cells whose scores are in doubt count for less, and never for more.
    """
    columns, sizes = np.zeros((2, *completions[0].shape))
    for scores in completions:
        columns += _standardized(scores) / len(completions)
        sizes += _standardized(np.abs(scores - slopes @ scores)) / len(completions)

    # Where whole rows are large or small together, chance products are larger.
    squares, (n_nodes, n_rows) = columns**2, columns.shape
    others = (squares.sum(axis=0) - squares) / (n_nodes - 1)
    inflation = np.maximum(np.mean(sizes**2 * others, axis=1, keepdims=True), 1)
    gram, cross = columns @ columns.T, (sizes / np.sqrt(inflation)) @ columns.T
    np.fill_diagonal(gram, n_rows)
    np.fill_diagonal(cross, n_rows)
    return Spreads(gram, cross, freedom)


def _standardized(rows: Floats) -> Floats:
    centered = rows - rows.mean(axis=1, keepdims=True)
    return centered / np.sqrt(np.mean(centered**2, axis=1, keepdims=True) + 1e-12)
