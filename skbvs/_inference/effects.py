"""One feature's contribution to the linear predictor."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from skbvs._data.encoding.encoder import Encoder
from skbvs._data.encoding.frames import factor_of_labels
from skbvs._data.encoding.imputer import Imputer
from skbvs._data.validation import as_numbers, listing
from skbvs._kernels.arrays import blocks
from skbvs._typing import Floats

_GRID = 101
_BLOCK = 128  # values at a time, against all the draws


def effect_table(
    encoder: Encoder,
    imputer: Imputer,
    feature: int,
    values: ArrayLike | None,
    coef: Floats,
    draws: Floats,
    level: float,
) -> pd.DataFrame:
    """`coef` and `draws` are those of the feature's columns."""
    if values is not None and np.ndim(values) != 1:
        raise ValueError(f"values must be a list; got {values!r}.")
    rows_of = _level_rows if feature in encoder.levels else _line_rows
    shown, X = rows_of(encoder, imputer, feature, values)
    ends, tails = np.empty((2, len(X))), [(1 - level) / 2, (1 + level) / 2]
    for rows in blocks(len(X), _BLOCK):
        ends[:, rows] = np.quantile(X[rows] @ draws.T, tails, axis=1)
    return pd.DataFrame(
        {"value": shown, "mean": X @ coef, "low": ends[0], "high": ends[1]}
    )


def unknown_level_errors(
    X: Floats, encoder: Encoder, imputer: Imputer, coef: sparse.csr_array
) -> Floats:
    """For each encoded row, the standard deviation of the effects of its new levels.

    A new level differs from the mean of k others with (k + 1) / (k - 1) times their
    mean squared deviation.
    """
    errors = np.zeros(len(X))
    for feature, levels in encoder.levels.items():
        columns, k = encoder.columns_of(feature), len(levels)
        unknown = np.isnan(X[:, columns.start])
        if k > 1 and unknown.any():
            effects = coef[:, columns].toarray()
            effects -= effects @ imputer.means[columns, None]
            size = np.hypot.reduce(effects.ravel()) / np.sqrt(effects.size)
            errors = np.hypot(errors, unknown * size * np.sqrt((k + 1) / (k - 1)))
    return errors


def _level_rows(
    encoder: Encoder, imputer: Imputer, feature: int, values: ArrayLike | None
) -> tuple[pd.Series, Floats]:
    levels = encoder.levels[feature]
    named = [np.nan if level is None else level for level in levels]
    shown = pd.Series(np.array(named if values is None else values, dtype=object))
    places = encoder.places(feature, factor_of_labels(shown, "values"))
    if (places < 0).any():
        raise ValueError(
            f"values must be among the levels of the feature, {listing(named)}; got "
            f"{listing(shown[places < 0])}."
        )
    shares = imputer.means[encoder.columns_of(feature)]
    return shown, (places[:, None] == np.arange(len(shares))) - shares


def _line_rows(
    encoder: Encoder, imputer: Imputer, feature: int, values: ArrayLike | None
) -> tuple[Floats, Floats]:
    """A missing value is filled with the mean, and has its indicator's effect."""
    columns = encoder.columns_of(feature)
    line = columns.start
    if values is None:
        steps = np.linspace(0, 1, _GRID)
        low, high = imputer.low[line], imputer.high[line]
        values = np.unique(((1 - steps) * low + steps * high).clip(low, high))
    shown = as_numbers(values, "values")
    if np.isinf(shown).any():
        raise ValueError("values must be finite, or NaN for a missing value.")
    missing = np.isnan(shown)
    X = np.column_stack([np.where(missing, 0, shown - imputer.means[line]), missing])
    return shown, X[:, : columns.stop - line]
