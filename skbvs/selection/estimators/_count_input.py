"""Read counts and their exposures."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_consistent_length, column_or_1d

from skbvs._data.validation import as_numbers, require_rows
from skbvs._typing import Floats, Mask

_MAX_COUNT = 1e15  # Not far above this, a float cannot count.


def new_counts(y: ArrayLike, weights: Floats) -> Floats:
    counts = column_or_1d(as_numbers(y, "y"))
    check_consistent_length(weights, counts)
    counts = np.where(weights > 0, counts, 0)
    faulty = ~(np.isfinite(counts) & (counts >= 0))
    require_rows(faulty, "y is negative or not finite", "Drop them.")
    return counts


def with_exposure(y: Floats, sizes: Floats, weights: Floats) -> Mask:
    """A count of 0 with no exposure is certain, and so says nothing."""
    require_rows(
        (weights > 0) & (sizes == 0) & (y != 0),
        "exposure is not a positive number, while y is not 0,",
        "Nothing can be counted with no exposure: correct those rows, or drop them.",
    )
    return sizes > 0


def check_counts(y: Floats, weights: Floats) -> None:
    counted = weights > 0
    require_rows(counted & (y < 0), "y is negative", "Counts must be 0 or more.")
    require_rows(
        counted & (y > _MAX_COUNT),
        f"y is above {_MAX_COUNT:g}",
        "Use TwoPieceBVS on its logarithm.",
    )
    if not weights.any() or not (
        np.average(y, weights=weights / weights.max()) > 1 / _MAX_COUNT
    ):
        raise ValueError("y is 0 in every row, so there is no rate to estimate.")


def validate_exposure(exposure: ArrayLike | None, weights: Floats) -> Floats:
    values = as_numbers(1.0 if exposure is None else exposure, "exposure")
    if values.shape not in ((), weights.shape):
        raise ValueError(
            f"exposure must be one number, or have shape {weights.shape} with one for "
            f"each row of X; got shape {values.shape}."
        )
    values = np.where(weights > 0, values, 1)
    require_rows(
        ~((values >= 1e-100) & (values <= 1e100) | (values == 0)),
        "exposure is not a positive number from 1e-100 to 1e100, nor 0,",
        "Drop those rows.",
    )
    return values
