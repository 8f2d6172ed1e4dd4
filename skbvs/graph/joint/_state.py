"""What is latent in the rows of one chain: scores, factors, and a weight for each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.sparse.linalg import svds

from skbvs._typing import Floats
from skbvs.graph.joint._scores import ScoreTable

_DENSE_NODES = 200  # Up to so many, a full product is the quicker way to components.


class DrawTotals(NamedTuple):
    """Sums over a chain's draws of the scores less their factors."""

    n_draws: Floats  # one number
    values: NDArray[np.float32]
    sizes: NDArray[np.float32]  # absolute residuals from the node-wise median lines
    squares: Floats  # two rows, for the values and the residuals, summed over the rows
    cells: Floats  # the latent scores themselves

    @classmethod
    def zeros(cls, shape: tuple[int, ...], n_cells: int) -> "DrawTotals":
        values, sizes = np.zeros((2, *shape), dtype=np.float32)
        squares = np.zeros((2, shape[0]))
        return cls(np.zeros(1), values, sizes, squares, np.zeros(n_cells))


class Latent(NamedTuple):
    cells: Floats  # the scores of the table's latent cells
    common: Floats  # a row of ones, and a row for each factor
    weights: Floats
    # Given the centred scores of a row of weight 1, the factors are normal. Their mean
    # has these slopes, and their covariance is `factor_root` times its transpose.
    factor_slopes: Floats
    factor_root: Floats
    totals: DrawTotals

    def copy(self) -> "Latent":
        cells, common, weights, slopes, root = map(np.copy, self[:5])
        totals = DrawTotals._make(map(np.copy, self.totals))
        return Latent(cells, common, weights, slopes, root, totals)

    def restarted(self) -> "Latent":
        """With totals of zero."""
        totals = DrawTotals.zeros(self.totals.sizes.shape, len(self.cells))
        return self._replace(totals=totals)

    def moved(self, before: ScoreTable, table: ScoreTable) -> "Latent":
        """The nearest state in a revised table."""
        cells = before.completed(self.cells)[table.cells.places]
        cells = np.clip(cells, table.cells.low, table.cells.high)
        return self._replace(cells=cells).restarted()


def first_latent(
    table: ScoreTable, n_factors: int, generator: np.random.Generator
) -> Latent:
    n_nodes, n_rows = table.scores.shape
    common = np.ones((1 + n_factors, n_rows))
    if n_factors:
        common[1:] = _first_factors(table.scores, n_factors, generator)
    return Latent(
        table.scores[table.cells.places],
        common,
        np.ones(n_rows),
        np.zeros((n_factors, n_nodes)),
        np.eye(n_factors),
        DrawTotals.zeros(table.scores.shape, len(table.cells.rows)),
    )


def typical_latent(chains: list[Latent], table: ScoreTable) -> Latent:
    """Return a draw whose rows do not all lean one way.

    A chain's draw carries that of the parameters, which would add to the error of any
    fit to it. So the chains supply the rows in turn, with their factors rotated to
    match. In half of the rows, the missing cells are also reflected about their mean.
    """
    first, n_chains = chains[0].copy(), len(chains)
    cells, common, weights = first[:3]
    for number, chain in enumerate(chains[1:], 1):
        rows, own = slice(number, None, n_chains), table.cells.rows % n_chains == number
        cells[own], weights[rows] = chain.cells[own], chain.weights[rows]
        left, _, right = np.linalg.svd(chains[0].common[1:] @ chain.common[1:].T)
        common[1:, rows] = left @ right @ chain.common[1:, rows]
    mean = sum(chain.totals.cells / chain.totals.n_draws for chain in chains) / n_chains
    reflected = table.cells.missing & (table.cells.rows // n_chains % 2 == 1)
    return first._replace(cells=np.where(reflected, 2 * mean - cells, cells))


def _first_factors(
    scores: Floats, n_factors: int, generator: np.random.Generator
) -> Floats:
    """A draw under probabilistic principal components.

    The components themselves would leave scores with a fixed sum, and a complete graph.
    """
    n_nodes, n_rows = scores.shape
    if n_nodes <= _DENSE_NODES:
        largest = n_nodes - n_factors, n_nodes - 1
        directions = linalg.eigh(scores @ scores.T, subset_by_index=largest)[1]
    else:
        start = generator.standard_normal(min(scores.shape))
        directions = svds(scores, n_factors, v0=start)[0]
    components = directions.T @ scores
    squares = np.sum(components**2, axis=1, keepdims=True) + 1e-300
    rest = (np.sum(scores**2) - squares.sum()) / (n_nodes - n_factors)
    doubt = np.clip(rest, 0, squares) / squares
    noise = np.sqrt(doubt) * generator.standard_normal(components.shape)
    return np.sqrt(n_rows * (1 - doubt)) * components / np.sqrt(squares) + noise
