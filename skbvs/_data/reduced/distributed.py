"""Reduce a Dask table to its moments, on the cluster that holds it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skbvs._data.memory import require_memory
from skbvs._data.names import listing
from skbvs._data.reduced import sums
from skbvs._data.reduced.lazy import (
    NeedsRowsError,
    is_lazy_frame,
    map_chunks,
    measured,
)
from skbvs._data.reduced.moments import Moments, square_root
from skbvs._data.reduced.sums import Faults, FullFit, ResidualSums, Totals
from skbvs._data.validation import as_numbers
from skbvs._data.weights import validate_weights
from skbvs._typing import Floats

_FAN_IN = 8  # results that one task merges
_ROWS_PER_COLUMN = 2  # With fewer, the products are hardly smaller than the rows.


class RemoteRows:
    """X, y and the weights side by side, in the chunks of X."""

    def __init__(
        self, X: Any, y: Any, sample_weight: Any, names: NDArray[np.object_]
    ) -> None:
        import dask.array as da

        self._names = names
        X = _features(X, names)
        _require_tall(*X.shape)
        require_memory(
            8.0 * X.shape[1] ** 2,
            f"Reducing Dask data to the products of {X.shape[1]:,} columns",
            "Use fewer columns.",
        )
        if sample_weight is None or np.isscalar(sample_weight):
            weight = validate_weights(sample_weight, 1)[0]
            sample_weight = da.full(len(X), weight, chunks=X.chunks[:1])
        columns = _column(y, "y", X), _column(sample_weight, "sample_weight", X)
        self._table = da.concatenate([X, *columns], axis=1)

    def totals(self) -> Totals:
        found = _gather(map_chunks(sums.first_pass, self._table), sums.merge_totals)
        if found is None:
            raise ValueError("sample_weight is zero in every row, so no row is left.")
        if isinstance(found, Faults):
            raise _explained(found, self._names)
        _require_tall(found.n_rows, len(self._names))
        return found

    def residual_sums(self, fit: FullFit) -> ResidualSums:
        tasks = map_chunks(sums.second_pass, self._table, fit)
        return _gather(tasks, sums.merge_residual_sums)


def standardized(totals: Totals) -> tuple[Floats, Floats]:
    """The deviations, with ddof = 0, and the correlations. A constant has zeros."""
    sizes = np.maximum(-totals.low, totals.high)
    # A column that varies in its last two bits is a constant that has been rounded.
    varies = totals.units > np.finfo(float).eps * sizes
    spreads = np.sqrt(totals.covariance.diagonal()) * varies
    inverses = 1 / np.where(spreads > 0, spreads, np.inf)
    return spreads * totals.units, totals.covariance * np.outer(inverses, inverses)


def moments_of(totals: Totals, n_samples: float, root: Floats | None = None) -> Moments:
    """`root` takes the place of that of the correlations."""
    deviations, correlations = standardized(totals)
    root = square_root(correlations)[0] if root is None else root
    deviations *= np.sqrt(n_samples / (n_samples - 1))
    return Moments(n_samples, totals.means, root * deviations)


def _features(X: Any, names: NDArray[np.object_]) -> Any:
    if not is_lazy_frame(X):
        if X.dtype.kind not in "biuf" or not isinstance(X._meta, np.ndarray):
            raise NeedsRowsError(
                "The chunks of X are not dense arrays of real numbers."
            )
        return measured(X)
    if faulty := [j for j, dtype in enumerate(X.dtypes) if not _is_real(dtype)]:
        raise NeedsRowsError(
            f"X has text, categories or dates in columns {listing(names[faulty])}, "
            "which must be dropped or turned into numbers before it can be reduced."
        )
    return X.astype(np.float64).to_dask_array(lengths=True)


def _is_real(dtype: Any) -> bool:
    return pd.api.types.is_numeric_dtype(dtype) and dtype.kind != "c"


def _column(values: Any, name: str, X: Any) -> Any:
    """It is matched with the rows of X by position, however it is chunked."""
    import dask
    import dask.array as da

    if values is None:
        raise ValueError("The fit requires y to be passed, but the target y is None.")
    if not dask.is_dask_collection(values):
        values = da.from_array(as_numbers(values, name), chunks=-1, name=False)
    elif not all(
        map(_is_real, values.dtypes if is_lazy_frame(values) else [values.dtype])
    ):
        raise NeedsRowsError(f"{name} does not have the type of a real number.")
    values = values.astype(np.float64)
    values = measured(
        values if isinstance(values, da.Array) else values.to_dask_array()
    )
    if values.shape not in [(len(X),), (len(X), 1)]:
        raise ValueError(
            f"{name} must have a number for each of the {len(X):,} rows of X; got "
            f"shape {values.shape}."
        )
    return (values[:, None] if values.ndim == 1 else values).rechunk((X.chunks[0], 1))


def _require_tall(n_rows: int, n_columns: int) -> None:
    if not n_columns or n_rows <= _ROWS_PER_COLUMN * n_columns:
        raise NeedsRowsError(
            f"X is reduced only if it has more than {_ROWS_PER_COLUMN} rows for each "
            "column."
        )


def _gather(tasks: list[Any], merge: Callable[[list[Any]], Any]) -> Any:
    """In a tree of a fixed shape, so that no scheduler changes the rounding."""
    from dask import delayed

    while len(tasks) > 1:
        starts = range(0, len(tasks), _FAN_IN)
        tasks = [delayed(merge)(tasks[start : start + _FAN_IN]) for start in starts]
    return tasks[0].compute()


def _explained(faults: Faults, names: NDArray[np.object_]) -> Exception:
    of_y, of_weights = (faults.missing | faults.infinite)[-2:]
    if of_y:
        return ValueError("y contains NaN or infinity. Drop those rows.")
    if of_weights:
        return ValueError(
            "sample_weight is negative, NaN or infinite in some rows. Give a weight of "
            "0 to leave a row out."
        )
    if faults.infinite.any():
        return ValueError(
            f"X contains infinity in columns {listing(names[faults.infinite[:-2]])}. "
            "Drop those rows."
        )
    return NeedsRowsError(
        f"X contains NaN in columns {listing(names[faults.missing[:-2]])}, which must "
        "be dropped or filled before it can be reduced."
    )
