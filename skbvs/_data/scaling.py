"""Standardise the data for the kernels, and take results back to the user's units."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skbvs._data.columns import (
    Matrix,
    owners_of,
    select,
    shifted,
    sparse_columns,
    squared_norms,
)
from skbvs._data.sparse_table import SparseTable, ends_of
from skbvs._data.statistics import count_samples, order_statistics, weighted_mean
from skbvs._typing import Floats, Integers

_FAR = 1e8  # standard deviations: how far an outlier may lie
# A column that varies in its last two bits is a constant that has been rounded.
_ROUNDING = 4 * np.finfo(float).eps


class Columns(NamedTuple):
    """Standardised columns, as the rows of `values`. A constant one has scale 0."""

    values: Floats
    center: Floats
    scale: Floats


def standardize_columns(
    X: Floats, center: bool = True, robust: bool = False, weights: Floats | None = None
) -> Columns:
    """Divide by the standard deviation (ddof = 1), without overflow in any units.

    With `robust`, gross outliers are winsorised for the mean and the deviation, which
    changes nothing in data that have none. Any `weights` must be positive.
    """
    if isinstance(X, SparseTable):
        return _standardize_sparse(X, center, weights)
    values = np.array(X.T, order="C")
    low, high = values.min(axis=1), values.max(axis=1)
    unit = _power_of_two(np.maximum(-low, high))
    values /= unit[:, None]
    constant = high / unit - low / unit <= _ROUNDING
    shift = None
    if robust:
        shift = winsorize(values, weights)
        # Beside a huge outlier, the squares of the other values would underflow.
        rest = _power_of_two(np.abs(values).max(axis=1))
        values /= rest[:, None]
        shift /= rest[:, None]
        unit *= rest
    mean = weighted_mean(values, weights)
    values -= mean[:, None]
    values -= weighted_mean(values, weights)[:, None]  # what rounding left of the mean
    if weights is None:
        squares = np.einsum("ij,ij->i", values, values)
    else:
        squares = np.einsum("ij,ij,j->i", values, values, weights)
    spread = np.sqrt(squares / (count_samples(values, weights) - 1))
    if shift is not None:
        values += np.clip(shift, -_FAR * spread[:, None], _FAR * spread[:, None])
    spread[constant] = 0
    if not center:
        values += mean[:, None]
    values /= np.where(spread > 0, spread, np.inf)[:, None]
    with np.errstate(over="ignore"):
        return Columns(values, mean * unit * center, spread * unit)


def _standardize_sparse(
    X: SparseTable, center: bool, weights: Floats | None
) -> Columns:
    """Its `values` are `SparseColumns`.

    A shift of many deviations would cost products their digits. Only a column with no
    zero can need one, and its entries are moved instead.
    """
    weights = np.ones(len(X)) if weights is None else weights
    entries, (low, high) = sparse.csr_array(X.matrix.T), ends_of(X)
    owners, unit = owners_of(entries), _power_of_two(np.maximum(-low, high))
    offset = np.where(np.diff(entries.indptr) == len(X), low / unit, 0)
    entries.data = entries.data / unit[owners] - offset[owners]
    mean = entries @ weights / weights.sum()
    squares = squared_norms(sparse_columns(entries, mean), weights)
    spread = np.sqrt(squares / (weights.sum() - 1))
    spread[high / unit - low / unit <= _ROUNDING] = 0
    divisor = np.where(spread > 0, spread, np.inf)
    entries.data /= divisor[owners]
    values: Any = sparse_columns(entries, (mean if center else -offset) / divisor)
    with np.errstate(over="ignore"):
        return Columns(values, (mean + offset) * unit * center, spread * unit)


def _power_of_two(sizes: Floats) -> Floats:
    """Just below each size, and exact to divide by."""
    return np.ldexp(1.0, np.frexp(sizes)[1] - 1)


def winsorize(values: Floats, weights: Floats | None) -> Floats:
    """Clip each row far beyond its middle 80%, in place; return what was taken off."""
    n_samples = count_samples(values, weights)
    margin = max(round(n_samples) // 10, min((round(n_samples) - 2) // 2, 1))
    ranks = [margin, n_samples - 1 - margin]
    low, high = order_statistics(values, weights, ranks).T[:, :, None]
    # Not where those values are tied, or so close beside the rest as to underflow.
    reach = np.where(high - low > 1e-300, 4 * (high - low), np.inf)
    excess = values.copy()
    np.clip(values, low - reach, high + reach, out=values)
    excess -= values
    return excess


def excess(values: Floats, weights: Floats) -> Floats:
    """What `winsorize` would take off each of these values."""
    return winsorize(np.array([values]), weights)[0]


@dataclass(frozen=True)
class Standardized:
    """A regression's data. `X` has a row for each of the `varying` columns.

    It may be `SparseColumns`. Without an intercept, those include each constant column
    but those of zeros.

    `X` and `y` have a weighted deviation of 1, and are not multiplied by the weights.
    """

    X: Matrix
    y: Floats
    weights: Floats  # all positive
    varying: Integers
    n_columns: int
    x_center: Floats
    x_scale: Floats
    y_center: float
    y_scale: float
    others: tuple[Floats, ...] = ()  # further parts of the outcome, in the user's units
    clusters: tuple[Integers, ...] = ()  # the rows' codes, for each cluster feature
    rows: Integers | slice = field(default_factory=lambda: slice(None))  # of the table
    # Of each row's error, if a fit gave it one of its own: infinite if it left it out.
    row_scales: Floats | None = None

    @property
    def n_samples(self) -> float:
        """The sample size, which is not the number of rows that are held."""
        return float(self.weights.sum())

    def expand(self, values: Floats) -> Floats:
        """Give the other columns a zero."""
        expanded = np.zeros(self.n_columns)
        expanded[self.varying] = values
        return expanded

    def expand_columns(
        self, rows: sparse.csr_array, kept: Integers | slice = slice(None)
    ) -> sparse.csr_array:
        """Widen rows over the `kept` columns of `X` to all the columns."""
        return sparse.csr_array(
            (rows.data, self.varying[kept][rows.indices].astype(np.intc), rows.indptr),
            shape=(rows.shape[0], self.n_columns),
        )

    def slopes_in_user_units(self, slopes: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            slopes = np.where(slopes, slopes * (self.y_scale / self.x_scale), 0)
        require_finite(slopes)
        return self.expand(slopes)

    def in_user_units(
        self, coef: sparse.csr_array, intercept: Floats, scale: Floats
    ) -> dict:
        """Rescale posterior draws, one to a row."""
        with np.errstate(over="ignore", invalid="ignore"):
            shift = coef @ (self.x_center / self.x_scale)
            intercept = self.y_center + self.y_scale * (intercept - shift)
            slopes = coef.data * (self.y_scale / self.x_scale[coef.indices])
            scale = self.y_scale * scale
        require_finite(slopes, intercept, scale)
        coef = self.expand_columns(coef)
        coef.data = slopes
        return {"coef": coef, "intercept": intercept, "scale": scale}


def require_finite(*coefficients: Floats) -> None:
    """Their sums too, as means will be taken."""
    with np.errstate(over="ignore"):
        total = sum(np.abs(values).sum() for values in coefficients)
    if not np.isfinite(total):
        raise ValueError(
            "The coefficients overflow in the units of the data. Rescale the data."
        )


def standardize(
    X: Floats,
    y: Floats,
    center: bool,
    robust_y: bool = False,
    weights: Floats | None = None,
) -> Standardized:
    """Take the rows as they stand. Any `weights` must be positive."""
    features = standardize_columns(X, center, weights=weights)
    target = standardize_columns(y[:, None], center, robust_y, weights)
    values: Matrix = features.values
    if not center:  # A constant column is then a feature: the user's own intercept.
        first = X[0, :]
        levels = (features.scale == 0) & (first != 0)
        values = shifted(values, -np.sign(first) * levels, np.ones(len(y)))
        features.scale[levels] = np.abs(first[levels])
    varying = np.flatnonzero(features.scale)
    return Standardized(
        X=values if len(varying) == X.shape[1] else select(values, varying),
        y=target.values[0],
        weights=np.ones(len(y)) if weights is None else weights,
        varying=varying,
        n_columns=X.shape[1],
        x_center=features.center[varying],
        x_scale=features.scale[varying],
        y_center=float(target.center[0] if target.scale[0] else y[0]),
        y_scale=float(target.scale[0]),
    )
