"""Read ordered categories, and text with two values, as numbers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from skbvs._data.encoding.frames import (
    Factor,
    Label,
    factor_of_numbers,
    label_key,
    take_factors,
)
from skbvs._data.names import feature_names, listing
from skbvs._data.validation import MIN_ROWS, validate_features
from skbvs._typing import Floats

Levels = dict[int, list[Label]]  # for each column of labels, those in their order


def read_table(
    estimator: BaseEstimator, X: ArrayLike, allow_nan: bool
) -> tuple[Floats, Levels]:
    """The rows of a fit, whose columns the estimator learns."""
    X, factors = take_factors(X)
    values = _validate(
        estimator,
        X,
        factors,
        allow_nan,
        reset=True,
        ensure_min_samples=MIN_ROWS,
        ensure_min_features=2,
    )
    names = feature_names(estimator)
    levels = {j: _levels(factor) for j, factor in factors.items()}
    if faulty := [
        j for j, f in factors.items() if len(levels[j]) > 2 and not f.ordered
    ]:
        raise ValueError(
            f"X has text or categories in columns {listing(names[faulty])}, with more "
            "than two values and no order. If they have an order, declare it with "
            "pandas.Categorical(column, categories, ordered=True). If not, use "
            "sklearn.preprocessing.OneHotEncoder(drop='first') in a ColumnTransformer."
        )
    return _encode(values, factors, levels, names, allow_nan), levels


def read_new_rows(
    estimator: BaseEstimator, X: ArrayLike, levels: Levels, allow_nan: bool
) -> Floats:
    X, factors = take_factors(X)
    values = _validate(estimator, X, factors, allow_nan)
    names = feature_names(estimator)
    if faulty := [j for j, f in factors.items() if j not in levels and f.labels]:
        raise ValueError(
            f"X has text or categories in columns {listing(names[faulty])}, where the "
            "first data had numbers."
        )
    for j in levels.keys() - factors.keys():
        factors[j] = factor_of_numbers(values[:, j])
    return _encode(values, factors, levels, names, allow_nan)


def _validate(
    estimator: BaseEstimator,
    X: Any,
    factors: dict[int, Factor],
    allow_nan: bool,
    **options: Any,
) -> Floats:
    """The factors' columns are NaN for now."""
    return validate_features(
        estimator, X, allow_nan=allow_nan or bool(factors), **options
    )


def _levels(factor: Factor) -> list[Label]:
    """Categories without an order count only if they occur, or are but two."""
    if factor.ordered or len(factor.labels) <= 2:
        return factor.labels
    return [factor.labels[code] for code in np.unique(factor.codes) if code >= 0]


def _numbers(levels: list[Label]) -> Floats:
    """The levels themselves if they are increasing numbers, or else their places."""
    if not any(isinstance(level, str) for level in levels):
        numbers = np.array(levels, dtype=float)
        if np.isfinite(numbers).all() and (np.diff(numbers) > 0).all():
            return numbers
    return np.arange(len(levels), dtype=float)


def _encode(
    values: Floats,
    factors: dict[int, Factor],
    levels: Levels,
    names: NDArray[np.object_],
    allow_nan: bool,
) -> Floats:
    if not factors:
        return values
    values = values.copy()
    for j, known in levels.items():
        codes, labels = factors[j][:2]
        number = dict(zip(map(label_key, known), _numbers(known), strict=True))
        used = [labels[code] for code in np.unique(codes) if code >= 0]
        if unknown := [label for label in used if label_key(label) not in number]:
            raise ValueError(
                f"Column {listing([names[j]])} has the values {listing(unknown)}, but "
                f"its levels are {listing(known)}."
            )
        numbers = [number.get(label_key(label), np.nan) for label in labels]
        values[:, j] = np.array([*numbers, np.nan])[codes]
    if not allow_nan and (faulty := np.isnan(values).any(axis=0)).any():
        raise ValueError(
            f"X contains missing values in columns {listing(names[faulty])}, which "
            "only method='joint' takes."
        )
    return values
