"""Find the few cells that lie far from the rest of their column, as codes do."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from skbvs._data.names import listing
from skbvs._data.sparse_table import cheap_columns, ends_of
from skbvs._data.warn import warn
from skbvs._kernels.arrays import evenly_spaced
from skbvs._typing import Floats

# benchmarks/data/data_warnings.py shows how seldom these fire on clean data.
_MIN_ROWS = 12
_GAP = 10  # how many times as far out as any other cell the outlying ones lie
_CODE_GAP = 3  # the same, for a value such as 999
_SHARE = 0.8  # of the variance
_LEVEL = 0.002  # the chance that a table with Pareto tails has such a gap
_TAIL = 20  # cells, from which the weight of the tail is judged
_WIDTHS = (0.5, 8)  # of its column, by which a new code or other value must lie outside


def warn_of_outlying_cells(
    X: Floats, weights: Floats, names: NDArray[np.object_]
) -> None:
    """The arrays hold all the user's rows, so that the warning can name some."""
    rows = np.flatnonzero(weights)
    if len(rows) < _MIN_ROWS:
        return
    counted = X if len(rows) == len(X) else X[rows]
    suspects = _suspects(counted)
    values = counted[:, suspects].T
    distances = np.abs(values / 2 - np.median(values / 2, axis=1, keepdims=True))
    most = max(len(rows) // 10, 1)
    ordered = np.sort(distances)[:, ::-1][:, : most + _TAIL + 1]
    inner = ordered[:, 1 : most + 1]
    has_gap = ((ordered[:, :most] / _CODE_GAP >= inner) & (inner > 0)).any(axis=1)
    level = _LEVEL / X.shape[1]
    found = {
        suspects[k]: rows[outlying]
        for k in np.flatnonzero(has_gap)
        if len(
            outlying := _outlying_rows(values[k], distances[k], ordered[k], most, level)
        )
    }
    if not found:
        return
    column, outlying = next(iter(found.items()))
    others = f" So it is in columns {listing(names[list(found)[1:]])}." * (
        len(found) > 1
    )
    warn(
        f"Nearly all the variance of column {listing([names[column]])} is in rows "
        f"{listing(outlying, quote=False)} (such as {X[outlying[0], column]:g})."
        f"{others} Those rows alone set the slope, which hides any effect in the rest. "
        "If the value is a code for 'missing', replace it by NaN; if it is real, "
        "transform the column."
    )


def trusted_ranges(low: Floats, high: Floats, coef: Floats, noise: float) -> Floats:
    """For each column, the ends of the new values that are trusted: codes, and others.

    Beyond them a value is far outside the data, and moves the linear predictor from
    that at the nearest seen value by more than the noise.
    """
    with np.errstate(all="ignore"):
        reach = np.maximum(np.outer(_WIDTHS, high - low), noise / np.abs(coef))
        reach = np.where(coef, reach, np.inf)
        return np.stack([low - reach, high + reach], axis=1)


def warn_of_far_cells(
    X: Floats, ranges: Floats, get_names: Callable[[], NDArray[np.object_]]
) -> None:
    """In new rows, given the `trusted_ranges`."""
    (low, high), (lowest, highest) = ranges
    least, greatest = ends_of(X)
    if not len(beyond := np.flatnonzero((least < low) | (greatest > high))):
        return
    X = X[:, beyond]
    rows, columns = np.nonzero((low[beyond] > X) | (high[beyond] < X))
    values, columns = X[rows, columns], beyond[columns]
    far = (values < lowest[columns]) | (values > highest[columns])
    far |= np.isin(values, [*filter(_looks_like_a_code, np.unique(values[~far]))])
    if far.any():
        names = get_names()
        warn(
            f"Rows {listing(np.unique(rows[far]), quote=False)} lie far outside the "
            f"training data in columns {listing(names[np.unique(columns[far])])} (such "
            f"as {values[far][0]:g}), which can move their predictions by more than "
            "the noise. If the value is a code for 'missing', replace it by NaN; if it "
            "is real, transform or clip the column."
        )


def _suspects(X: Floats) -> NDArray[np.intp]:
    """The columns that reach far beyond the bulk of a sample of their rows.

    One that is nearly all zeros is a suspect only if it ends in a code.
    """
    sample = np.sort(X[evenly_spaced(len(X), 64), :].T / 2)
    margin, (least, greatest) = len(sample.T) // 5, ends_of(X)
    low, high = sample[:, margin], sample[:, -1 - margin]
    reach = np.maximum(greatest / 2 - low, high - least / 2)
    looked_at, ends = cheap_columns(X), np.maximum(greatest, -least)
    rare = ends[~looked_at]
    looked_at |= np.isin(
        ends, [*filter(_looks_like_a_code, np.unique(rare[rare > 90]))]
    )
    suspects = np.flatnonzero((reach / 4 > high - low) & looked_at)
    values = X[:, suspects]  # A dummy has nothing between its ends.
    between = (values > values.min(axis=0)) & (values < values.max(axis=0))
    return suspects[between.any(axis=0)]


def _outlying_rows(
    values: Floats, distances: Floats, ordered: Floats, most: int, level: float
) -> NDArray[np.intp]:
    """Those beyond the widest gap among the `most` that lie farthest from the median.

    `ordered` has the largest of the `distances` from it.
    In a Pareto tail, k times the kth gap between the logs of the distances is
    exponential (Rényi). So the gaps below say how wide one may be by chance.
    """
    none = np.empty(0, dtype=np.intp)
    gaps = -np.diff(np.log(ordered[ordered > 0]))
    count = int(gaps[:most].argmax()) + 1
    gap, edge = gaps[count - 1], ordered[count - 1]
    outlying = np.flatnonzero(distances >= edge)
    squares = (distances / ordered[0]) ** 2
    codes = np.unique(values[outlying])
    if squares[outlying].sum() < _SHARE * squares.sum() or len(codes) > 3:
        return none
    if all(map(_looks_like_a_code, codes)):
        return outlying
    if np.count_nonzero(distances) - len(outlying) < most:
        return (
            none  # The rest is all but constant, as a rare variant's imputed dose is.
        )
    below = gaps[count : count + _TAIL]
    # Ties would make the tail seem lighter than any normal one.
    total = max(below @ np.arange(count + 1, count + 1 + len(below)), 0.1 * len(below))
    chance = (1 + len(codes) * gap / total) ** -len(below) if len(below) else 1
    return outlying if gap > np.log(_GAP) and chance < level else none


def _looks_like_a_code(value: float) -> bool:
    """99, -999, 9998 and so on."""
    digits = f"{abs(value):.0f}"
    whole = value == round(value)
    return whole and len(digits) > 1 and not digits[:-1].strip("9") and digits[-1] > "6"
