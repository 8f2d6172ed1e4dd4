"""Warn where a fit follows the levels or a bound of y, and so misses an effect."""

import numpy as np
from numpy.typing import NDArray

from skbvs._data.columns import squared_norms
from skbvs._data.names import listing
from skbvs._data.scaling import standardize_columns
from skbvs._data.warn import warn
from skbvs._kernels.arrays import evenly_spaced
from skbvs._typing import Floats

_ROWS_PER_LEVEL = 5
_MAX_LEVELS = 30
_MAX_ROWS = 5000  # They are enough to show an effect that explains 1% of the variance.
_MEAN_FIT = "TwoPieceBVS(errors='normal')"


def warn_of_missed_effects(
    X: Floats,
    y: Floats,
    fitted: Floats,
    weights: Floats,
    names: NDArray[np.object_],
    *,
    is_mean: bool,
) -> None:
    """Look for effects on the mean of y in the residuals.

    `fitted` need be right only up to a constant. Unless it `is_mean`, it is a quantile,
    which is at fault only if it follows the levels of a discrete y.
    """
    rows = np.flatnonzero(weights)
    levels = np.unique(y[rows])
    is_discrete = len(levels) <= min(weights.sum() / _ROWS_PER_LEVEL, _MAX_LEVELS)
    if len(levels) == 1 or not (is_discrete or is_mean):
        return
    if not is_discrete:
        rows = rows[evenly_spaced(len(rows), _MAX_ROWS)]
    X, y, fitted, weights = X[rows], y[rows], fitted[rows], weights[rows]
    parts = np.column_stack([y, y / 2 - fitted / 2])
    (target, residual), _, scales = standardize_columns(parts, weights=weights)
    if scales[1] <= 1e-6 * scales[0]:
        return
    columns = standardize_columns(X, weights=weights).values
    if is_discrete:
        z = missed_effects(columns, residual, weights)
    else:  # The copies of a row are one piece of evidence.
        z = missed_effects(columns, weights * residual, np.ones(len(y)))
        left = 2 * scales[1] / scales[0] * (columns @ (weights * residual))
        z *= np.abs(left) > np.abs(columns @ (weights * target) - left)
    missed = names[np.argsort(-z)[: np.count_nonzero(z)]]
    if len(missed) and is_discrete:
        warn(
            f"y takes only {len(levels)} values, and the fit follows those levels: it "
            f"misses some or all of the effect of columns {listing(missed)} on the "
            f"mean of y. Use {estimator_for(levels)}."
        )
    elif len(missed):
        warn(
            f"The fit misses most of the effect of columns {listing(missed)} on the "
            "mean of y. It gives the errors one distribution in every row, which fails "
            f"if y has a bound or a spread that depends on X. Use {_MEAN_FIT}."
        )


def missed_effects(columns: Floats, residual: Floats, weights: Floats) -> Floats:
    """The size of each column's z-score in the residuals, or 0 if chance explains it.

    The rows of `columns` are centred. The test holds whatever the spread of each row.
    """
    z = np.abs(columns @ (weights * residual))
    z /= np.sqrt(squared_norms(columns, weights * residual**2) + 1e-300)
    return np.where(z > 1.5 + np.sqrt(2 * np.log(2 * len(z))), z, 0)


def estimator_for(levels: Floats) -> str:
    """What to use for a y with those distinct values, in order."""
    if len(levels) == 2:
        return "LogisticBVS"
    counts = levels[0] >= 0 and (levels == np.rint(levels)).all()
    return "CountBVS if they are counts, or " * bool(counts) + _MEAN_FIT
