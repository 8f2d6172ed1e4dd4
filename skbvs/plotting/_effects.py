"""A panel for each feature's or pair's contribution to the linear predictor."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from skbvs._base import parameters
from skbvs._base.estimator import PosteriorModel
from skbvs._base.persistence import require_refit
from skbvs._base.selector import Selector
from skbvs._data.names import feature_names, positions
from skbvs._inference.effects import pair_table
from skbvs._typing import Integers
from skbvs.exppower._estimator import EPRegressor
from skbvs.plotting._axes import (
    BLUE,
    GREY,
    PLAIN,
    SELECTORS,
    check_model,
    make_panels,
    short_labels,
)
from skbvs.selection.estimators._base import SearchingSelector
from skbvs.selection.estimators._logistic import LogisticBVS
from skbvs.selection.estimators._twopiece import TwoPieceBVS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

Feature = int | str

_MAX_LEVELS, _MAX_LETTERS = 12, 16
_DECADES = 20
_EFFECTS = {
    "LogisticBVS": "Effect on the log odds",
    "OrdinalBVS": "Effect on the log odds",
    "CoxBVS": "Effect on the log hazard",
    "CountBVS": "Effect on the log rate",
    "SurvivalBVS": "Effect on the log time",
}


def plot_effects(
    model: PosteriorModel,
    features: Sequence[Feature | tuple[Feature, Feature]] | Feature | None = None,
    *,
    level: float = 0.95,
    part: str = "mean",
    ax: Axes | Sequence[Axes] | None = None,
) -> NDArray[np.object_]:
    """Plot the `effects` of features, and the interactions of pairs.

    A number has its line or curve, with a band and a rug of a sample of its values. A
    factor has an interval for each level, or for its 12 most frequent. A pair has a
    heat map of its posterior mean, which adds to the effects of its two features, over
    the central 98% of their values.

    Parameters
    ----------
    model : estimator
        Any fitted estimator of skbvs but the graph.
    features : list, default=None
        Columns of X, by index or by name, or pairs of them. None is the selected
        features and pairs, or all the features for ``EPRegressor``.
    level : float, default=0.95
        The probability within each band or interval.
    part : {"mean", "spread"}, default="mean"
        ``"spread"`` plots the effects on the logarithm of the errors' scale, for a
        ``TwoPieceBVS``, and by default of the features that probably change it.
    ax : matplotlib.axes.Axes or array-like of them, default=None
        Where to draw, with one for each feature or pair. None makes a figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        A panel for each feature or pair.
    """
    check_model(model, *SELECTORS, EPRegressor)
    parameters.FRACTION.check("level", level)
    model._check_part(part)
    shown = _selected(model, part) if features is None else _listed(model, features)
    if part == "spread" and max(map(len, shown)) > 1:
        raise ValueError(
            "part='spread' plots single features, and features has a pair."
        )
    imputer = require_refit(model._imputer, "effects")
    panels, labels = (
        make_panels(ax, len(shown)),
        list(short_labels(feature_names(model))),
    )
    for j, levels in model._encoder.levels.items():
        if len(levels) > _MAX_LEVELS:
            labels[j] += f" ({_MAX_LEVELS} of {len(levels)} levels)"
    for panel, each in zip(panels, shown, strict=True):
        if len(each) == 1:
            _draw_feature(panel, model, int(each[0]), level, part)
        else:
            pair, draws = _strongest_view(panel, model, each)._nonlinear_term(*each)
            values = {j: _bulk(model, j) for j in each.tolist()}
            table = pair_table(
                model._encoder, imputer, pair, values, draws.mean(axis=0)
            )
            _draw_pair(panel, table)
            panel.set_ylabel(labels[each[1]], **PLAIN)
        panel.set_xlabel(labels[each[0]], **PLAIN)
    return panels


def _strongest_view(ax: Axes, model: PosteriorModel, pair: Integers) -> PosteriorModel:
    """Of several classes, that on which the pair acts most. The title names it."""
    if not (isinstance(model, LogisticBVS) and model._by_class):
        return model
    views = model._views()
    sizes = [np.sum(view._nonlinear_term(*pair)[1].mean(axis=0) ** 2) for view in views]
    ax.set_title(f"Class {model.classes_[np.argmax(sizes)]}", **PLAIN)
    return views[np.argmax(sizes)]


def _selected(model: PosteriorModel, part: str) -> list[Integers]:
    if not isinstance(model, Selector):
        return list(np.arange(model.n_features_in_)[:, None])
    if isinstance(model, TwoPieceBVS) and part == "spread":
        if not (probable := model.spread_probabilities_ > model.threshold).any():
            raise ValueError(
                "No feature is likely to change the spread. List those to plot in "
                "features."
            )
        return list(np.flatnonzero(probable)[:, None])
    if not model.get_support().any():
        raise ValueError("No feature is selected. List those to plot in features.")
    shown = list(model.get_support(indices=True)[:, None])
    if isinstance(model, SearchingSelector):
        shown += list(model._pairs[model._pair_probabilities > model.threshold])
    return shown


def _listed(model: PosteriorModel, features: Any) -> list[Integers]:
    shown = []
    for item in features if np.ndim(np.array(features, dtype=object)) else [features]:
        each = np.atleast_1d(np.array(item, dtype=object))
        if not (len(each) in (1, 2) and all(map(parameters.COLUMN.contains, each))):
            raise ValueError(
                "features must hold columns, by index or by name, or pairs of them; "
                f"got {item!r}."
            )
        shown.append(np.unique(positions(each, feature_names(model), "features")))
    if not shown:
        raise ValueError("features is empty, so there is nothing to plot.")
    return shown


def _bulk(model: PosteriorModel, feature: int) -> ArrayLike | None:
    """A factor's most frequent levels, or a grid over most of a number's values."""
    if levels := model._encoder.levels.get(feature):
        shares = require_refit(model._imputer, "effects").means
        order = np.argsort(-shares[model._encoder.columns_of(feature)], kind="stable")
        return np.array(levels, dtype=object)[np.sort(order[:_MAX_LEVELS])]
    rug = model._rugs.get(feature, np.empty(0))
    if len(np.unique(rug := rug[~np.isnan(rug)])) < _MAX_LEVELS:
        return None
    knots = np.quantile(rug, np.linspace(0.01, 0.99, 9))
    return np.unique(np.interp(np.linspace(0, 8, 81), range(9), knots))


def _draw_feature(
    ax: Axes, model: PosteriorModel, feature: int, level: float, part: str
) -> None:
    levels = _bulk(model, feature) if feature in model._encoder.levels else None
    table = model.effects(feature, levels, level, part=part)
    ax.axhline(0, color=GREY, linestyle=":", linewidth=1)
    label = _EFFECTS.get(type(model).__name__, "Effect")
    ax.set_ylabel("Effect on the log scale" if part == "spread" else label)
    ax.spines[["top", "right"]].set_visible(False)
    classes = (
        [*table.groupby("class", sort=False)] if "class" in table else [("", table)]
    )
    values = classes[0][1].value
    discrete = feature in model._encoder.levels or len(values) == 1
    if not discrete:
        rug = model._rugs.get(feature, np.empty(0))
        along = ax.get_xaxis_transform()
        ax.vlines(
            rug, 0, 0.03, transform=along, color="black", alpha=0.3, linewidth=0.7
        )
    for k, (name, own) in enumerate(classes):
        color = f"C{k}" if len(classes) > 1 else BLUE
        if discrete:
            places = np.arange(len(own)) + 0.6 * ((k + 0.5) / len(classes) - 0.5)
            ax.vlines(places, own.low, own.high, color=color)
            ax.scatter(places, own["mean"], color=color, s=16, zorder=3, label=name)
        else:
            ax.fill_between(values, own.low, own.high, color=color, alpha=0.2, lw=0)
            ax.plot(values, own["mean"], color=color, label=name)
    if len(classes) > 1:
        for text in ax.legend(fontsize="small").get_texts():
            text.set(**PLAIN)
    if discrete:
        _label_levels(ax.xaxis, values, across=True)
        ax.set_xlim(-0.5, max(len(values), 1) - 0.5)
        return
    ax.set_xscale(_scale(values))


def _draw_pair(ax: Axes, table: pd.DataFrame) -> None:
    places = [
        np.arange(len(values)) if values.dtype == object else values
        for values in (table.columns, table.index)
    ]
    bound = np.abs(table.to_numpy()).max(initial=0) or 1
    mesh = ax.pcolormesh(
        *places, table, cmap="RdBu_r", vmin=-bound, vmax=bound, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="Interaction")
    for name, axis, values in (
        ("x", ax.xaxis, table.columns),
        ("y", ax.yaxis, table.index),
    ):
        if values.dtype == object:
            _label_levels(axis, values, across=name == "x")
        elif len(values) > 1:
            ax.set(**{f"{name}lim": values[[0, -1]], f"{name}scale": _scale(values)})


def _scale(grid: ArrayLike) -> str:
    """A curve's grid follows the rows. If it spans decades, so does the axis."""
    low, middle, high = np.quantile(np.array(grid, dtype=float), [0, 0.5, 1])
    return "log" if low > 0 and high > _DECADES * middle else "linear"


def _label_levels(axis: Axis, levels: Iterable[Any], across: bool) -> None:
    names = ("missing" if pd.isna(level) else str(level) for level in levels)
    labels, style = short_labels(names, _MAX_LETTERS), dict(PLAIN)
    if sum(map(len, labels)) > 24:
        style["fontsize"] = "small"
        if across:
            style |= {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(range(len(labels)), labels, **style)
