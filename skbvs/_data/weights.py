"""Sample weights: frequencies, which count rows, or importances, which are relative.

Importances are scaled to sum to the effective sample size, and are then frequencies to
all the code below the estimators. Throughout, `n_rows` is the length of an array, and
`n_samples` the sum of its weights.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skbvs._data.names import listing
from skbvs._data.validation import MIN_ROWS, as_numbers
from skbvs._data.warn import warn
from skbvs._kernels.arrays import blocks, evenly_spaced
from skbvs._typing import Floats, Integers

ROUNDING = 1e-6  # A weight, or a sum of weights, this near a whole number is one.
LEFT_OUT = 1e-24  # A row's weight is multiplied by this, so that it stays positive.

_IMPORTANCE_ADVICE = (
    "If they are survey, class or other relative weights, set weight_type='importance'."
)
_MAX_SAMPLES = 1e15  # Not far above this, adding a row no longer changes a float.
_NEGLIGIBLE = 1e-15  # A row this light is lost in rounding beside a single other.
# A respondent may stand for so many people. Measurements are not so often repeated.
_SURVEY_WEIGHTS, _SURVEY_ROWS = (30, 1e6), 30
_BLOCK_BYTES = 2**18  # Rows are copied a few at a time, to stay in the cache.


def min_rows(sample_weight: ArrayLike | None) -> int:
    """With weights it is their sum that must be large enough."""
    return MIN_ROWS if sample_weight is None else 1


def are_fractional(weights: Floats) -> bool:
    """Whether they cannot be counts of rows."""
    distances = np.abs(weights - np.rint(weights))
    return bool((distances > ROUNDING * np.minimum(weights, 1)).any())


def as_frequencies(weights: Floats) -> Floats:
    with np.errstate(over="ignore"):
        n_samples = weights.sum()
    if not MIN_ROWS - ROUNDING <= n_samples <= _MAX_SAMPLES:
        bound = (
            f"a minimum of {MIN_ROWS} is required"
            if n_samples < MIN_ROWS
            else f"at most {_MAX_SAMPLES:g} can be counted"
        )
        raise ValueError(
            f"The weights in sample_weight count rows, and sum to {n_samples:g}, while "
            f"{bound}. {_IMPORTANCE_ADVICE}"
        )
    return np.where(weights < _NEGLIGIBLE, 0, weights)


def as_importances(weights: Floats) -> Floats:
    """Scale them to sum to Kish's effective sample size, (sum w)^2 / sum(w^2)."""
    if (n_rows := np.count_nonzero(weights)) < MIN_ROWS:
        raise ValueError(
            f"sample_weight is above zero in {n_rows} rows, while a minimum of "
            f"{MIN_ROWS} is required. If it counts rows, set weight_type='frequency'."
        )
    # In single precision, the ratios keep no trace of the weights' unit.
    ratios = (weights / weights.max()).astype(np.float32).astype(np.float64)
    ratios[ratios < _NEGLIGIBLE] = 0
    n_samples = math.fsum(ratios) ** 2 / math.fsum(ratios**2)
    if n_samples < MIN_ROWS - ROUNDING:
        heaviest = listing(np.flatnonzero(ratios > 0.1), quote=False)
        warn(
            f"Rows {heaviest} hold so much of sample_weight that the effective sample "
            f"size is {n_samples:.1f}. The fit counts {MIN_ROWS} rows, and can learn "
            "next to nothing. Cap the largest weights."
        )
    return with_sum(ratios, n_samples)


def with_sum(weights: Floats, n_samples: float) -> Floats:
    """An exact sum does not depend on the order of the rows, nor on zeros."""
    return weights * (max(n_samples, MIN_ROWS) / math.fsum(weights))


def warn_of_rounded_weights(X: Floats, weights: Floats, advice: str) -> None:
    """Whole numbers are read as frequencies, which a survey's weights are not."""
    low, high = _SURVEY_WEIGHTS
    if weights.max() < low:
        return
    rows = np.flatnonzero(weights)
    typical = np.median(weights[rows])
    if (
        len(rows) < _SURVEY_ROWS
        or not low <= typical < high
        or not np.ptp(weights[rows])
    ):
        return
    sample = np.sort(X[rows[evenly_spaced(len(rows), 200)], :], axis=0)
    if np.mean(sample[1:] != sample[:-1], axis=0).max() > 0.9:  # It is a measurement.
        warn(
            f"sample_weight holds whole numbers, so {len(rows):,} rows count as "
            f"{weights.sum():,.0f}, and the fit is as sure as that many would make it. "
            f"{_IMPORTANCE_ADVICE} If they do count rows, set weight_type='frequency'."
            + advice
        )


def validate_weights(sample_weight: ArrayLike | None, n_rows: int) -> Floats:
    """A new array, with a finite weight that is not negative for each row."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = as_numbers(sample_weight, "sample_weight")
    if weights.shape not in ((), (n_rows,)):
        raise ValueError(
            f"sample_weight must be one number, or have shape ({n_rows},) with a "
            f"weight for each row of X; got shape {weights.shape}."
        )
    for fault, faulty in [
        ("NaN or infinite", ~np.isfinite(weights)),
        ("negative", weights < 0),
    ]:
        if faulty.any():
            rows = listing(np.flatnonzero(faulty), quote=False)
            raise ValueError(
                f"sample_weight is {fault}{f' in rows {rows}' if faulty.ndim else ''}. "
                "Give a weight of 0 to leave a row out."
            )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row, so no row is left.")
    return np.full(n_rows, weights)


def scoring_weights(sample_weight: ArrayLike | None, n_rows: int) -> Floats:
    """Of any sum, in a unit in which that cannot overflow."""
    weights = validate_weights(sample_weight, n_rows)
    return weights / weights.max()


def merge_rows(X: Floats, y: Floats, weights: Floats) -> tuple[Integers, Floats]:
    """The distinct rows that have any weight, sorted by y and X; and their weights.

    The result is the same for whole weights as for repeated rows, in any order.
    """
    rows = np.flatnonzero(weights)
    rows = rows[np.argsort(y[rows])]
    repeats = np.append(False, y[rows[1:]] == y[rows[:-1]])
    tied = np.flatnonzero(repeats | np.roll(repeats, -1))
    if len(tied):
        keys = _sort_keys(X, y, rows[tied])
        order = np.argsort(keys, kind="stable")
        rows[tied] = rows[tied[order]]
        for block in blocks(len(order) - 1, _BLOCK_BYTES // keys.itemsize + 1):
            repeats[tied[1:][block]] = keys[order[1:][block]] == keys[order[block]]
    starts = np.flatnonzero(~repeats)
    return rows[starts], np.add.reduceat(weights[rows], starts)


def _sort_keys(X: Floats, y: Floats, rows: NDArray[np.intp]) -> NDArray[np.void]:
    """A string of bytes for each row, which sorts as its numbers do.

    One sort then serves for any number of columns, and since the order is that of the
    numbers, neither the units of a column nor constant columns change it.
    """
    keys = np.empty((len(rows), X.shape[1] + 1), dtype=">i8")
    for block in blocks(len(rows), _BLOCK_BYTES // keys[0].nbytes + 1):
        # Adding zero turns -0.0 into 0.0.
        bits = (np.column_stack([y[rows[block]], X[rows[block]]]) + 0.0).view(np.int64)
        # Flip the sign bit of a positive number, and every bit of a negative one.
        keys[block] = bits ^ ((bits >> 63) | np.iinfo(np.int64).min)
    return keys.view(f"V{keys[0].nbytes}").ravel()
