"""What each parameter may be, and the error when it is not."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Allowed:
    """A set of values, with words for it. Sets combine with `|`."""

    description: str
    contains: Callable[[Any], bool]

    def __or__(self, other: "Allowed") -> "Allowed":
        return Allowed(
            f"{self.description} or {other.description}",
            lambda value: self.contains(value) or other.contains(value),
        )

    def check(self, name: str, value: Any) -> None:
        if not self.contains(value):
            raise ValueError(f"{name} must be {self.description}; got {value!r}.")


def check_parameters(allowed: Mapping[str, Allowed], values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        if name in allowed:
            allowed[name].check(name, value)


def one_of(*options: str) -> Allowed:
    listed = ", ".join(map(repr, options))
    return Allowed(
        f"one of {listed}" if len(options) > 1 else listed,
        lambda value: isinstance(value, str) and value in options,
    )


def number(description: str, holds: Callable[[Any], bool]) -> Allowed:
    return Allowed(
        description,
        lambda value: _is_a(Real, value) and _is_finite(value) and holds(value),
    )


def integer(description: str, holds: Callable[[Any], bool]) -> Allowed:
    return Allowed(description, lambda value: _is_a(Integral, value) and holds(value))


def _is_a(kind: type, value: Any) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _is_finite(value: float) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # An integer can lie beyond every float.
        return False


def array_of(item: Allowed, ndim: int = 1) -> Allowed:
    def contains(value: Any) -> bool:
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size:
            # The numbers that are allowed always form an interval.
            ends = value.min(), value.max()
            return value.ndim == ndim and all(map(item.contains, ends))
        items = np.asarray(value, dtype=object)
        return items.ndim == ndim and all(map(item.contains, items.flat))

    kind = "list" if ndim == 1 else "matrix"
    return Allowed(f"a {kind} in which each item is {item.description}", contains)


NONE = Allowed("None", lambda value: value is None)
AUTO = one_of("auto")
BOOLEAN = Allowed("True or False", lambda value: isinstance(value, bool | np.bool_))
COUNT = integer("a positive integer", lambda x: x > 0)
INDEX = integer("a non-negative integer", lambda x: x >= 0)
POSITIVE = number("a positive number", lambda x: x > 0)
# For scales on standardised data: further out, their squares and products overflow.
MODERATE = number("a number from 1e-30 to 1e30", lambda x: 1e-30 <= x <= 1e30)
PROBABILITY = number("a number from 0 to 1", lambda x: 0 <= x <= 1)
FRACTION = number("a number strictly between 0 and 1", lambda x: 0 < x < 1)
FRACTIONS = FRACTION | array_of(FRACTION)
QUANTILE = number("a number from 1e-6 to 1 - 1e-6", lambda x: 1e-6 <= x <= 1 - 1e-6)
COLUMN = INDEX | Allowed("a column name", lambda value: isinstance(value, str))
RANDOM_STATE = (
    NONE
    | INDEX
    | Allowed(
        "a NumPy RandomState or Generator",
        lambda value: isinstance(value, np.random.RandomState | np.random.Generator),
    )
)

# Parameters that mean the same in every estimator that has them.
COMMON = {
    "categorical_features": one_of("from_dtype")
    | NONE
    | array_of(COLUMN)
    | array_of(BOOLEAN),
    "fit_intercept": BOOLEAN,
    "threshold": PROBABILITY,
    "keep": one_of("probable", "sets"),
    "sandwich": AUTO | BOOLEAN,
    "weight_type": one_of("auto", "frequency", "importance"),
    "n_jobs": NONE | integer("a non-zero integer", lambda x: x != 0),
    "random_state": RANDOM_STATE,
    "verbose": BOOLEAN | INDEX,
}
