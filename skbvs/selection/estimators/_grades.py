"""Find the order of the labels of grades."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skbvs._data.names import listing

_MAX_GRADES, _MAX_FRACTIONS = 1000, 20
# scikit-learn's own checks give every classifier such labels.
_WORDS = "zero one two three four five six seven eight nine ten"
_NUMBERS = {word: number for number, word in enumerate(_WORDS.split())}


def in_order(classes: NDArray, y: Any) -> NDArray:
    """The `classes`, from the lowest grade up. `y` is as the user gave it."""
    if (declared := _declared_order(y)) is not None:
        return classes[np.argsort(pd.Index(declared).get_indexer(classes))]
    if classes.dtype.kind in "OUS":
        spelt = [_NUMBERS.get(str(label).lower(), str(label)) for label in classes]
        numbers = pd.to_numeric(np.array(spelt, dtype=object), errors="coerce")
        if np.isnan(numbers).any():
            raise ValueError(
                f"y is text, which has no order: {listing(classes)}. Give numbers, or "
                "an ordered category, such as pd.Categorical(y, categories=[lowest, "
                "..., highest], ordered=True). For classes with no order, use "
                "LogisticBVS."
            )
        return classes[np.argsort(numbers, kind="stable")]
    fractional = classes.dtype.kind == "f" and (classes % 1).any()
    if len(classes) > (_MAX_FRACTIONS if fractional else _MAX_GRADES):
        raise ValueError(
            f"Unknown label type: y looks continuous, with {len(classes):,} distinct "
            "values. Group them into grades, or use TwoPieceBVS."
        )
    return classes


def _declared_order(y: Any) -> list[Any] | None:
    """That of an ordered categorical of pandas or pyarrow, or of an enum of polars."""
    if getattr(y, "ndim", 1) == 2 and isinstance(y, pd.DataFrame):
        y = y.iloc[:, 0]
    elif getattr(getattr(y, "type", None), "ordered", False):
        y = y.to_pandas()
    dtype = getattr(y, "dtype", None)
    if getattr(dtype, "ordered", type(dtype).__name__ == "Enum"):
        return list(getattr(dtype, "categories", ()))
    return None
