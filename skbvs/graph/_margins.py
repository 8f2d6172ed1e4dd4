"""Put the graph's columns on a common scale, and take predictions back from it."""

from typing import Any

import numpy as np
from scipy import special

from skbvs._data.scaling import standardize_columns
from skbvs._typing import Floats, Integers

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

    knots = _knots(scores)
    return transformed, {"values": ordered[:, knots], "scores": scores[knots]}


def fit_latent_margins(X: Floats) -> tuple[Integers, Margins]:
    """The columns that vary, and the joint method's map. No column is all NaN."""
    ordered = np.sort(X.T)
    counts = np.sum(~np.isnan(ordered), axis=1, keepdims=True)
    levels = (np.arange(len(X)) + 0.5) / len(X)
    knots = _knots(special.ndtri(levels))
    values = np.take_along_axis(ordered, (levels[knots] * counts).astype(int), axis=1)
    varying = np.flatnonzero(standardize_columns(values[:, [0, -1]].T).scale)
    return varying, {"values": values, "scores": special.ndtri(levels[knots])}


def correct_margins(margins: Margins, X: Floats, levels: dict[int, Floats]) -> None:
    """In place, for columns whose cells have those `levels` in the whole column."""
    knots = margins["scores"]
    for j, level in levels.items():
        order = np.argsort(X[:, j])[: np.sum(~np.isnan(X[:, j]))]
        values, shares = X[order, j], level[order] - 0.5 / len(X)
        places = np.searchsorted(level[order], special.ndtr(knots))
        found = values[places.clip(max=len(order) - 1)]
        found = _continue_down(found, knots, values, shares, len(X))
        mirrored = -found[::-1], -knots[::-1], -values[::-1]
        found = -_continue_down(*mirrored, 1 - shares[::-1], len(X))[::-1]
        margins["values"][j] = found


def _continue_down(
    found: Floats, knots: Floats, values: Floats, shares: Floats, n_rows: int
) -> Floats:
    """The values at the knots, where the lower tail is mostly missing cells.

    The few known cells there show neither its shape nor its end. So the line through
    the lowest third of the known `values` is continued, on the logarithmic scale if
    that is straighter. If most of them are tied, the column keeps to its own levels.
    """
    third = len(values) // 3
    outer = third // 10 + 1
    if third <= outer or len(np.unique(values[: third + 1])) < third / 2:
        return found
    start, end = special.ndtri(shares[[outer, third]])
    if shares[outer] * n_rows < 2 * (outer + 1) or not start < end:
        return found
    steps = np.minimum(knots - start, 0) / (end - start)
    with np.errstate(all="ignore"):
        line = values[outer] + (values[third] - values[outer]) * steps
        if values[0] > 0 or values[-1] < 0:
            sizes = np.abs(values / values[third])
            fits = np.corrcoef([special.ndtri(shares), sizes, np.log(sizes)])[0] ** 2
            if not fits[1] > fits[2]:
                line = values[outer] * (values[third] / values[outer]) ** steps
            line = np.maximum(line, 0) if values[0] > 0 else line
    if not np.isfinite(line).all():
        return found
    return np.where(knots < start, line, np.maximum(found, values[outer]))


def column_quantiles(X: Floats, levels: Floats) -> Floats:
    """Return ``np.nanquantile(X, levels, axis=0)``, which loops over the columns."""
    ordered = np.sort(X.T).T
    places = np.outer(levels, np.sum(~np.isnan(X), axis=0) - 1)
    low, high = (
        np.take_along_axis(ordered, rounded(places).astype(int), axis=0) / 2
        for rounded in (np.floor, np.ceil)
    )
    return (low + places % 1 * (high - low)) * 2  # Halving has avoided overflow.


def _knots(scores: Floats) -> Integers:
    half = np.searchsorted(scores, np.linspace(scores[0], 0, _MAX_KNOTS // 2))
    return np.union1d(half, len(scores) - 1 - half)


def to_scores(X: Floats, margins: Margins, latent: bool) -> Floats:
    """A tied value gets the middle of its scores, or if they are `latent` the mean."""
    scores, low, high = margins["scores"], np.empty(X.shape), np.empty(X.shape)
    for j, values in enumerate(margins["values"]):
        high[:, j] = np.interp(X[:, j], values, scores)
        low[:, j] = np.interp(-X[:, j], -values[::-1], scores[::-1])
    middle = (low + high) / 2
    if latent:
        tied = high - low > 0.01
        middle[tied] = mean_between(low[tied], high[tied])
    return middle


def mean_between(low: Floats, high: Floats) -> Floats:
    """The mean of a standard normal within each interval. Narrow ones lose digits."""
    drop = np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)
    return drop / np.sqrt(2 * np.pi) / (special.ndtr(high) - special.ndtr(low))


def from_scores(scores: Floats, margins: Margins) -> Floats:
    return np.column_stack(
        [
            np.interp(column, margins["scores"], values)
            for column, values in zip(scores.T, margins["values"], strict=True)
        ]
    )
