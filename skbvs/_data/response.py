"""Say where the fitted model does not describe the response well."""

import numpy as np
from numpy.typing import NDArray

from skbvs._data.missed import estimator_for
from skbvs._data.statistics import weighted_median
from skbvs._data.warn import warn
from skbvs._data.weights import ROUNDING
from skbvs._typing import Floats


def warn_of_constant(value: float) -> None:
    warn(f"y is constant, so no feature has an effect and {value:g} is predicted.")


def fitted_values(X: Floats, coef: Floats, intercept: Floats | float) -> Floats:
    """Rows of weight zero may hold anything, and must not warn if they overflow."""
    with np.errstate(over="ignore", invalid="ignore"):
        return X @ coef + intercept


def _counted(
    y: Floats, location: Floats, weights: Floats
) -> tuple[NDArray[np.intp], Floats, Floats, Floats]:
    """The numbers of the rows that have any weight, and the three arrays at those."""
    rows = np.flatnonzero(weights)
    return rows, y[rows], location[rows], weights[rows]


def warn_of_ties(y: Floats, location: Floats, weights: Floats) -> bool:
    """`location` is the peak of each row's fitted density. True if it warned."""
    _, y, location, weights = _counted(y, location, weights)
    values, labels = np.unique(y, return_inverse=True)
    counts, n_samples = np.bincount(labels, weights), weights.sum()
    tied, count = values[counts.argmax()], counts.max()
    if count < max(0.2 * n_samples, 10) or len(values) == 1:
        return False
    others = y != tied
    reach = np.abs(location[others] / 2 - tied / 2) / np.abs(y[others] / 2 - tied / 2)
    if follows := weighted_median(reach, weights[others]) < 0.1:
        warn(
            f"{count / n_samples:.0%} of y is the single value {tied:g}, and the fit "
            "follows that tied value, which hides effects. Use "
            f"{estimator_for(values)}; or a quantile beyond the ties; or separate "
            f"models for whether y is {tied:g} and for its other values."
        )
    return follows


def warn_of_thin_tails(errors: Floats, bounds: Floats, weights: Floats) -> None:
    """`bounds` are the 5% and 95% points of the errors' fitted distribution."""
    n_samples = weights.sum()
    outside = weights @ ((errors < bounds[0]) | (errors > bounds[1])) / n_samples
    if outside > max(0.25, 0.1 + 4 * np.sqrt(0.09 / n_samples)):
        warn(
            f"{outside:.0%} of the rows lie outside the fit's own 90% interval for the "
            "errors. It follows a part of the rows closely and takes the rest for "
            "outliers, so its prediction intervals are too narrow. Look for a column "
            "that tells the two kinds of row apart, or use errors='normal'."
        )


def warn_of_dominant_row(y: Floats, location: Floats, weights: Floats) -> None:
    """The arrays hold all the user's rows, so that the warning can name one."""
    rows, y, location, weights = _counted(y, location, weights)
    residual = y / 4 - location / 4  # quartered, so that nothing overflows
    distance = np.abs(residual - weighted_median(residual, weights))
    # From a weight of 2 on, a row stands for several, of which none dominates alone.
    own = np.where(weights < 2, weights, 1)
    row = (distance * np.sqrt(own)).argmax()
    if weights.sum() < 10 - ROUNDING or distance[row] <= 1e-4 * np.ptp(y / 4):
        return
    if weights @ (distance / distance[row]) ** 2 < 1.1 * own[row]:
        warn(
            f"Row {rows[row]} (y = {y[row]:g}) is an outlier that dominates the "
            "scale of the errors, which hides effects. Check it, transform y, or use "
            "TwoPieceBVS(errors='student') or SpikeSlabQuantileRegressor."
        )
