"""A sparse X, which stays sparse. doc/guide/sparse.md says where it cannot."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from skbvs._data.memory import require_memory
from skbvs._kernels.arrays import column_ends
from skbvs._typing import Floats, Integers, Mask

# A dense copy is the faster, so one is made if it has no more cells than this, or if a
# third of them are entries: benchmarks/scale/text.py.
SMALL = 2**21


class NotAnArray:
    """NumPy must never make it dense unasked, and leaves its operators to it."""

    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        raise NotImplementedError

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(f"A {type(self).__name__} is made dense only by indexing it.")


@dataclass(frozen=True, eq=False)
class SparseTable(NotAnArray):
    """Indexed as an array. A choice of rows stays sparse, and one of columns is dense.

    Its `matrix` is finite, and has sorted indices, no duplicates and no stored zeros.
    """

    matrix: sparse.csr_array

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return dense_block(self.matrix, *key)
        return SparseTable(self.matrix[key])

    def __matmul__(self, other: Floats) -> Floats:
        return self.matrix @ other

    def min(self) -> float:
        return self.matrix.min()

    def clip(self, low: Floats, high: Floats) -> "SparseTable":
        matrix = self.matrix.copy()
        zeros = np.clip(0, low, high)  # They move where the training rows had none.
        matrix.data = matrix.data.clip(low[matrix.indices], high[matrix.indices])
        if len(moved := np.flatnonzero(zeros)):
            added = sparse.csr_array((self[:, moved] == 0) * zeros[moved])
            matrix += added @ sparse.eye_array(len(zeros), format="csr")[moved]
        return SparseTable(matrix)


Cells = Floats | SparseTable


def as_cells(X: Any, keep_sparse: bool) -> Cells:
    """From a SciPy matrix, which is left as it is. One with NaN is made dense."""
    n_cells = X.shape[0] * X.shape[1]
    if keep_sparse and n_cells > max(SMALL, 3 * X.nnz):
        matrix = sparse.csr_array(X, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if np.isfinite(matrix.data).all():
            return SparseTable(matrix)
    return dense_block(X, slice(None), slice(None))


def dense_block(matrix: sparse.csr_array, rows: Any, columns: Any) -> Floats:
    """Those rows of those columns. An axis that is given by a number is dropped."""
    dropped = tuple(
        axis for axis, key in enumerate((rows, columns)) if np.isscalar(key)
    )
    rows, columns = (
        key if isinstance(key, slice) else _positions(key) for key in (rows, columns)
    )
    block = matrix if _is_all(rows) else matrix[rows]
    block = block if _is_all(columns) else block[:, columns]
    require_memory(
        2.0 * block.shape[0] * block.shape[1],
        f"Working on a sparse matrix of shape {block.shape} as a dense one",
        "Use fewer columns, for instance with OneHotEncoder(min_frequency=...). The "
        "BVS estimators keep X sparse unless it has NaN, y has over two classes, or "
        "categorical_features, clusters, treatment, feature_groups, exposure_feature, "
        "integration or search='enumerate' is set.",
    )
    return block.toarray().squeeze(dropped)


def _positions(key: Any) -> Integers:
    key = np.ravel(key)
    return np.flatnonzero(key) if key.dtype == bool else key.astype(np.intp)


def _is_all(key: Any) -> bool:
    return isinstance(key, slice) and key == slice(None)


def ends_of(X: Cells) -> tuple[Floats, Floats]:
    """The least and the greatest value in each column."""
    if isinstance(X, np.ndarray):
        return column_ends(X)
    matrix = X.matrix.tocsc()
    return matrix.min(axis=0).toarray().ravel(), matrix.max(axis=0).toarray().ravel()


def row_keys(X: Cells) -> Floats:
    """Dense rows that are equal where those of X are: for a sparse X, a 64-bit hash."""
    if isinstance(X, np.ndarray):
        return X
    data, indices, starts = X.matrix.data, X.matrix.indices, X.matrix.indptr
    mixed = _scrambled(
        data.view("u8") ^ _scrambled(indices.astype("u8") + np.uint64(1))
    )
    totals = np.diff(np.append(np.uint64(0), np.cumsum(mixed))[starts])
    return np.column_stack(np.divmod(totals, np.uint64(2**32))).astype(float)


def _scrambled(bits: np.ndarray) -> np.ndarray:
    """One to one, by the last step of SplitMix64."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits


def well_filled(counts: Integers, n_rows: int) -> Mask:
    """Dense copies of such columns take at most ten times the room of all entries."""
    return 10 * counts >= n_rows


def cheap_columns(X: Cells) -> Mask:
    """Those that are cheap to make dense."""
    if isinstance(X, np.ndarray):
        return np.ones(X.shape[1], dtype=bool)
    return well_filled(np.bincount(X.matrix.indices, minlength=X.shape[1]), len(X))
