"""Array layout for the vector loops of the kernels, and ways to cut arrays up."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._typing import Floats

_LANES = 8
_LONG_ROW = 1024


def aligned_zeros(*shape: int) -> Floats:
    """Zeros whose rows are lengthened to start and end on cache lines."""
    shape = (*shape[:-1], -(-max(shape[-1], 1) // _LANES) * _LANES)
    size = math.prod(shape)
    buffer = np.zeros(size + _LANES)
    start = -(buffer.__array_interface__["data"][0] // buffer.itemsize) % _LANES
    return buffer[start : start + size].reshape(shape)


def padded(values: Floats) -> Floats:
    """A copy in `aligned_zeros`."""
    copy = aligned_zeros(*values.shape)
    copy[..., : values.shape[-1]] = values
    return copy


def blocks(length: int, size: int) -> Iterator[slice]:
    """Consecutive slices. scikit-learn's `gen_batches` is slow to start."""
    return (slice(i, min(i + size, length)) for i in range(0, length, size))


def evenly_spaced(length: int, most: int) -> NDArray[np.intp]:
    """At most `most` indices below `length`."""
    count = min(length, most)
    return np.arange(count, dtype=np.intp) * length // max(count, 1)


def median(values: Floats) -> Floats:
    """Along the last axis. NumPy sorts several times faster than it finds a median."""
    ordered, length = np.sort(values), values.shape[-1]
    return (ordered[..., (length - 1) // 2] + ordered[..., length // 2]) / 2


def column_means(matrix: sparse.csr_array) -> Floats:
    """SciPy's `mean` makes a scaled copy first, which is slow on a small matrix."""
    n_rows, n_columns = matrix.shape
    return np.bincount(matrix.indices, matrix.data / n_rows, n_columns).astype(float)


def column_ends(X: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value in each column.

    NumPy is slow over short rows, so many are laid end to end. Each block of those is
    read from memory once.
    """
    n_columns, fold = X.shape[1], _LONG_ROW // X.shape[1]
    if fold < 2 or len(X) < 4 * fold or not X.flags.c_contiguous:
        return X.min(axis=0), X.max(axis=0)
    folded = X[: len(X) // fold * fold].reshape(-1, fold * n_columns)
    low = high = X[-fold:].ravel()
    for block in map(folded.__getitem__, blocks(len(folded), 64)):
        low, high = np.minimum(low, block.min(0)), np.maximum(high, block.max(0))
    return low.reshape(fold, -1).min(axis=0), high.reshape(fold, -1).max(axis=0)
