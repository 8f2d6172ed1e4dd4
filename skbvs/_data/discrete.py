"""Warn where a fit follows the levels of a discrete y, and so misses an effect."""

import numpy as np
from numpy.typing import NDArray

from skbvs._data.columns import squared_norms
from skbvs._data.names import listing
from skbvs._data.scaling import standardize_columns
from skbvs._data.warn import warn
from skbvs._typing import Floats

_ROWS_PER_LEVEL = 5
_MAX_LEVELS = 30
_MEAN_FIT = "TwoPieceBVS(errors='normal')"


def warn_of_levels(
    X: Floats, y: Floats, fitted: Floats, weights: Floats, names: NDArray[np.object_]
) -> None:
    """`fitted` need be right only up to a constant."""
    rows = np.flatnonzero(weights)
    levels = np.unique(y[rows])
    if not 1 < len(levels) <= min(weights.sum() / _ROWS_PER_LEVEL, _MAX_LEVELS):
        return
    X, y, fitted, weights = X[rows], y[rows], fitted[rows], weights[rows]
    target = standardize_columns(y[:, None], weights=weights)
    residual = standardize_columns((y / 2 - fitted / 2)[:, None], weights=weights)
    if residual.scale[0] < 1e-6 * target.scale[0]:
        return
    columns = standardize_columns(X, weights=weights).values
    z = missed_effects(columns, residual.values[0], weights)
    missed = np.argsort(-z)[: np.count_nonzero(z)]
    if not len(missed):
        return
    warn(
        f"y takes only {len(levels)} values, and the fit follows those levels: it "
        f"misses some or all of the effect of columns {listing(names[missed])} on the "
        f"mean of y. Use {estimator_for(levels)}."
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
