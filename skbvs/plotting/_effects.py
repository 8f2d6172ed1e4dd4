"""A panel for each feature's contribution to the linear predictor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skbvs._base import parameters
from skbvs._base.estimator import PosteriorModel
from skbvs._base.selector import Selector
from skbvs._data.validation import feature_names, positions
from skbvs._typing import Integers
from skbvs.exppower._estimator import EPRegressor
from skbvs.plotting._axes import (
    BLUE,
    PLAIN,
    SELECTORS,
    check_model,
    make_panels,
    short_labels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LABELS = 20


def plot_effects(
    model: PosteriorModel,
    features: Sequence[int | str] | int | str | None = None,
    *,
    level: float = 0.95,
    ax: Axes | Sequence[Axes] | None = None,
) -> NDArray[np.object_]:
    """Plot the `effects` of features: a line with its band, or an interval by level.

    Parameters
    ----------
    model : estimator
        Any fitted estimator of skbvs but the graph.
    features : list of int or str, default=None
        Columns of X, by index or by name. None is the selected features, or all of
        them for ``EPRegressor``.
    level : float, default=0.95
        The probability within each band or interval.
    ax : matplotlib.axes.Axes or array-like of them, default=None
        Where to draw, with one for each feature. None makes a figure, whose panels
        share their vertical scale.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        A panel for each feature.
    """
    check_model(model, *SELECTORS, EPRegressor)
    shown = _shown(model, features)
    tables = [model.effects(int(j), level=level) for j in shown]
    panels = make_panels(ax, len(shown), "Effect")
    labels = short_labels(feature_names(model))[shown]
    for j, table, panel, label in zip(shown, tables, panels, labels, strict=True):
        panel.axhline(0, color="black", linestyle=":", linewidth=1)
        draw = _draw_levels if j in model._encoder.levels else _draw_line
        draw(panel, table)
        panel.set_xlabel(label, **PLAIN)
    return panels


def _shown(
    model: PosteriorModel, features: Sequence[int | str] | int | str | None
) -> Integers:
    names = feature_names(model)
    if features is None:
        if not isinstance(model, Selector):
            return np.arange(len(names))
        if not model.get_support().any():
            raise ValueError("No feature is selected. List those to plot in features.")
        return model.get_support(indices=True)
    listed = np.atleast_1d(np.array(features, dtype=object))
    if not len(listed):
        raise ValueError("features is empty, so there is nothing to plot.")
    for feature in listed:
        parameters.COLUMN.check("Each of features", feature)
    return positions(listed, names, "features")


def _draw_line(ax: Axes, table: pd.DataFrame) -> None:
    ax.fill_between(table.value, table.low, table.high, color=BLUE, alpha=0.2, lw=0)
    ax.plot(table.value, table["mean"], color=BLUE)


def _draw_levels(ax: Axes, table: pd.DataFrame) -> None:
    places = np.arange(len(table))
    ax.vlines(places, table.low, table.high, color=BLUE)
    ax.scatter(places, table["mean"], color=BLUE, s=20, zorder=3)
    labels = short_labels("missing" if pd.isna(x) else str(x) for x in table.value)
    step = 1 + len(table) // (_MAX_LABELS + 1)
    ax.set_xticks(places[::step], labels[::step], **PLAIN)
    ax.set_xlim(-0.5, max(len(table), 1) - 0.5)
    if sum(map(len, labels[::step])) > 24:
        ax.tick_params(axis="x", labelrotation=90)
