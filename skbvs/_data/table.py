"""The rows of a supervised fit, from the user's input to what is fitted."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from skbvs._data.encoding.basis import Filled
from skbvs._data.encoding.clusters import order_ties
from skbvs._data.encoding.encoder import (
    LEVEL,
    MISSING,
    Encoder,
    has_nan,
    learn_encoder,
)
from skbvs._data.encoding.frames import Factor
from skbvs._data.encoding.imputer import Imputer, learn_imputer
from skbvs._data.scaling import Standardized, standardize
from skbvs._data.sparse_table import row_keys
from skbvs._data.validation import validate_training_data
from skbvs._data.weights import merge_rows, min_rows, validate_weights
from skbvs._typing import Floats, Integers

YScaling = Literal["plain", "robust", "none"]


class Table(NamedTuple):
    """All the user's rows, in their order and units, so that a message can name one.

    `X` has the features until `encode` puts the encoder's columns in their place. It
    may be a `SparseTable`, if they are the same.
    """

    X: Floats
    y: Floats
    weights: Floats
    others: tuple[Floats, ...] = ()  # any further parts of the outcome
    reweighted: bool = False  # whether the weights stand for unequal importances
    encoder: Encoder | None = None
    # Only if it was incomplete: X before it was filled, and what filled it.
    unfilled: Floats | None = None
    imputer: Imputer | None = None
    deviations: Floats | None = None  # of each cell, where it was filled
    clusters: Integers | None = None  # a column of codes for each cluster feature

    @property
    def filled(self) -> Filled:
        return Filled(self.X, self.deviations)


def read_measurements(
    estimator: BaseEstimator,
    X: ArrayLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None,
) -> Table:
    """For a y of numbers."""
    features, target = validate_training_data(estimator, X, y, min_rows(sample_weight))
    return Table(features, target, validate_weights(sample_weight, len(target)))


def encode(
    table: Table,
    factors: dict[int, Factor],
    names: NDArray[np.object_],
    categorical_features: Any = "from_dtype",
    left_out: Collection[int] = (),
) -> Table:
    """Expand the factors, and fill the missing numbers. The weights count rows."""
    counted = table.weights > 0
    encoder = learn_encoder(
        table.X, factors, counted, names, categorical_features, left_out
    )
    X = encoder.encode(table.X, factors)
    if not has_nan(X):
        return table._replace(X=X, encoder=encoder)
    imputer = learn_imputer(X, table.weights, encoder.kinds != MISSING)
    filled, deviations = imputer.fill(X)[0]
    return table._replace(
        X=filled, encoder=encoder, unfilled=X, imputer=imputer, deviations=deviations
    )


def prepare(
    table: Table,
    center: bool,
    y_scaling: YScaling = "plain",
    dummies: bool = True,
) -> Standardized:
    """Merge the repeated rows, sort them by the outcome, and standardise them.

    "robust" scales y without its gross outliers. "none" is for an outcome whose linear
    predictor has natural units. With `dummies`, a factor loses its reference level.
    """
    order = _fitted_columns(table, center, dummies)
    X = table.X if order is None else table.X.take(order, axis=1)
    keys = (
        np.column_stack([*table.others, row_keys(X)]) if table.others else row_keys(X)
    )
    rows, weights = _merged(keys, table)
    y = table.y[rows]
    data = standardize(X[rows], y, center, y_scaling == "robust", weights)
    if y_scaling == "none":
        data = replace(data, y=y, y_center=0.0, y_scale=1.0)
    if order is not None:
        data = replace(data, varying=order[data.varying], n_columns=table.X.shape[1])
    if table.clusters is not None:
        data = replace(data, clusters=tuple(table.clusters[rows].T.copy()))
    return replace(data, others=tuple(part[rows] for part in table.others), rows=rows)


def _merged(X: Floats, table: Table) -> tuple[Integers, Floats]:
    """As `merge_rows`, but rows of different clusters are distinct."""
    if table.clusters is None:
        return merge_rows(X, table.y, table.weights)
    rows, weights = merge_rows(np.hstack([X, table.clusters]), table.y, table.weights)
    order = order_ties([X[rows], table.y[rows]], table.clusters[rows], weights)
    return rows[order], weights[order]


def _fitted_columns(table: Table, center: bool, dummies: bool) -> Integers | None:
    """Levels with no order go by their weight and first row, so names do not matter.

    The reference level is the first. With no intercept, the first factor has none.
    """
    encoder = table.encoder
    if encoder is None or not encoder.is_level.any():
        return None
    order, references, rows = np.arange(len(encoder.kinds)), [], table.weights > 0
    shares = table.weights[rows] / table.weights.sum()
    for feature in np.unique(encoder.features[encoder.is_level]):
        levels = encoder.columns_of(feature)
        references.append(levels.start)
        if encoder.kinds[levels.start] == LEVEL:
            marks = table.X[rows, levels]
            sizes = (shares @ marks).astype(np.float32)  # Rounding must break no tie.
            order[levels] = levels.start + np.lexsort((marks.argmax(axis=0), -sizes))
    return np.delete(order, references[not center :]) if dummies else order
