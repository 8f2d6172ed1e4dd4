"""The pickled form of an estimator: plain values, under a format number."""

import math
from typing import Any

import numpy as np
from scipy import sparse

FORMAT = 2
_FORMAT_KEY = "_skbvs_format"
_SPARSE_KEY = "_csr"


def to_stored(attributes: dict[str, Any]) -> dict[str, Any]:
    stored = {
        name: _flatten(value) if _is_fitted(name) else value
        for name, value in attributes.items()
    }
    return {**stored, _FORMAT_KEY: FORMAT}


def from_stored(stored: dict[str, Any]) -> dict[str, Any]:
    """The attributes, brought up to date one format at a time."""
    if stored[_FORMAT_KEY] > FORMAT:
        raise ValueError(
            f"This estimator was stored in format {stored[_FORMAT_KEY]}, and this "
            f"version of skbvs reads formats up to {FORMAT}. Upgrade skbvs."
        )
    attributes = {
        name: _restore(value) if _is_fitted(name) else value
        for name, value in stored.items()
        if name != _FORMAT_KEY
    }
    for migrate in _MIGRATIONS[stored[_FORMAT_KEY] - 1 :]:
        migrate(attributes)
    return attributes


def _from_format_1(attributes: dict[str, Any]) -> None:
    if "error_probabilities_" in attributes:
        attributes["df_"] = math.inf
        attributes["background_coef_"] = np.zeros_like(attributes["coef_"])
        attributes["_residual_knots"] = None
        attributes["_move_counts"] = []


_MIGRATIONS = [_from_format_1]


def _is_fitted(name: str) -> bool:
    return name.startswith("_") or name.endswith("_")


def _flatten(value: Any) -> Any:
    if isinstance(value, sparse.csr_array):
        return {_SPARSE_KEY: (value.data, value.indices, value.indptr, value.shape)}
    return _within(value, _flatten)


def _restore(value: Any) -> Any:
    if isinstance(value, dict) and _SPARSE_KEY in value:
        *arrays, shape = value[_SPARSE_KEY]
        return sparse.csr_array(tuple(arrays), shape=shape)
    return _within(value, _restore)


def _within(value: Any, convert: Any) -> Any:
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    if type(value) is list:
        return [convert(item) for item in value]
    return value
