"""Rows and columns from which a graph can learn nothing, or too little."""

import numpy as np
from numpy.typing import NDArray

from skbvs._common.validation import MIN_ROWS, Floats, listing
from skbvs._common.vectors import median
from skbvs._common.warn import warn


def without_blanks(X: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Drop rows that are all NaN, set such columns to 0, and say which columns."""
    missing = np.isnan(X)
    blank, kept = np.asarray(missing.all(axis=0)), ~missing.all(axis=1)
    if kept.sum() < MIN_ROWS:
        raise ValueError(
            f"X has {kept.sum()} rows that are not all NaN, and needs {MIN_ROWS}."
        )
    return (np.where(blank, 0, X[kept]) if missing.any() else X), blank


def warn_of_ties(
    X: Floats, adjacency: NDArray[np.bool_], names: NDArray[np.object_]
) -> None:
    ties = np.mean(median(X.T / 2) == X / 2, axis=0)
    alone = (ties > 0.5) & (ties < 1) & ~adjacency.any(axis=0)
    for j in np.flatnonzero(alone & (ties < 2 / 3)):  # Balanced dummies are fine.
        alone[j] = len(np.unique(X[:, j])) > 2
    if len(X) >= 20 and alone.any():
        warn(
            f"Columns {listing(names[alone])} have no edges, but up to "
            f"{ties[alone].max():.0%} of each is one tied value, which hides them. Use "
            "method='joint', quantiles beyond the ties, or more rows."
        )
