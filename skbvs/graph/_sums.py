"""Warn of columns that satisfy a linear equation, and so all depend on each other."""

import numpy as np
from numpy.typing import NDArray

from skbvs._data.names import listing
from skbvs._data.scaling import standardize_columns
from skbvs._data.warn import warn
from skbvs._kernels.arrays import median
from skbvs._typing import Floats, Integers
from skbvs.quantile._design import find_duplicates

_MAX_COLUMNS = 500  # Beyond it, only a sum over all the columns is looked for.
_SPARE_ROWS = 10
# A sum is fixed if it has less than this part of the variance that it would have with
# independent terms. That allows for shares that were rounded to whole percents.
_FIXED = 0.003
_EXACT = 1e-7  # An equation with other coefficients must hold but for rounding errors.


def warn_of_sums(X: Floats, names: NDArray[np.object_]) -> None:
    """Search the complete rows of X, and failing that its complete columns."""
    missing = np.isnan(X)
    found = _describe(X[~missing.any(axis=1)], names)
    if not found and missing.any():
        complete = ~missing.any(axis=0)
        found = _describe(X[:, complete], names[complete])
    if found:
        warn(
            f"{found[0]}. Each is then fixed by the others, so the graph can join them "
            f"all, whatever their real dependence. {found[1]}."
        )


def _describe(X: Floats, names: NDArray[np.object_]) -> tuple[str, str] | None:
    """State an equation that the columns satisfy, and a remedy."""
    if len(X) < _SPARE_ROWS or X.shape[1] < 3:
        return None
    columns = standardize_columns(X)
    varying = np.flatnonzero(columns.scale)
    if len(varying) < 3:
        return None
    values, scale = columns.values[varying], columns.scale[varying]
    names, equations = names[varying], _near_equations(values)
    signs = _fixed_sum(values, scale / scale.max(), equations)
    if np.count_nonzero(signs) < 3:
        terms = names[_exact_equation(values)] if equations else ()
        if len(terms) < 3:
            return None
        return f"Columns {listing(terms)} satisfy a linear equation", "Drop one of them"
    added, taken = sorted((names[signs > 0], names[signs < 0]), key=len, reverse=True)
    if len(taken) == 1:
        fact = f"Column {listing(taken)} is the total of columns {listing(added)}"
        return fact, "Drop the total"
    less = f", less {listing(taken)}," if len(taken) else ""
    return (
        f"Columns {listing(added)}{less} have the same sum in every row",
        "Use the amounts from before they were made into shares or centred. Failing "
        "that, drop one of them, and distrust weak negative edges among the rest",
    )


def _near_equations(values: Floats) -> dict[int, Floats]:
    """For the columns that the rest explain best, the coefficients of the residual."""
    n_columns, n_rows = values.shape
    if n_columns > min(_MAX_COLUMNS, n_rows - _SPARE_ROWS):
        return {}
    precision = np.linalg.inv(values @ values.T / n_rows + 1e-9 * np.eye(n_columns))
    return {
        column: precision[column] / precision[column, column]
        for column in np.argsort(-precision.diagonal())[:20]
        if precision[column, column] * _FIXED > 0.1
    }


def _fixed_sum(values: Floats, scale: Floats, equations: dict[int, Floats]) -> Integers:
    """The sign of each column in a sum that does not vary; all 0 if there is none."""
    everything = np.ones(len(values), dtype=int)
    candidates = [everything, np.where(scale == 1, -1, everything)]
    for column, slopes in equations.items():
        # The terms of a sum have slopes near 1 or -1 in the data's units.
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            slopes = slopes * scale[column] / scale
        candidates.append((slopes > 0.5) * 1 - (slopes < -0.5))
    for signs in candidates:
        terms = signs * scale
        # Two near copies also cancel, so a sum needs three terms of some size.
        fixed = np.var(terms @ values) < _FIXED * (terms @ terms)
        several = np.sort(np.abs(terms))[-3] > np.sqrt(_FIXED) * np.abs(terms).max()
        if fixed and several and _rows_that_vary(values[signs != 0]) >= _SPARE_ROWS:
            return signs
    return 0 * everything


def _exact_equation(values: Floats) -> Integers:
    """The columns of one linear equation. Copies, which the graph handles, are none."""
    distinct = np.unique(find_duplicates(values, np.zeros(len(values)))[0])
    for slopes in _near_equations(values[distinct]).values():
        terms = distinct[np.abs(slopes) > np.sqrt(_FIXED)]
        exact = np.var(slopes @ values[distinct]) < _EXACT
        if exact and len(terms) > 2 and _rows_that_vary(values[terms]) >= _SPARE_ROWS:
            return terms
    return distinct[:0]


def _rows_that_vary(values: Floats) -> int:
    """Count the rows that are off some column's median.

    Rare dummies have so few such rows that they can add up by chance.
    """
    return int(np.sum((values != median(values)[:, None]).any(axis=0)))
