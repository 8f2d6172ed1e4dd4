"""Turn what users bring into float arrays, or say which columns are at fault."""

from datetime import date, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from skbvs._data.names import feature_names, listing
from skbvs._data.reduced.lazy import collect
from skbvs._data.sparse_table import SparseTable, as_cells
from skbvs._typing import Floats, Mask

MIN_ROWS = 3
_OPTIONS = {"accept_sparse": "csr", "dtype": np.float64, "ensure_all_finite": False}
_NOT_NUMBERS = str, bytes, date, timedelta, np.datetime64, np.timedelta64


def validate_training_data(
    estimator: BaseEstimator, X: ArrayLike, y: ArrayLike, min_rows: int = MIN_ROWS
) -> tuple[Floats, Floats]:
    if y is not None and is_text(np.asarray(y).ravel()):
        raise ValueError("y holds text or categories, and a regression needs numbers.")
    features, target = validate_data(
        estimator, X, y, y_numeric=True, ensure_min_samples=min_rows, **_OPTIONS
    )
    target = np.asarray(target, dtype=np.float64)
    if not np.isfinite(target).all():  # None in a list gets past scikit-learn
        raise ValueError("y contains NaN or infinity. Drop those rows.")
    return _finite_and_dense(estimator, features), target


def validate_labelled_data(
    estimator: BaseEstimator, X: ArrayLike, y: ArrayLike, min_rows: int
) -> tuple[Floats, NDArray]:
    features, labels = validate_data(
        estimator, X, y, ensure_min_samples=min_rows, **_OPTIONS
    )
    return _finite_and_dense(estimator, features), as_labels(labels)


def as_labels(labels: NDArray) -> NDArray:
    """Numbers or booleans that are held as objects get their own type."""
    if labels.dtype == object and all(isinstance(x, Real | np.bool_) for x in labels):
        return np.array(labels.tolist())
    return labels


def require_rows(faulty: Mask, fault: str, remedy: str) -> None:
    if faulty.any():
        rows = listing(np.flatnonzero(faulty), quote=False)
        raise ValueError(f"{fault} in rows {rows}. {remedy}")


def as_numbers(values: ArrayLike, name: str) -> Floats:
    """A new array, in which whatever was missing is NaN."""
    try:
        given = np.asarray(values)
        if given.dtype.kind == "c" or is_text(given.ravel()):
            raise TypeError
        if given.dtype == object:  # NumPy cannot convert the missing values of pandas.
            given = np.where(pd.isna(given), np.nan, given)
        return given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"{name} must hold a real number for each row, and not text, dates or "
            "other objects."
        ) from None


def validate_features(
    estimator: BaseEstimator,
    X: ArrayLike,
    reset: bool = False,
    allow_nan: bool = True,
    **options: int,
) -> Floats:
    X = validate_data(estimator, collect(X), reset=reset, **_OPTIONS, **options)
    return _finite_and_dense(estimator, X, allow_nan)


def _finite_and_dense(estimator: BaseEstimator, X: Any, allow_nan: bool = True) -> Any:
    """But a large sparse X stays so, for an estimator that `_takes_sparse`."""
    if sparse.issparse(X):
        X = as_cells(X, getattr(estimator, "_takes_sparse", False))
        if isinstance(X, SparseTable):
            return X
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(X.sum()):  # which is quicker than a look at each column
            return X
    faulty = (np.isinf(X) if allow_nan else ~np.isfinite(X)).any(axis=0)
    if faulty.any():
        names = listing(feature_names(estimator)[faulty])
        if allow_nan:
            raise ValueError(
                f"X contains infinity in columns {names}. Replace it by NaN, which "
                "stands for a missing value."
            )
        raise ValueError(
            f"X contains NaN or infinity in columns {names}. Put "
            "sklearn.impute.IterativeImputer before this estimator in a Pipeline "
            "(after replacing infinity by NaN), or drop those rows. Filling with the "
            "mean would let a correlated column with no effect be selected."
        )
    return X


def is_text(values: NDArray) -> bool:
    """Text, dates or durations: NumPy would turn some of them into numbers."""
    if values.dtype != object:
        return values.dtype.kind in "SUTMm"
    return any(isinstance(value, _NOT_NUMBERS) for value in values)
