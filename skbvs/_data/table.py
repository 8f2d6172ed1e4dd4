"""The rows of a supervised fit, from the user's input to what is fitted."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skbvs._data.scaling import Standardized, standardize
from skbvs._data.validation import validate_training_data
from skbvs._data.weights import merge_rows, min_rows, validate_weights
from skbvs._typing import Floats


class Table(NamedTuple):
    """All the user's rows, in their order and units, so that a message can name one."""

    X: Floats
    y: Floats
    weights: Floats
    others: tuple[Floats, ...] = ()  # any further parts of the outcome
    reweighted: bool = False  # whether the weights stand for unequal importances


def read_measurements(
    estimator: BaseEstimator,
    X: ArrayLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None,
) -> Table:
    """For a y of numbers."""
    features, target = validate_training_data(estimator, X, y, min_rows(sample_weight))
    return Table(features, target, validate_weights(sample_weight, len(target)))


def prepare(
    table: Table, center: bool, y_scaling: Literal["plain", "robust", "none"] = "plain"
) -> Standardized:
    """Merge the repeated rows, sort them by the outcome, and standardise them.

    "robust" scales y without its gross outliers. "none" is for an outcome whose linear
    predictor has natural units.
    """
    n_others = len(table.others)
    X = np.column_stack([*table.others, table.X]) if n_others else table.X
    X, y, weights = merge_rows(X, table.y, table.weights)
    data = standardize(X[:, n_others:], y, center, y_scaling == "robust", weights)
    if y_scaling == "none":
        data = replace(data, y=y, y_center=0.0, y_scale=1.0)
    return replace(data, others=tuple(X[:, :n_others].T.copy()))
