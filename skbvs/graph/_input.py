"""Rows and columns from which a graph can learn nothing, or too little."""

import numpy as np
from numpy.typing import NDArray

from skbvs._data.dependence import (
    normal_scores,
    residuals,
    variance_inflation,
    warn_of_dependence,
)
from skbvs._data.names import listing
from skbvs._data.validation import MIN_ROWS
from skbvs._data.warn import warn
from skbvs._kernels.arrays import median
from skbvs._typing import Floats

_MAX_ROWS, _N_NODES = 5000, 8  # of the search for rows that depend on their order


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


def warn_of_order(
    X: Floats, adjacency: NDArray[np.bool_], names: NDArray[np.object_]
) -> None:
    """Regress the nodes that are most autocorrelated on their neighbours."""
    X, nodes = X[:_MAX_ROWS], np.flatnonzero(adjacency.any(axis=0))
    if (missing := np.isnan(X)).any():
        middles = np.sort(X.T)[np.arange(X.shape[1]), np.sum(~missing, axis=0) // 2]
        X = np.where(missing, np.nan_to_num(middles), X)
    signs = np.sign(X[:, nodes] / 2 - median(X[:, nodes].T / 2))
    signs -= signs.mean(axis=0)
    alike = np.sum(signs[1:] * signs[:-1], axis=0) / (np.sum(signs**2, axis=0) + 1e-9)
    inflation = np.ones(len(names))
    n_suspects = min(int(np.sum(alike * np.sqrt(len(X)) > 2.5)), _N_NODES)
    for node in nodes[np.argsort(-alike, kind="stable")[:n_suspects]]:
        columns = np.flatnonzero(adjacency[node])[: len(X) // 4]
        scores = normal_scores(X[:, [node, *columns]])
        residual = residuals(scores[:, 1:], scores[:, 0])
        found = variance_inflation(X, columns, X[:, [node]], residual)
        inflation = np.maximum(inflation, found)
    warn_of_dependence(inflation, names)
