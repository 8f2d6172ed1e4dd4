"""Take the text and the categories out of a table, whichever library holds it."""

from collections.abc import Collection, Iterable
from datetime import date, time, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skbvs._data.names import listing
from skbvs._data.reduced.lazy import collect
from skbvs._data.validation import as_numbers, is_text
from skbvs._typing import Floats, Integers

Label = str | int | float

_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")
_DATES = date, time, timedelta, np.datetime64, np.timedelta64, pd.Period


class Factor(NamedTuple):
    """A column of labels."""

    codes: Integers  # for each row its place in `labels`, or -1 if it is missing
    labels: list[Label]
    ordered: bool
    declared: bool  # whether the user has said that these are categories


def take_factors(
    X: Any, labelled: Collection[int | str] = ()
) -> tuple[Any, dict[int, Factor]]:
    """A table of numbers with the same names, and NaN in place of each factor.

    Dates are refused, except in the columns that are `labelled`, by index or by name.
    """
    X = collect(X)
    others = _other_columns(X)
    if not others:
        return X, {}
    table, factors = _as_pandas(X, others), {}
    for j, column in others.items():
        if _holds_numbers(column):
            table.isetitem(j, as_numbers(column, "X"))
        else:
            name = table.columns[j] if _is_named(X) else f"x{j}"
            dates = j in labelled or (isinstance(name, str) and name in labelled)
            factors[j] = factor_of_labels(column, name, dates)
            table.isetitem(j, np.full(len(table), np.nan))
    return table, factors


def raw_columns(X: Any) -> pd.DataFrame | None:
    """A table with each column's own type; or None if it has only numbers."""
    others = _other_columns(X)
    if not (others and _is_named(X)):
        return None
    table = _as_pandas(X, others)
    for j, column in others.items():
        table.isetitem(j, as_numbers(column, "X") if _holds_numbers(column) else column)
    return table


def as_array(table: pd.DataFrame) -> NDArray:
    """Of numbers if it can be, or else of objects. A missing cell is NaN."""
    if _other_columns(table):
        return table.astype(object).where(table.notna(), np.nan).to_numpy()
    return table.to_numpy(float, na_value=np.nan)


def factor_of_labels(column: pd.Series, name: Any, dates: bool = False) -> Factor:
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.array.__arrow_array__().to_pandas()
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = column.array
        return _factor(values.codes, values.categories, values.ordered, declared=True)
    try:
        codes, labels = pd.factorize(column)
    except TypeError:
        raise ValueError(
            f"Column {listing([name])} holds lists or other objects, and not numbers "
            "or labels. Drop it, or spread it over several columns."
        ) from None
    labels = labels.tolist()
    dated = column.dtype.kind in "Mm" or any(isinstance(x, _DATES) for x in labels)
    if dated and not dates:
        refuse_dates(name)
    return _factor(codes, labels, ordered=False, declared=False)


def factor_of_numbers(values: Floats) -> Factor:
    codes, labels = pd.factorize(values)
    return _factor(codes, labels, ordered=False, declared=True)


def label_key(label: Label) -> str:
    """Labels with one key are one level, so 3, 3.0 and "3" are."""
    return str(int(label) if isinstance(label, bool) else label)


def refuse_dates(name: Any) -> None:
    raise ValueError(
        f"X has dates or times in column {listing([name])}. Replace them by what may "
        "matter: a number, such as the days since a start, or a category, such as the "
        "month."
    )


def _is_named(X: Any) -> bool:
    return not isinstance(X, np.ndarray | list | tuple)


def _other_columns(X: Any) -> dict[int, pd.Series]:
    """Those whose type is not numeric."""
    if isinstance(X, pd.DataFrame):
        dtypes = X.dtypes.tolist()
        others = {t for t in set(dtypes) if not pd.api.types.is_numeric_dtype(t)}
        return {j: X.iloc[:, j] for j, t in enumerate(dtypes) if t in others}
    if hasattr(X, "collect_schema") and hasattr(X, "to_series"):  # polars
        return {
            j: _from_polars(X.to_series(j))
            for j, dtype in enumerate(X.dtypes)
            if not (dtype.is_numeric() or dtype.to_python() is bool)
        }
    if hasattr(X, "column_names") and hasattr(X, "schema"):  # pyarrow
        return {
            j: X.column(j).to_pandas()
            for j, field in enumerate(X.schema)
            if not _is_arrow_number(field.type)
        }
    if _is_named(X):
        return {}
    values = X if isinstance(X, np.ndarray) else np.array(X, dtype=object)
    if values.ndim != 2 or values.dtype.kind in "biufc":
        return {}
    return {
        j: pd.Series(column)
        for j, column in enumerate(np.asarray(values).T)
        if is_text(column) or pd.isna(column).any()
    }


def _as_pandas(X: Any, skipped: Iterable[int]) -> pd.DataFrame:
    """A table whose columns can be replaced with no change to the user's."""
    if isinstance(X, pd.DataFrame):
        return X.copy(deep=False)
    if not _is_named(X):
        return pd.DataFrame(np.array(X, dtype=object), dtype=object)
    names = X.column_names if hasattr(X, "column_names") else X.columns
    column = X.column if hasattr(X, "column_names") else X.to_series
    numbers = np.zeros((len(names), len(X)))
    for j in set(range(len(names))).difference(skipped):
        numbers[j] = as_numbers(column(j), "X")
    return pd.DataFrame(numbers.T, columns=names)


def _from_polars(column: Any) -> pd.Series:
    kind = column.dtype.base_type().__name__
    if kind == "Enum":
        levels = column.dtype.categories.to_list()
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=True))
    dtype = "category" if kind == "Categorical" else object
    return pd.Series(column.to_list(), dtype=dtype)


def _is_arrow_number(dtype: Any) -> bool:
    from pyarrow import types

    kinds = types.is_integer, types.is_floating, types.is_decimal, types.is_boolean
    return types.is_null(dtype) or any(is_kind(dtype) for is_kind in kinds)


def _holds_numbers(column: pd.Series) -> bool:
    return column.dtype == object and (
        pd.api.types.infer_dtype(column) in _NUMBERS
        or pd.api.types.infer_dtype(column.dropna()) in _NUMBERS
    )


def _factor(codes: Integers, found: Any, ordered: bool, declared: bool) -> Factor:
    """With plain labels, which are sorted unless they have an order of their own."""
    found = [_plain(label) for label in found]
    by_key = {label_key(label): label for label in found if str(label).strip()}
    labels = list(by_key.values())
    if not ordered:
        labels.sort(key=lambda label: (isinstance(label, str), label))
    place = {label_key(label): code for code, label in enumerate(labels)}
    recoded = np.array([*(place.get(label_key(label), -1) for label in found), -1])
    return Factor(recoded[codes], labels, ordered, declared)


def _plain(label: Any) -> Label:
    """Of a built-in type, so that a pickle needs no other."""
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    if type(label) is float and label.is_integer() and abs(label) < 2**63:
        return int(label)
    return label if type(label) in (str, int, float, bool) else str(label)
