"""The products of new rows with the coefficients of every posterior draw."""

import numpy as np
from scipy import sparse

from skbvs._data.sparse_table import Cells
from skbvs._inference._mixture import add_sparse_product
from skbvs._typing import Floats

# BLAS multiplies by a column of zeros in the time that a loop takes over this share.
_DENSE_FROM = 0.08


class DrawnCoefficients:
    """Those of the encoder's columns, and then of any others; a row for each draw.

    Most columns are in few of the draws, and only those draws are visited.
    """

    def __init__(self, coef: sparse.csr_array, n_encoded: int) -> None:
        counts = np.bincount(coef.indices, minlength=coef.shape[1])
        self._used = np.flatnonzero(counts[:n_encoded])
        kept = np.append(self._used, np.arange(n_encoded, coef.shape[1]))
        common = counts[kept] > _DENSE_FROM * coef.shape[0]
        self._common = np.flatnonzero(common)
        self._dense = coef[:, kept[common]].toarray().T.copy()
        rare = coef[:, kept[~common]].tocsc().tocoo()
        columns = np.flatnonzero(~common)[rare.col]
        self._rare = rare.row.astype(np.intc), columns.astype(np.intc), rare.data

    def times(self, X: Cells, *others: Floats) -> Floats:
        """A column for each draw."""
        columns = np.ascontiguousarray(np.hstack([X[:, self._used], *others]))
        products = columns[:, self._common] @ self._dense
        add_sparse_product(products, columns, *self._rare)
        return products


def side_by_side(*parts: sparse.csr_array | Floats) -> sparse.csr_array:
    """Sparse coefficients, and arrays with one for each draw."""
    blocks = [part if part.ndim == 2 else part[:, None] for part in parts]
    return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")
