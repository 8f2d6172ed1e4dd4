"""The columns that every regression of a fit draws on."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skbvs._common.scaling import Integers
from skbvs._common.validation import Floats
from skbvs._common.vectors import blocks, padded

MIN_DEGREE = 0.05
_MAX_DEGREE = 3.0


@dataclass(frozen=True)
class Design:
    """`X` has a row for each standardised column, padded with zeros."""

    X: Floats
    n_rows: int
    single: Floats  # X in single precision
    squares: Floats  # of `single`
    norms: Floats  # their sums
    gram: Floats | None  # of `single`, where that is the faster way to multiply
    degree: float  # how many columns a regression is first expected to select

    def multiply(self, effects: Floats) -> Floats:
        """Each row times X'X."""
        if self.gram is None:
            return (effects @ self.single) @ self.single.T
        return effects @ self.gram


def make_design(columns: Floats, for_graph: bool) -> Design:
    n_columns, n_rows = columns.shape
    X = padded(columns)
    single = X.astype(np.float32)
    squares = single**2
    norms = squares.sum(axis=1)
    gram = single @ single.T if for_graph and n_columns < 2 * n_rows else None
    degree = _degree(single / np.sqrt(norms[:, None]), n_rows) if for_graph else 0
    return Design(X, n_rows, single, squares, norms, gram, max(degree, MIN_DEGREE))


def _degree(unit: Floats, n_rows: int) -> float:
    """The mean number of others with which a column is correlated beyond chance.

    One node cannot tell a graph of noise from a graph of weak edges; all together can.
    """
    limit = -special.ndtri(MIN_DEGREE / (2 * len(unit))) / np.sqrt(n_rows)
    count = 0
    for block in blocks(len(unit), 256):
        correlation = np.triu(unit[block] @ unit[block.start :].T, 1)
        count += 2 * int(np.count_nonzero(np.abs(correlation) > np.float32(limit)))
        if count > _MAX_DEGREE * len(unit):  # The rest are indirect.
            return _MAX_DEGREE
    return count / len(unit)


def find_twins(X: Floats, log_odds: Floats) -> tuple[Integers, Floats]:
    """For each column, the first with its prior that it equals, and with which sign."""
    # Two projections, on fixed directions, tell columns apart.
    probes = X @ np.random.default_rng(0).normal(size=(X.shape[1], 2))
    sign = np.where(probes[:, 0] < 0, -1.0, 1.0)
    keys = np.column_stack([(probes * sign[:, None]).round(6) + 0.0, log_odds])
    _, first, label = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    original = first[label.ravel()]
    return original, sign * sign[original]
