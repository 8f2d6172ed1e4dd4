"""The columns that every regression of a fit draws on."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skbvs._data.statistics import count_samples
from skbvs._kernels.arrays import blocks, padded
from skbvs._typing import Floats, Integers

MIN_DEGREE = 0.05  # the least number of neighbours that a learned prior expects
_MAX_DEGREE = 3.0


@dataclass(frozen=True)
class QuantileDesign:
    """`X` has a row for each standardised column, padded with zeros.

    No array is multiplied by the sample weights, but every sum over rows is weighted.
    """

    X: Floats
    n_rows: int
    n_samples: float
    sample_weight: Floats | None  # None if all are 1, which spares the graph much work
    padded_weight: Floats  # the same, always as an array, for the kernels
    single: Floats  # X in single precision
    squares: Floats  # of `single`
    norms: Floats  # their sums
    gram: Floats | None  # of `single`, where that is the faster way to multiply
    degree: float  # how many columns a regression is first expected to select

    def weigh(self, values: Floats) -> Floats:
        """Times the sample weights, along a last axis that may be padded."""
        if self.sample_weight is None:
            return values
        return values * self.padded_weight[: values.shape[-1]].astype(values.dtype)

    def inner(self, first: Floats, second: Floats) -> Floats:
        """The weighted inner product of each pair of rows."""
        return np.einsum("ij,ij->i", self.weigh(first), second)

    def mean_product(self, first: Floats, second: Floats) -> Floats:
        # NumPy 1 would turn to double precision to divide by a large Python number.
        return self.inner(first, second) / first.dtype.type(self.n_samples)

    def multiply(self, effects: Floats) -> Floats:
        """Each row times X'WX."""
        if self.gram is None:
            return self.weigh(effects @ self.single) @ self.single.T
        return effects @ self.gram


def make_design(
    columns: Floats, for_graph: bool, sample_weight: Floats | None = None
) -> QuantileDesign:
    """`columns` has a row for each. `for_graph` cannot be combined with weights."""
    n_columns, n_rows = columns.shape
    if sample_weight is not None and (sample_weight == 1).all():
        sample_weight = None
    padded_weight = padded(np.ones(n_rows) if sample_weight is None else sample_weight)
    X = padded(columns)
    single = X.astype(np.float32)
    squares = single**2
    weighted = squares if sample_weight is None else squares * np.float32(padded_weight)
    norms = weighted.sum(axis=1)
    gram = single @ single.T if for_graph and n_columns < 2 * n_rows else None
    degree = _degree(single / np.sqrt(norms[:, None]), n_rows) if for_graph else 0
    return QuantileDesign(
        X=X,
        n_rows=n_rows,
        n_samples=count_samples(columns, sample_weight),
        sample_weight=sample_weight,
        padded_weight=padded_weight,
        single=single,
        squares=squares,
        norms=norms,
        gram=gram,
        degree=max(degree, MIN_DEGREE),
    )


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


def find_duplicates(X: Floats, log_odds: Floats) -> tuple[Integers, Floats]:
    """For each row of X, the first that equals it up to sign, and that sign.

    Duplicates must also have the same `log_odds`.
    """
    # Two projections, on fixed directions, tell columns apart.
    probes = X @ np.random.default_rng(0).normal(size=(X.shape[1], 2))
    sign = np.where(probes[:, 0] < 0, -1.0, 1.0)
    keys = np.column_stack([(probes * sign[:, None]).round(6), log_odds]).tolist()
    firsts: dict[tuple, int] = {}
    found = [firsts.setdefault(tuple(key), j) for j, key in enumerate(keys)]
    original = np.array(found, dtype=np.intp)
    return original, sign * sign[original]
