"""Read censored times, and score predictions of them."""

from typing import Any

import numpy as np

from skbvs._common.scaling import Integers
from skbvs._common.validation import Floats, Mask, as_numbers, require_rows
from skbvs._common.warn import warn

_TIED_SHARE = 0.15  # benchmarks/outcomes.py shows what ties do on either side of it.


def validate_times(y: Any, weights: Floats) -> tuple[Floats, Mask]:
    """The times, and whether each is that of an event."""
    time, event = _fields(y)
    time, event = as_numbers(time, "The time in y"), as_numbers(event, "The event in y")
    if time.shape != weights.shape:
        raise ValueError(f"X has {len(weights)} rows, and y has {time.size}.")
    counted = weights > 0
    require_rows(
        counted & ~((time > 0) & np.isfinite(time)),
        "The time in y is zero, negative, missing or infinite",
        "The model is for its logarithm: drop them, or use half the smallest unit.",
    )
    require_rows(
        counted & (event != 0) & (event != 1),
        "The event in y is neither 0 nor 1",
        "Use 1 or True for an event, and 0 or False for a censored time.",
    )
    return np.where(counted, time, 1), counted & (event == 1)


def tied_share(time: Floats, weights: Floats) -> float:
    """That of the events at their commonest time, or 0 if it is too small to matter."""
    most = np.bincount(np.unique(time, return_inverse=True)[1], weights).max()
    return most / weights.sum() if most >= max(_TIED_SHARE * weights.sum(), 10) else 0.0


def warn_of_tied_times(share: float, only_normal: bool) -> None:
    if not share:
        return
    effect = (
        "so the errors are taken as normal, and the slopes may be too small"
        if only_normal
        else "and errors other than 'normal' follow such ties, which hides effects"
    )
    warn(
        f"{share:.0%} of the events are at a single time, {effect}. If the times are "
        "coarse, give finer ones, or use LogisticBVS with a row for each subject and "
        "period."
    )


def _fields(y: Any) -> tuple[Any, Any]:
    structured = (y.dtype.names or ()) if isinstance(y, np.ndarray) else ()
    names = list(structured or getattr(y, "columns", ()))
    if "time" in names and "event" in names:
        return y["time"], y["event"]
    flags = [name for name in structured if y.dtype[name].kind == "b"]
    if len(structured) == 2 and len(flags) == 1:
        names.remove(flags[0])
        return y[names[0]], y[flags[0]]
    raise ValueError(
        "y must be a data frame with the columns 'time' and 'event', or a structured "
        "array of a boolean event and a time, as sksurv.util.Surv makes; got "
        f"{f'the columns {names}' if names else type(y).__name__}."
    )


def concordance(time: Floats, event: Mask, predicted: Floats, weights: Floats) -> float:
    """Harrell's: the share of pairs in order, among those whose order is known.

    A censored row outlasts an event at the same time. Tied predictions count a half.
    """
    # Each event is compared with the rows of higher rank.
    ranks = 2 * np.unique(time, return_inverse=True)[1] + ~event
    places = np.unique(predicted, return_inverse=True)[1]
    mass = weights * event
    known = mass @ _weight_above(ranks, np.zeros_like(ranks), weights)
    if not known:
        raise ValueError(
            "No row of y outlasts an event, so there is no pair to compare. Score more "
            "rows, or stratify the folds by the event."
        )
    right = mass @ _weight_above(ranks, places, weights) / 2
    # Two places first differ at one bit. The pairs are counted bit by bit.
    for bit in range(int(places.max()).bit_length()):
        high = places >> bit & 1
        above = _weight_above(ranks, places >> bit + 1, weights * high)
        right += (mass * (1 - high)) @ above
    return float(right / known)


def _weight_above(ranks: Integers, groups: Integers, weights: Floats) -> Floats:
    """For each row, that of the rows in its group whose rank is higher."""
    size = ranks.max() + 1
    keys = groups.astype(np.int64) * size + ranks
    order = np.argsort(keys)
    totals = np.append(0, weights[order].cumsum())
    ends = np.searchsorted(keys[order], [keys - ranks + size - 1, keys], side="right")
    return totals[ends[0]] - totals[ends[1]]
