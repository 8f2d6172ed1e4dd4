"""Find effects that change sign, in a model that gives each column only one slope.

A hazard ratio may do so over time, and an odds ratio over the thresholds of grades.
benchmarks/outcomes/kinds.py shows how often the test fires.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from skbvs._data.scaling import standardize_columns
from skbvs._data.sparse_table import cheap_columns
from skbvs._data.table import Table
from skbvs._kernels.arrays import blocks
from skbvs._typing import Floats, Integers

_BLOCK = 2**21  # So many cells are processed at a time.
_LEVEL = 1e-3  # The level of the test that no slope changes.
_CLEAR = 2  # The z-score that a slope needs on each side.


class Steps(NamedTuple):
    """Steps of Newton's method from the fitted slopes, on each side of some splits.

    The axes are the two sides, the splits and the columns.
    """

    values: Floats
    variances: Floats
    difference_variances: Floats  # It has no axis for the sides.


def find_reversals(
    table: Table, coef: Floats, find_steps: Callable[[Floats, Integers], Steps]
) -> Integers:
    """Return the features whose slopes clearly have both signs, the clearest first.

    `find_steps` gets standardised columns at the rows that have weight, and those rows.
    """
    X, encoder, rows = table.X, table.encoder, np.flatnonzero(table.weights)
    assert encoder is not None
    # A level's coefficient is from the average row, and not from the other rows.
    shares = np.zeros(len(coef))
    shares[encoder.is_level] = np.average(X[:, encoder.is_level], 0, table.weights)
    slopes = coef / np.maximum(1 - shares, 1e-3)
    # The copies of a row are one piece of evidence.
    weights = table.weights[rows]
    copies = np.average(np.maximum(weights, 1), weights=weights)

    found = np.zeros(len(coef))
    columns = np.flatnonzero(cheap_columns(X) | (slopes != 0))
    for part in blocks(len(columns), _BLOCK // len(rows) + 1):
        block = columns[part]
        Z, _, scales = standardize_columns(X[np.ix_(rows, block)], weights=weights)
        steps = find_steps(Z.T, rows)
        local = slopes[block] * scales + steps.values
        clear = (local**2 > _CLEAR**2 * copies * steps.variances).all(axis=0)
        z = np.abs(local[0] - local[1]) / np.sqrt(copies * steps.difference_variances)
        bound = -special.ndtri(_LEVEL / 2 / len(z) / len(coef))
        found[block] = np.max(z * (clear & (local.prod(axis=0) < 0) & (z > bound)), 0)
    order = np.argsort(-found, kind="stable")[: np.count_nonzero(found)]
    return pd.unique(encoder.features[order])
