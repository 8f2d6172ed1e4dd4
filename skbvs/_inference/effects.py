"""One feature's contribution to the linear predictor."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from skbvs._data.encoding.basis import Filled
from skbvs._data.encoding.clusters import Clusters
from skbvs._data.encoding.encoder import LINE, MISSING, Encoder
from skbvs._data.encoding.expansion import Expansion, Margin
from skbvs._data.encoding.frames import factor_of_labels
from skbvs._data.encoding.imputer import Imputer
from skbvs._data.names import listing
from skbvs._data.scaling import Standardized
from skbvs._data.table import Table
from skbvs._data.validation import as_numbers
from skbvs._kernels.arrays import blocks
from skbvs._typing import Floats

_GRID = 101
_RUG, _MAX_RUGS = 200, 64  # values in each, and features
_BLOCK = 128  # values at a time, against all the draws


class Effect(NamedTuple):
    """The coefficients of a feature's columns, and then of any `curve`."""

    curve: Expansion
    coef: Floats
    draws: Floats


def effect_table(
    encoder: Encoder,
    imputer: Imputer,
    feature: int,
    effect: Effect,
    values: ArrayLike | None,
    level: float,
) -> pd.DataFrame:
    curve, coef, draws = effect
    _require_list(values)
    shown, rows = _encoded(encoder, imputer, curve, feature, values)
    columns = encoder.columns_of(feature)
    centers = imputer.means[columns] * (encoder.kinds[columns] != MISSING)
    X = np.hstack([rows.X - centers, _alone(curve).columns(rows)])
    ends, tails = np.empty((2, len(X))), [(1 - level) / 2, (1 + level) / 2]
    for block in blocks(len(X), _BLOCK):
        ends[:, block] = np.quantile(X[block] @ draws.T, tails, axis=1)
    return pd.DataFrame(
        {"value": shown, "mean": X @ coef, "low": ends[0], "high": ends[1]}
    )


def cluster_table(
    clusters: Clusters, feature: int, values: ArrayLike | None, level: float
) -> pd.DataFrame:
    """As `effect_table`, for the intercepts of a feature's clusters."""
    k = clusters.features.tolist().index(feature)
    if values is None:
        values = [label for label in clusters.labels[k] if label is not None]
    _require_list(values)
    shown = pd.Series(list(np.asarray(values, dtype=object)), dtype=object)
    codes = clusters.codes_of(k, factor_of_labels(shown, "values", dates=True))
    if (codes < 0).any():
        raise ValueError(
            f"values has labels that the fit did not see: {listing(shown[codes < 0])}."
        )
    tails = [(1 - level) / 2, (1 + level) / 2]
    ends = np.quantile(clusters.draws[:, codes], tails, axis=0).astype(float)
    low, high = ends * clusters.unit
    means = clusters.means[codes]
    return pd.DataFrame({"value": shown, "mean": means, "low": low, "high": high})


def _require_list(values: ArrayLike | None) -> None:
    if values is not None and np.ndim(values) != 1:
        raise ValueError(f"values must be a list; got {values!r}.")


def pair_table(
    encoder: Encoder,
    imputer: Imputer,
    pair: Expansion,
    grids: dict[int, ArrayLike | None],
    coef: Floats,
) -> pd.DataFrame:
    """The mean of an interaction, with a row for each value of its second feature."""
    shown, margins = [], []
    for feature, grid in grids.items():
        values, rows = _encoded(encoder, imputer, pair, feature, grid)
        shown.append(pd.Index(values, dtype=values.dtype))
        if pair.pairs:
            basis, bound = pair.margins[feature]
            margins.append(Margin(basis._replace(column=0), bound).evaluate(rows))
    if not margins:
        return pd.DataFrame(0.0, shown[1], shown[0])
    table = (pair.pairs[0].coef @ coef).reshape(margins[0].shape[1], -1)
    return pd.DataFrame(margins[1] @ table.T @ margins[0].T, shown[1], shown[0])


def rugs(table: Table, data: Standardized, ranks: Floats) -> dict[int, Floats]:
    """For the lines of the highest `ranks`, the sorted values of a sample of rows."""
    assert table.encoder is not None
    lines = np.flatnonzero((table.encoder.kinds == LINE) & (ranks > 0))
    lines = lines[np.argsort(-ranks[lines], kind="stable")[:_MAX_RUGS]]
    steps = (np.arange(_RUG) + 0.5) * data.n_samples / _RUG
    places = np.unique(np.cumsum(data.weights).searchsorted(steps))
    rows = np.arange(len(table.y))[data.rows][places]
    X = table.X if table.unfilled is None else table.unfilled
    values = np.sort(X[np.ix_(rows, lines)].T)
    return dict(zip(table.encoder.features[lines].tolist(), values, strict=True))


def unknown_level_errors(
    X: Floats, encoder: Encoder, imputer: Imputer, coef: sparse.csr_array
) -> Floats:
    """For each encoded row, the standard deviation of the effects of its new levels.

    A new level differs from the mean of k others with (k + 1) / (k - 1) times their
    mean squared deviation.
    """
    errors = np.zeros(len(X))
    for feature, levels in encoder.levels.items():
        columns, k = encoder.columns_of(feature), len(levels)
        unknown = np.isnan(X[:, columns.start])
        if k > 1 and unknown.any():
            effects = coef[:, columns].toarray()
            effects -= effects @ imputer.means[columns, None]
            size = np.hypot.reduce(effects.ravel()) / np.sqrt(effects.size)
            errors = np.hypot(errors, unknown * size * np.sqrt((k + 1) / (k - 1)))
    return errors


def _encoded(
    encoder: Encoder,
    imputer: Imputer,
    expansion: Expansion,
    feature: int,
    values: ArrayLike | None,
) -> tuple[pd.Series | Floats, Filled]:
    """The values, and their rows in the feature's own columns."""
    if feature in encoder.levels:
        return _level_rows(encoder, feature, values)
    return _line_rows(encoder, imputer, expansion, feature, values)


def _alone(curve: Expansion) -> Expansion:
    """For rows that hold no other feature."""
    return curve._replace(curves=[basis._replace(column=0) for basis in curve.curves])


def _level_rows(
    encoder: Encoder, feature: int, values: ArrayLike | None
) -> tuple[pd.Series, Filled]:
    levels = encoder.levels[feature]
    named = [np.nan if level is None else level for level in levels]
    listed = np.array(named if values is None else values, dtype=object)
    shown = pd.Series(listed, dtype=object)
    places = encoder.places(feature, factor_of_labels(shown, "values"))
    if (places < 0).any():
        raise ValueError(
            f"values must be among the levels of the feature, {listing(named)}; got "
            f"{listing(shown[places < 0])}."
        )
    return shown, Filled(1.0 * (places[:, None] == np.arange(max(len(levels), 1))))


def _line_rows(
    encoder: Encoder,
    imputer: Imputer,
    expansion: Expansion,
    feature: int,
    values: ArrayLike | None,
) -> tuple[Floats, Filled]:
    """A missing value is filled with the mean, and has its indicator's effect."""
    columns = encoder.columns_of(feature)
    line = columns.start
    if values is None:
        steps = np.linspace(0, 1, _GRID)
        low, high = imputer.low[line], imputer.high[line]
        values = (1 - steps) * low + steps * high
        for curve in expansion.curves:  # It curves most where the knots are close.
            values = (
                np.interp(steps, np.linspace(0, 1, len(curve.knots)), curve.knots / 2)
                * 2
            )
        values = np.unique(np.clip(values, low, high))
    shown = as_numbers(values, "values")
    if np.isinf(shown).any():
        raise ValueError("values must be finite, or NaN for a missing value.")
    missing = np.isnan(shown)
    x = np.where(missing, imputer.means[line], shown)
    if expansion.reach is not None:
        x = x.clip(*expansion.reach[:, line])
    X = np.column_stack([x, missing])[:, : columns.stop - line]
    return shown, Filled(X, missing[:, None] * imputer.deviations[columns])
