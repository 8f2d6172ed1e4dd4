"""Describe a fitted graph's edges: their ends, their signs, and where they show."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._typing import Floats, Integers
from skbvs.graph._lookup import find_pairs


class Edges(NamedTuple):
    first: Integers
    second: Integers
    signs: Integers
    shown: NDArray[np.bool_]  # whether it is listed at a quantile: a row for each


def describe_node_wise(
    probabilities: Floats,
    inclusion: list[sparse.csr_array],
    coefs: list[sparse.csr_array],
    threshold: float,
) -> Edges:
    """An edge has a sign if all its selected slopes have that one."""
    ends = _ends(probabilities > threshold)
    selected = _both_ways(inclusion, *ends) > threshold
    slopes = _both_ways(coefs, *ends) * selected
    signs = (slopes > 0).any(axis=(0, 1)) * 1 - (slopes < 0).any(axis=(0, 1))
    return Edges(*ends, np.asarray(signs), np.asarray(selected.any(axis=1)))


def describe_joint(
    adjacency: NDArray[np.bool_],
    inclusion: list[sparse.csr_array],
    all_signs: sparse.csr_array,
    quantiles: Floats,
) -> Edges:
    """An edge shows at the quantiles whose regressions select it.

    If none does, a shift shows at every quantile, and an effect on the spread (sign 0)
    at those farthest from the median. An effect on the spread never shows at 0.5.
    """
    ends = _ends(adjacency)
    signs = _both_ways([all_signs], *ends)[0, 0].astype(int)
    reach = np.abs(quantiles[:, None] - 0.5).round(9)
    possible = (signs != 0) | (reach > 0)
    shown = possible & (_both_ways(inclusion, *ends) > 0.5).any(axis=1)
    expected = possible & ((signs != 0) | (reach == reach.max()))
    return Edges(*ends, signs, np.where(shown.any(axis=0), shown, expected))


def count_within(probabilities: Floats, fdr: float) -> tuple[int, float]:
    """How many edges fit within that false discovery rate, and a threshold they pass.

    Tied probabilities can let more than that many edges pass the threshold.
    """
    ordered = np.sort(probabilities[_ends(probabilities > 0)])[::-1]
    false_shares = np.cumsum(1 - ordered) / np.arange(1, len(ordered) + 1)
    count = int(np.sum(false_shares <= fdr))
    return count, float(np.nextafter(ordered[count - 1], 0)) if count else 1.0


def _ends(adjacency: NDArray[np.bool_]) -> tuple[Integers, Integers]:
    first, second = np.nonzero(adjacency)
    return first[first < second], second[first < second]


def _both_ways(
    matrices: list[sparse.csr_array], first: Integers, second: Integers
) -> Floats:
    """Those entries and their mirror images. SciPy's indexing is slow to start."""
    ends = np.array([first, second])
    found = []
    for matrix in matrices:
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        places = find_pairs(np.column_stack([rows, matrix.indices]), ends, ends[::-1])
        found.append(np.append(matrix.data, 0)[places])
    return np.array(found, dtype=float)
