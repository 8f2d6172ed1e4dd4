"""Find correlated columns whose difference matters, though none of them does alone.

A chain adds one column at a time, and so would seldom reach such a set.
"""

import numpy as np
from scipy.linalg import lapack

from skbvs._data.columns import Matrix, squared_norms
from skbvs._kernels.arrays import blocks, evenly_spaced
from skbvs._typing import Floats, Integers

# These bound the work. With up to 1,024 columns, every pair is compared.
_N_ROWS, _MAX_COMPARISONS, _BLOCK = 64, 2**20, 2**20
_MAX_PAIRS = 5
# Below this correlation, each column has at least 0.3 of its difference's z-score.
_CLOSE = 0.8
# The same holds below this variance inflation factor.
_INFLATION = 10
MAX_COLUMNS = 512  # This bounds the work of a fit to all the columns.


def find_differences(
    X: Matrix, n_rows: int, z: Floats, group_of: Integers, weights: Floats | float = 1
) -> Integers:
    """Return pairs of groups that clearly explain the residuals, the clearest first.

    `X` has a padded row for each column, and `z` has its z-score in the residuals.
    Among p^2 pairs, chance seldom gives a squared z-score above 2 log p^2. A pair of
    groups adds up those of its columns, and needs 2 more for each further one.
    """
    if len(z) < 2:
        return np.empty((0, 2), dtype=int)
    pairs = _close_pairs(X, n_rows, np.argsort(-np.abs(z), kind="stable"))
    if not len(pairs):
        return pairs
    r = np.empty(len(pairs))
    for block in blocks(len(pairs), _BLOCK // n_rows + 1):
        a, b = (_unit(X[columns] * np.sqrt(weights)) for columns in pairs[block].T)
        r[block] = np.einsum("ij,ij->i", a, b)
    first, second = z[pairs].T
    gains = (first - r * second) ** 2 / (1 - r**2 + 1 / n_rows)
    groups, labels = np.unique(group_of[pairs], axis=0, return_inverse=True)
    gains = 2 + np.bincount(labels.ravel(), gains - 2)
    best = np.argsort(-gains, kind="stable")[:_MAX_PAIRS]
    return groups[best[gains[best] > 4 * np.log(len(X))]]


def can_fit_all(n_columns: int, n_samples: float) -> bool:
    return 2 < n_columns <= min(MAX_COLUMNS, n_samples - 10)


def find_suppressors(
    gram: Floats, products: Floats, squares: float, n_samples: float
) -> Integers:
    """Return the columns that clearly matter in least squares on all of them.

    None is returned unless one of those is nearly a combination of other columns, as a
    total is of its parts. The response has those `products` and that sum of `squares`.
    """
    ridges = np.diag(0.01 + 1e-10 * gram.diagonal())
    factor, failed = lapack.dpotrf(gram + ridges, lower=True)
    if failed:  # Sparse columns are centred afterwards, which can lose every digit.
        return np.empty(0, dtype=int)
    root = lapack.dtrtri(factor, lower=True)[0]
    rotated, variances = root @ products, squared_norms(root.T)
    noise = max(squares - rotated @ rotated, 0) / (n_samples - len(gram))
    clear = (rotated @ root) ** 2 > 4 * np.log(len(gram)) * noise * variances
    is_suppressed = clear & (variances * gram.diagonal() > _INFLATION)
    return np.flatnonzero(clear & is_suppressed.any())


def _close_pairs(X: Matrix, n_rows: int, order: Integers) -> Integers:
    """Pair the first columns in that order with their nearest, judged by a few rows."""
    columns = order[: max(_MAX_COMPARISONS // len(order), 1)]
    sample = _unit(X[:, evenly_spaced(n_rows, _N_ROWS)]).astype(np.float32)
    similarity, places = np.abs(sample[columns] @ sample.T), np.arange(len(columns))
    similarity[places, columns] = 0
    nearest = similarity.argmax(axis=1)
    return np.column_stack([columns, nearest])[similarity[places, nearest] > _CLOSE]


def _unit(rows: Floats) -> Floats:
    return rows / np.sqrt(squared_norms(rows) + 1e-300)[:, None]
