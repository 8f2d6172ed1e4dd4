"""Read censored times, and score predictions of them."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skbvs._base import parameters
from skbvs._data.names import listing
from skbvs._data.statistics import order_statistics
from skbvs._data.table import Table
from skbvs._data.validation import as_numbers, require_rows
from skbvs._data.warn import warn
from skbvs._typing import Floats, Integers, Mask
from skbvs.selection.likelihoods._families import PAPER_FAMILIES

_TIED_SHARE = (
    0.15  # benchmarks/outcomes/selectors.py shows what ties do on either side of it.
)
_RARE_EVENTS, _COMMON_EVENTS = 1 / 8, 1 / 3  # shares of the rows; so it does for these
_GRID_SIZE = 100
_ARROW_INDEX = "__index_level_0__"  # the column for the index of a frame of pandas
_TIME = parameters.number("a number from 0 up", lambda time: time >= 0)
# Words in the name of a column that would change what the times mean.
_ENTRY = re.compile(r"entry|trunc|\b(t?start|enter|begin)|\b(left|t ?0|time ?0)\b")
_OTHER = re.compile(r"\b(t?stop|weights?|strata|stratum|cluster|right|upper|time ?2)\b")
_NO_EVENT = re.compile(r"\b(censored|censoring|cnsr|alive|living|survived)\b")
_NEGATION = re.compile(r"\b(no|not|non|un)\b|uncens")


class Times(NamedTuple):
    time: Floats
    entry: Floats  # 0 for a row that is at risk from the start
    event: Mask
    weights: Floats


def validate_times(y: Any, weights: Floats, positive: bool) -> Times:
    """A row that is censored at its entry says nothing, and loses its weight.

    Unless the times must be `positive`, an event can be at 0, and so rows are at risk.
    """
    time, event, entry = _fields(y)
    time = as_numbers(_in_days(time), "The time in y")
    event = as_numbers(event, "The event in y")
    if time.shape != weights.shape:
        raise ValueError(f"X has {len(weights)} rows, and y has {time.size}.")
    entry = as_numbers(_in_days(entry), "The entry in y") + np.zeros(len(time))
    counted = (weights > 0) & ~(
        (time == entry) & (event == 0) & (positive | (time > 0))
    )
    if positive:
        require_rows(
            counted & ~((time > 0) & np.isfinite(time)),
            "The time in y is zero, negative, missing or infinite",
            "The model is for its logarithm. For an event at time 0, use half the "
            "smallest unit of time; drop the others.",
        )
    require_rows(
        counted & ~((time >= 0) & np.isfinite(time)),
        "The time in y is negative, missing or infinite",
        "Drop those rows.",
    )
    require_rows(
        counted & (event != 0) & (event != 1),
        "The event in y is neither 0 nor 1",
        "Use 1 or True for an event, and 0 or False for a censored time.",
    )
    require_rows(
        counted & ~(entry >= 0),
        "The entry in y is negative or missing",
        "Use 0 for a row that was at risk from the start.",
    )
    require_rows(
        counted & (entry > 0) & (entry >= time),
        "The entry in y is not before the time",
        "Both count from the same origin, such as birth or diagnosis. So the time is "
        "that of the exit, and not the length of the follow-up.",
    )
    time, entry = np.where(counted, time, 1), np.where(counted, entry, 0)
    return Times(time, entry, counted & (event == 1), weights * counted)


def validate_horizons(times: Any, name: str = "times") -> Floats:
    """The times at which survival is wanted, or is known."""
    times = _in_days(times)
    (_TIME | parameters.array_of(_TIME)).check(name, times)
    return np.array(times, dtype=float, ndmin=1)


def _in_days(values: Any) -> Any:
    """Durations become numbers of days. Anything else is left as it is."""
    given = np.asarray(values)
    if pd.api.types.infer_dtype(given.ravel()) not in ("timedelta", "timedelta64"):
        return values
    days = pd.to_timedelta(given.ravel()) / pd.Timedelta(days=1)
    return np.reshape(days.to_numpy(), given.shape)[()]


def time_grid(time: Floats, weights: Floats) -> Floats:
    """Quantiles, from the first time to the last."""
    time, weights = time[weights > 0], weights[weights > 0]
    ranks = np.linspace(-1, weights.sum(), _GRID_SIZE)
    return np.unique(order_statistics(time, weights, ranks))


def shown_families(table: Table) -> tuple[str, ...]:
    """Those that the events can tell apart. The others would only slow the chains.

    A skew needs events on both sides of the mode of the log times. So they must be
    common, or have died down long before most rows are censored. Rare events show only
    the lower tail, in which Laplace errors are Weibull's proportional hazards.
    Importances reshape the errors, and a skew would follow the heaviest rows.
    """
    logs, event, weights = np.log(table.others[0]), table.y == 0, table.weights
    may_skew = not table.reweighted
    share = np.average(event, weights=weights)
    if share < _RARE_EVENTS:
        return ("laplace",)
    if may_skew and share < _COMMON_EVENTS:
        center = np.average(logs, weights=weights * event)
        spread = np.sqrt(np.average((logs - center) ** 2, weights=weights * event))
        may_skew = np.average(logs, weights=weights * ~event) > center + 2 * spread
    return PAPER_FAMILIES if may_skew else ("normal", "laplace")


def tied_share(table: Table) -> float:
    """That of the events at their commonest time, or 0 if it is too small to matter."""
    time, weights = table.others[0], table.weights * (1 - table.y)
    most = np.bincount(np.unique(time, return_inverse=True)[1], weights).max()
    return most / weights.sum() if most >= max(_TIED_SHARE * weights.sum(), 10) else 0.0


def warn_of_tied_times(share: float, only_normal: bool) -> None:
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


def warn_of_hidden_effects(names: NDArray[np.object_]) -> None:
    if len(names):
        warn(
            f"Columns {listing(names)} are not selected, but the residuals show that "
            "they change the hazard. The errors follow the early events, as where some "
            "rows are cured. Use errors='normal'."
        )


def _fields(y: Any) -> tuple[Any, Any, Any]:
    """The time, the event and the entry."""
    structured = (y.dtype.names or ()) if isinstance(y, np.ndarray) else ()
    # In a pyarrow table, `columns` holds the data.
    given = list(structured or getattr(y, "column_names", getattr(y, "columns", ())))
    entry = y["entry"] if "entry" in given else 0
    names = [name for name in given if name not in ("entry", _ARROW_INDEX)]
    if "time" in names and "event" in names:
        _check_others(y, [name for name in names if name not in ("time", "event")])
        return y["time"], y["event"], entry
    flags = [name for name in structured if y.dtype[name].kind == "b"]
    if len(names) == 2 and len(flags) == 1 and flags[0] in names:
        _check_flag(flags[0])
        names.remove(flags[0])
        return y[names[0]], y[flags[0]], entry
    raise ValueError(
        "y must be a data frame with the columns 'time' and 'event', or a structured "
        "array of a boolean event and a time, as sksurv.util.Surv makes; got "
        f"{f'the columns {given}' if given else type(y).__name__}."
    )


def _words(name: Any) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()


def _check_others(y: Any, others: list[Any]) -> None:
    """Refuse what would change the model. Only text, such as an id, is harmless."""
    for name in others:
        if _ENTRY.search(_words(name)):
            raise ValueError(
                f"y has the column {name!r}, which may hold times of delayed entry. If "
                "so, name it 'entry', as ignoring it would bias the slopes. If every "
                "row was followed from time 0, pass only 'time' and 'event'."
            )
        if _OTHER.search(_words(name)):
            raise ValueError(
                f"y has the column {name!r}, which the model cannot use. Pass only "
                "'time', 'event' and any 'entry'. Weights go in sample_weight, and "
                "features in X."
            )
    kinds = {name: pd.api.types.infer_dtype(np.asarray(y[name])) for name in others}
    if unused := [name for name, kind in kinds.items() if kind != "string"]:
        warn(
            f"Columns {listing(unused)} of y are not used. If one holds times of "
            "delayed entry, name it 'entry', or the slopes are biased. Else pass only "
            "'time' and 'event'."
        )


def _check_flag(name: str) -> None:
    remedy = "The flag must be True for an event: invert it if need be, and name it "
    words = _words(name)
    negated = bool(_NEGATION.search(words))
    if "event" in words if negated else _NO_EVENT.search(words):
        raise ValueError(
            f"The flag in y is named {name!r}, as if True meant no event. {remedy}"
            "'event'."
        )
    if "cens" in words and not negated:  # Some of scikit-survival's data have it.
        warn(f"True in y's flag {name!r} is read as an event. {remedy}'event'.")


def concordance(times: Times, predicted: Floats) -> float:
    """Harrell's: the share of pairs in order, among those whose order is known.

    A censored row outlasts an event at the same time. Tied predictions count a half.
    """
    time, entry, event, weights = times
    # A late row is taken away again from the comparisons up to its entry.
    late = np.flatnonzero(entry)
    time, predicted = np.r_[time, entry[late]], np.r_[predicted, predicted[late]]
    event, weights = np.r_[event, late < 0], np.r_[weights, -weights[late]]
    # Each event is compared with the rows of higher rank.
    ranks = 2 * np.unique(time, return_inverse=True)[1] + ~event
    places = np.unique(predicted, return_inverse=True)[1]
    mass = weights * event
    known = mass @ _weight_above(ranks, np.zeros_like(ranks), weights)
    if known <= 1e-12 * mass.sum() ** 2:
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
