"""Standardise the data for the kernels, and take results back to the user's units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._common.validation import Floats

Integers = NDArray[np.integer]

_FAR = 1e8  # standard deviations: how far an outlier may lie


class Columns(NamedTuple):
    """Standardised columns, as the rows of `values`. A constant one has scale 0."""

    values: Floats
    center: Floats
    scale: Floats


def standardize_columns(
    X: Floats, center: bool = True, robust: bool = False
) -> Columns:
    """Divide by the standard deviation (ddof = 1), without overflow in any units.

    With `robust`, gross outliers are pulled in for the mean and the deviation, which
    changes nothing in data that have none.
    """
    values = np.array(X.T, order="C")
    low, high = values.min(axis=1), values.max(axis=1)
    unit = np.ldexp(1.0, np.frexp(np.maximum(-low, high))[1] - 1)  # exact to divide by
    values /= unit[:, None]
    shift = _pull_in_outliers(values) if robust else None
    mean = values.mean(axis=1)
    values -= mean[:, None]
    values -= values.mean(axis=1, keepdims=True)  # what rounding left of a large mean
    spread = np.sqrt(np.einsum("ij,ij->i", values, values) / (len(X) - 1))
    if shift is not None:
        values += np.clip(shift, -_FAR * spread[:, None], _FAR * spread[:, None])
    # A column that varies in its last two bits is a constant that has been rounded.
    spread[high / unit - low / unit <= 4 * np.finfo(float).eps] = 0
    if not center:
        values += mean[:, None]
    values /= np.where(spread > 0, spread, np.inf)[:, None]
    with np.errstate(over="ignore"):
        return Columns(values, mean * unit * center, spread * unit)


def _pull_in_outliers(values: Floats) -> Floats:
    """Clip each row far beyond its middle 80%, in place; return what was taken off."""
    margin = max(values.shape[1] // 10, min((values.shape[1] - 2) // 2, 1))
    low, high = np.sort(values, axis=1)[:, [margin, -1 - margin]].T[:, :, None]
    # Not where those values are tied, or so close beside the rest as to underflow.
    reach = np.where(high - low > 1e-100, 4 * (high - low), np.inf)
    excess = values.copy()
    np.clip(values, low - reach, high + reach, out=values)
    excess -= values
    return excess


@dataclass(frozen=True)
class Standardized:
    """A regression's data. `X` has a row for each of the user's columns that vary."""

    X: Floats
    y: Floats
    varying: Integers
    n_features: int
    x_center: Floats
    x_scale: Floats
    y_center: float
    y_scale: float

    def expand(self, values: Floats) -> Floats:
        """Give the constant columns a zero."""
        expanded = np.zeros(self.n_features)
        expanded[self.varying] = values
        return expanded

    def expand_columns(
        self, rows: sparse.csr_array, kept: Integers | slice = slice(None)
    ) -> sparse.csr_array:
        """Widen rows over the `kept` columns of `X` to the user's columns."""
        return sparse.csr_array(
            (rows.data, self.varying[kept][rows.indices].astype(np.intc), rows.indptr),
            shape=(rows.shape[0], self.n_features),
        )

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
    X: Floats, y: Floats, center: bool, robust_y: bool = False
) -> Standardized:
    features = standardize_columns(X, center)
    target = standardize_columns(y[:, None], center, robust_y)
    varying = np.flatnonzero(features.scale)
    return Standardized(
        X=features.values if len(varying) == X.shape[1] else features.values[varying],
        y=target.values[0],
        varying=varying,
        n_features=X.shape[1],
        x_center=features.center[varying],
        x_scale=features.scale[varying],
        y_center=float(target.center[0] if target.scale[0] else y[0]),
        y_scale=float(target.scale[0]),
    )
