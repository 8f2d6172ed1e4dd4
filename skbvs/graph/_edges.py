"""Describe a fitted graph's edges: their ends, their signs, and where they show."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._typing import Floats, Integers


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
    n_nodes = np.int64(matrices[0].shape[0])
    wanted = np.array([first * n_nodes + second, second * n_nodes + first])
    found = []
    for matrix in matrices:
        rows = np.repeat(np.arange(n_nodes), np.diff(matrix.indptr))
        keys = np.append(rows * n_nodes + matrix.indices, n_nodes**2)
        order = np.argsort(keys, kind="stable")
        places = order[np.searchsorted(keys, wanted, sorter=order)]
        found.append(np.append(matrix.data, 0)[places] * (keys[places] == wanted))
    return np.array(found, dtype=float)
