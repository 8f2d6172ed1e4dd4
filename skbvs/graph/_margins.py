"""Put the graph's columns on a common scale, and take predictions back from it."""

from typing import Any

import numpy as np
from scipy import special

from skbvs._common.scaling import standardize_columns
from skbvs._common.validation import Floats

_MAX_KNOTS = 100

# Either each column's "center" and "scale"; or knots, at which column j has the value
# values[j, k] and the score scores[k], and between which the map is linear.
Margins = dict[str, Any]


def fit_margins(
    X: Floats, kind: str, generator: np.random.Generator
) -> tuple[Floats, Margins]:
    """The transformed columns, as rows, and the map. Constant columns become 0."""
    standard = standardize_columns(X, robust=True)
    if kind == "standardize":
        return standard.values, {"center": standard.center, "scale": standard.scale}

    n_rows = len(X)
    scores = special.ndtri(np.arange(1, n_rows + 1) / (n_rows + 1))
    scores /= scores.std(ddof=1)
    columns = np.ascontiguousarray(X.T)
    order = np.argsort(columns, axis=1)
    ordered = np.take_along_axis(columns, order, axis=1)
    # Ties hide edges, so they are broken at random, and differently in each column.
    tied = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)
    for j in np.flatnonzero(tied & (standard.scale > 0)):
        shuffled = generator.permutation(n_rows)
        order[j] = shuffled[np.argsort(columns[j, shuffled], kind="stable")]
    transformed = np.empty_like(columns)
    np.put_along_axis(transformed, order, scores, axis=1)
    transformed[standard.scale == 0] = 0

    half = np.searchsorted(scores, np.linspace(scores[0], 0, _MAX_KNOTS // 2))
    knots = np.union1d(half, n_rows - 1 - half)
    return transformed, {"values": ordered[:, knots], "scores": scores[knots]}


def to_scores(X: Floats, margins: Margins) -> Floats:
    scores = margins["scores"]
    # Up and down, so that a tied value gets the middle of its scores.
    return np.column_stack(
        [
            (np.interp(x, values, scores) + np.interp(-x, -values[::-1], scores[::-1]))
            / 2
            for x, values in zip(X.T, margins["values"], strict=True)
        ]
    )


def from_scores(scores: Floats, margins: Margins) -> Floats:
    return np.column_stack(
        [
            np.interp(column, margins["scores"], values)
            for column, values in zip(scores.T, margins["values"], strict=True)
        ]
    )
