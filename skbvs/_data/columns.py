"""Standardised columns, dense or sparse, and the algebra that a fit does with them.

Either form has a row for each column of the data.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skbvs._data.sparse_table import NotAnArray, dense_block, well_filled
from skbvs._kernels.arrays import aligned_zeros, blocks, padded
from skbvs._typing import Floats, Integers

_BLOCK = 2**20  # cells at a time


@dataclass(frozen=True, eq=False)
class SparseColumns(NotAnArray):
    """It stands for ``(entries - shifts[:, None]) * ones``, and multiplies as that.

    So centring and weighting copy no entry. Any padding of `ones` pads the columns too.
    Indexing gives a dense array.
    """

    entries: sparse.csr_array
    shifts: Floats
    ones: Floats
    transposed: sparse.csr_array  # of the entries

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.shifts), len(self.ones)

    @property
    def T(self) -> "_Transposed":
        return _Transposed(self)

    @cached_property
    def sums(self) -> Floats:
        """Of each column's entries, times the weights."""
        return self.entries @ self._roots**2

    @property
    def _roots(self) -> Floats:
        return self.ones[: self.entries.shape[1]]

    def __getitem__(self, key: Any) -> Floats:
        if isinstance(key, tuple):
            columns, rows = key
            values = dense_block(self.entries, columns, rows)
            return (values - self.shifts[columns].reshape(-1, 1)) * self._roots[rows]
        if np.isscalar(key):
            return self[[key]][0]
        values = dense_block(self.entries, key, slice(None))
        values -= self.shifts[key, None]
        values *= self._roots
        return values if len(self._roots) == len(self.ones) else padded(values)

    def __matmul__(self, other: Floats) -> Floats:
        weighted = (other.T[..., : len(self._roots)] * self._roots).T
        sums = self.entries @ weighted
        sums -= np.multiply.outer(self.shifts, weighted.sum(axis=0))
        return sums

    def __rmatmul__(self, coef: Floats | sparse.csr_array) -> Floats:
        if sparse.issparse(coef):
            sums = sparse.csr_array(coef @ self.entries).toarray()
        else:
            sums = (self.transposed @ coef.T).T
        values = np.zeros((*sums.shape[:-1], len(self.ones)))
        values[..., : sums.shape[-1]] = sums - np.asarray(coef @ self.shifts)[..., None]
        return values * self.ones


@dataclass(frozen=True)
class _Transposed:
    X: SparseColumns
    __array_ufunc__ = None

    def __rmatmul__(self, other: Any) -> Floats:
        return (self.X @ other.T).T


Matrix = Floats | SparseColumns


def sparse_columns(entries: sparse.csr_array, shifts: Floats) -> SparseColumns:
    ones = np.ones(entries.shape[1])
    return SparseColumns(entries, shifts, ones, sparse.csr_array(entries.T))


def select(X: Matrix, columns: Integers) -> Matrix:
    """In the same form."""
    if isinstance(X, np.ndarray):
        return X[columns]
    return replace(sparse_columns(X.entries[columns], X.shifts[columns]), ones=X.ones)


def stacked(*parts: Matrix) -> Matrix:
    """They must be neither weighted nor padded."""
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.vstack(parts)
    entries, shifts = zip(
        *(
            (part, np.zeros(len(part)))
            if isinstance(part, np.ndarray)
            else (part.entries, part.shifts)
            for part in parts
        ),
        strict=True,
    )
    matrix = sparse.vstack([*map(sparse.csr_array, entries)], format="csr")
    return sparse_columns(sparse.csr_array(matrix), np.concatenate(shifts))


def weighted(X: Matrix, roots: Floats) -> Matrix:
    """A padded copy, with each of the data's rows multiplied by its padded root."""
    if not isinstance(X, np.ndarray):
        return replace(X, ones=padded(padded(X.ones) * roots))
    result, length = aligned_zeros(len(X), len(roots)), X.shape[1]
    np.multiply(X, roots[:length], out=result[:, :length])
    return result


def shifted(X: Matrix, center: Floats, ones: Floats) -> Matrix:
    """Less those multiples of the `ones` that weight it. A dense X is overwritten."""
    if not isinstance(X, np.ndarray):
        return replace(X, shifts=X.shifts + center)
    for block in blocks(len(X), _BLOCK // X.shape[1] + 1):
        X[block] -= np.outer(center[block], ones)
    return X


def scaled(X: Matrix, factors: Floats) -> Matrix:
    """A copy, with each column multiplied by its factor."""
    if isinstance(X, np.ndarray):
        return X * factors[:, None]
    entries = X.entries.copy()
    entries.data *= factors[owners_of(entries)]
    return replace(sparse_columns(entries, X.shifts * factors), ones=X.ones)


def unusual_shares(X: Matrix, weights: Floats) -> Floats:
    """The share of the weight that is not on a column's usual value, if that is an end.

    Any result above a half says only that there is no such value.
    """
    weights = weights / weights.sum()
    if isinstance(X, np.ndarray):
        ends = X.min(axis=1, keepdims=True), X.max(axis=1, keepdims=True)
        return np.minimum(*(np.einsum("ij,j->i", end != X, weights) for end in ends))
    entries, owners = X.entries, owners_of(X.entries)
    above, below = (
        np.bincount(owners, weights[entries.indices] * side, len(X))
        for side in (entries.data > 0, entries.data < 0)
    )
    shares = np.where(above * below > 0, 1.0, above + below)
    full = np.flatnonzero(above + below > 0.5)
    shares[full] = unusual_shares(X[full], weights)
    return shares


def squared_norms(X: Matrix, weights: Floats | None = None) -> Floats:
    if isinstance(X, np.ndarray):
        if weights is None:
            return np.einsum("ij,ij->i", X, X)
        return np.einsum("ij,ij,j->i", X, X, weights)
    entries, weights = X.entries, X.ones**2 * (1 if weights is None else weights)
    owners, own = owners_of(entries), weights[entries.indices]
    present = np.bincount(owners, own * (entries.data - X.shifts[owners]) ** 2, len(X))
    absent = np.maximum(weights.sum() - np.bincount(owners, own, len(X)), 0)
    return present + absent * X.shifts**2


def products_with(X: Matrix, columns: Integers) -> Floats:
    """Of every column with each of those."""
    if isinstance(X, np.ndarray):  # BLAS halves the work if it sees one array twice.
        return X @ (X if np.array_equal(columns, np.arange(len(X))) else X[columns]).T
    entries = X.entries[columns]
    entries.data = entries.data * X.ones[entries.indices] ** 2
    products = (entries @ X.transposed).toarray().T
    levels = X.sums[columns] - X.shifts[columns] * (X.ones @ X.ones)
    products -= np.outer(X.shifts, levels) + np.outer(X.sums, X.shifts[columns])
    return products


def combine(coef: sparse.csr_array, X: Matrix) -> Floats:
    """``coef @ X``, for a few rows of coefficients."""
    if not isinstance(X, np.ndarray):  # SciPy would not leave the product to it.
        return X.__rmatmul__(coef)
    dense = coef.toarray()
    used = dense.any(axis=0)
    return dense @ X if 2 * used.sum() > len(X) else dense[:, used] @ X[used]


def cheap_to_read(X: Matrix) -> Integers:
    """The columns that are cheap to make dense: all, or those with many entries."""
    if isinstance(X, np.ndarray):
        return np.arange(len(X))
    counts = np.diff(X.entries.indptr)
    return np.flatnonzero(well_filled(counts, X.entries.shape[1]))


def owners_of(matrix: sparse.csr_array) -> Integers:
    """The row of each entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
