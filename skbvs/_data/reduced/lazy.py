"""Dask arrays and frames. Dask is optional, and is imported only if one is met."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skbvs._data.memory import require_memory

_COPIES = 3  # of X, which every fit holds at once
_REMEDY = (
    "TwoPieceBVS(errors='normal') fits numeric, complete Dask data where they lie. For "
    "any other model, fit a sample of the rows."
)

Method = TypeVar("Method", bound=Callable[..., Any])


class NeedsRowsError(Exception):
    """Says what keeps Dask data from being reduced where they lie."""


def is_lazy_frame(X: Any) -> bool:
    return isinstance(X, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ()))


def is_lazy(X: Any) -> bool:
    """Whether it is a Dask table: a frame, or an array of two dimensions."""
    array = getattr(sys.modules.get("dask.array"), "Array", ())
    return is_lazy_frame(X) or (isinstance(X, array) and X.ndim == 2)


def collect(X: Any, reason: str = "", remedy: str = _REMEDY) -> Any:
    """Bring a Dask table into memory, if there is room. Anything else is returned."""
    if not is_lazy(X):
        return X
    n_rows, n_columns = (len(X), X.shape[1]) if is_lazy_frame(X) else measured(X).shape
    require_memory(
        float(_COPIES * n_rows * n_columns),
        f"{reason} Working on Dask data of {n_rows:,} rows by {n_columns:,} columns in "
        "this process".lstrip(),
        remedy,
    )
    return X.compute()


def measured(array: Any) -> Any:
    """With known chunk sizes, which may take a pass over the rows to find."""
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def map_chunks(function: Callable[..., Any], X: Any, *arguments: Any) -> list[Any]:
    """A task for each chunk of rows of a Dask table, with all their columns."""
    from dask import delayed

    shared = [delayed(argument, traverse=False) for argument in arguments]
    chunks = X.to_delayed()
    if not is_lazy_frame(X):
        chunks = [row[0] if len(row) == 1 else _joined(list(row)) for row in chunks]
    return [delayed(function)(chunk, *shared) for chunk in chunks]


def _joined(parts: list[Any]) -> Any:
    from dask import delayed

    return delayed(np.concatenate)(parts, axis=1)


def on_workers(method: Method) -> Method:
    """Let a method that predicts row by row go to the chunks of a Dask table."""

    @wraps(method)
    def wrapper(self: Any, X: Any, *arguments: Any, **options: Any) -> Any:
        if not is_lazy(X):
            return method(self, X, *arguments, **options)
        from dask import compute

        check_is_fitted(self)
        tasks = map_chunks(_call, X, self, method, arguments, options)
        parts = [part for part in compute(*tasks) if part is not None]
        if not parts:
            raise ValueError("X has no rows to predict.")
        if isinstance(parts[0], tuple):
            return tuple(map(np.concatenate, zip(*parts, strict=True)))
        return np.concatenate(parts)

    return cast(Method, wrapper)


def _call(rows: Any, model: Any, method: Any, arguments: tuple, options: dict) -> Any:
    return method(model, rows, *arguments, **options) if rows.shape[0] else None
