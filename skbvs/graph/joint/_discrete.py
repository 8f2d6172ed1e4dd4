"""Whether neighbours depend on a discrete column's level, or on a score behind it.

Under the wrong reading the column does not screen its neighbours off from each other,
and they are left with partial correlations. So the better reading is the one under
which more of those are near zero. doc/methods/graph.md has the rule.
"""

import numpy as np
from scipy import sparse

from skbvs._typing import Floats, Integers, Mask
from skbvs.graph.joint._rows import LatentRows
from skbvs.graph.joint._scores import ScoreTable

# The log prior odds of a latent score: benchmarks/graph/constants.py.
_LATENT_LOG_ODDS = 2.0
_MAX_BLOCK = 60  # the most columns that are held fixed


class DiscreteEvidence:
    """Sums of products over draws in which the tied cells are latent."""

    def __init__(self, table: ScoreTable, is_wanted: bool) -> None:
        tied = table.tied()
        self._table = table
        self._columns = np.flatnonzero(table.has_ties & is_wanted)
        self._tied = tied[self._columns]
        self._freedom = 0
        n_nodes, n_columns = len(tied), len(self._columns)
        self._gram = np.zeros(2 * (n_nodes * bool(n_columns),), dtype=np.float32)
        # The same for each of those columns, with its tied cells at their means.
        self._direct = np.zeros((n_columns, n_nodes), dtype=np.float32)

    def add(self, rows: LatentRows) -> None:
        if not len(self._columns):
            return
        roots, (own, loadings) = np.sqrt(rows.latent.weights), rows.parts()
        scores = own[self._columns] + loadings[self._columns] @ rows.latent.common
        levels = np.where(self._tied, self._table.scores[self._columns], scores) * roots
        common, own = rows.latent.common * roots, own * roots
        levels -= np.linalg.solve(common @ common.T, common @ levels.T).T @ common
        levels, own = levels.astype(np.float32), own.astype(np.float32)
        products = levels @ own.T
        products[np.arange(len(levels)), self._columns] = np.sum(levels**2, axis=1)
        self._gram += own @ own.T
        self._direct += products
        self._freedom = rows.freedom

    def direct_columns(self, edges: Integers) -> Mask:
        """Those to read by their level next. Of two neighbours, only the clearer."""
        n_nodes = len(self._table.scores)
        gains = np.zeros(n_nodes)
        if self._freedom and len(edges):
            ends = np.vstack([edges, edges[:, ::-1]]).T
            graph = sparse.csr_array((np.ones(ends.shape[1]), ends), (n_nodes, n_nodes))
            neighbors = np.split(graph.indices, graph.indptr[1:-1])
            for node, products in zip(
                self._columns.tolist(), self._direct, strict=True
            ):
                gains[node] = self._gain(node, products, neighbors)
            gains[ends[0, gains[ends[0]] < gains[ends[1]]]] = 0
        return gains > _LATENT_LOG_ODDS

    def _gain(self, node: int, products: Floats, neighbors: list[Integers]) -> float:
        most = min(_MAX_BLOCK, self._freedom // 4)
        near = neighbors[node][:most]
        if len(near) < 2:
            return 0
        # Those that most of its neighbours have as theirs come first.
        counts = np.bincount(np.concatenate([neighbors[other] for other in near]))
        beyond = np.setdiff1d(np.flatnonzero(counts), [node, *near])
        beyond = beyond[np.argsort(-counts[beyond], kind="stable")]
        block = np.concatenate([[node], near, beyond[: most - len(near)]])
        latent = self._gram[np.ix_(block, block)].astype(float)
        direct = latent.copy()
        direct[0] = direct[:, 0] = products[block]
        return self._log_density(direct, len(near)) - self._log_density(
            latent, len(near)
        )

    def _log_density(self, gram: Floats, n_neighbors: int) -> float:
        """Of the z-scores among the neighbours, as t with two degrees of freedom.

        Most are null, and the heavy tails allow for those that are edges.
        """
        ridge = 1e-5 * np.diag(gram.diagonal() + 1e-9)
        among = np.linalg.inv(gram + ridge)[1 : 1 + n_neighbors, 1 : 1 + n_neighbors]
        squares = among**2 / np.abs(np.outer(among.diagonal(), among.diagonal()))
        squares = (self._freedom - len(gram)) * np.triu(squares, 1)
        return -1.5 * float(np.log1p(squares / 2).sum())
