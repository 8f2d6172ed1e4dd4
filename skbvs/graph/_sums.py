"""Warn of columns that are tied by a sum, and so all depend on each other."""

import numpy as np
from numpy.typing import NDArray

from skbvs._data.names import listing
from skbvs._data.scaling import standardize_columns
from skbvs._data.warn import warn
from skbvs._kernels.arrays import median
from skbvs._typing import Floats, Integers

_MAX_COLUMNS = 500  # Beyond it, only a sum over all the columns is looked for.
_SPARE_ROWS = 10
# A sum is fixed if it has less than this part of the variance that it would have with
# independent terms. That allows for shares that were rounded to whole percents.
_FIXED = 0.003


def warn_of_sums(X: Floats, names: NDArray[np.object_]) -> None:
    if len(X) < _SPARE_ROWS:
        return
    columns = standardize_columns(X)
    varying = np.flatnonzero(columns.scale)
    if len(varying) < 3:
        return
    values, scale = columns.values[varying], columns.scale[varying]
    signs = _fixed_sum(values, scale / scale.max())
    if np.count_nonzero(signs) < 3:
        return
    added, taken = sorted(
        (names[varying[signs > 0]], names[varying[signs < 0]]), key=len, reverse=True
    )
    if len(taken) == 1:
        fact = f"Column {listing(taken)} is the total of columns {listing(added)}"
        remedy = "Drop the total"
    else:
        less = f", less {listing(taken)}," if len(taken) else ""
        fact = f"Columns {listing(added)}{less} have the same sum in every row"
        remedy = (
            "Use the amounts from before they were made into shares or centred. "
            "Failing that, drop one of them, and distrust weak negative edges among "
            "the rest"
        )
    warn(
        f"{fact}. Each is then fixed by the others, so the graph can join them all, "
        f"whatever their real dependence. {remedy}."
    )


def _fixed_sum(values: Floats, scale: Floats) -> Integers:
    """The sign of each column in a sum that does not vary; all 0 if there is none."""
    n_columns, n_rows = values.shape
    everything = np.ones(n_columns, dtype=int)
    candidates = [everything, np.where(scale == 1, -1, everything)]
    if n_columns <= min(_MAX_COLUMNS, n_rows - _SPARE_ROWS):
        # Regress the best-explained columns on the rest: the terms of a sum have
        # slopes near 1 or -1 in the data's units.
        gram = values @ values.T / n_rows + 1e-9 * np.eye(n_columns)
        precision = np.linalg.inv(gram)
        for column in np.argsort(-precision.diagonal())[:20]:
            if precision[column, column] * _FIXED > 0.1:
                slopes = precision[column] / precision[column, column]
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


def _rows_that_vary(values: Floats) -> int:
    """Count the rows that are off some column's median.

    Rare dummies have so few such rows that they can add up by chance.
    """
    return int(np.sum((values != median(values)[:, None]).any(axis=0)))
