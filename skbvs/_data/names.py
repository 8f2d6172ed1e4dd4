"""The names of the features: in arguments, in tables and in messages."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from skbvs._typing import Integers


def feature_names(estimator: BaseEstimator) -> NDArray[np.object_]:
    if hasattr(estimator, "feature_names_in_"):
        return estimator.feature_names_in_
    return np.array([f"x{j}" for j in range(estimator.n_features_in_)], dtype=object)


def parameter_label(name: str, features: NDArray[np.object_]) -> str:
    """In a table that also lists features, a parameter gives way to their names."""
    while name in features:
        name += "_"
    return name


def listing(names: Iterable[Any], most: int = 10, quote: bool = True) -> str:
    """Names for a message."""
    quoted = [repr(str(name)) if quote else str(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def positions(items: Iterable, names: NDArray[np.object_], parameter: str) -> Integers:
    """Of columns that are given by index or by name."""
    items = list(items)
    position = {name: j for j, name in enumerate(names)} if items else {}
    found = [
        position.get(item, len(names)) if isinstance(item, str) else int(item)
        for item in items
    ]
    if unknown := [i for i, j in zip(items, found, strict=True) if j >= len(names)]:
        hint = " In a Pipeline, set_output(transform='pandas') keeps the names of X."
        raise ValueError(
            f"{parameter} must hold column names, or indices below {len(names)}; "
            f"got {listing(unknown)}.{hint * (names[0] == 'x0')}"
        )
    return np.array(found, dtype=int)
