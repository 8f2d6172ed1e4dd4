"""Plots with a row for each feature."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skbvs._base.parameters import BOOLEAN, COUNT
from skbvs._base.selector import Selector
from skbvs._data.names import feature_names
from skbvs._typing import Floats, Integers, Mask
from skbvs.exppower._estimator import EPRegressor
from skbvs.plotting._axes import (
    BLUE,
    GREY,
    OUTCOMES,
    RED,
    SEARCHING,
    SELECTORS,
    check_model,
    make_rows,
    short_labels,
)
from skbvs.selection.estimators._base import SearchingSelector
from skbvs.selection.estimators._counts import CountBVS
from skbvs.selection.estimators._cox import CoxBVS
from skbvs.selection.estimators._logistic import LogisticBVS
from skbvs.selection.estimators._ordinal import OrdinalBVS
from skbvs.selection.estimators._outcomes import bounded_exp
from skbvs.selection.estimators._survival import SurvivalBVS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATIOS = {
    LogisticBVS: "Odds ratio",
    OrdinalBVS: "Odds ratio",
    CountBVS: "Rate ratio",
    SurvivalBVS: "Time ratio",
    CoxBVS: "Hazard ratio",
}


def plot_inclusion(
    model: Selector, *, max_features: int = 25, ax: Axes | None = None
) -> Axes:
    """Plot the inclusion probabilities, and the threshold that selects features.

    Features that share one of the ``credible_sets`` stand together, marked with its
    probability. Those that are selected are blue. Those that were forced in are
    hatched, and every plot labels them so.

    Parameters
    ----------
    model : estimator
        Any fitted feature selector of skbvs.
    max_features : int, default=25
        How many of the most probable features to show.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.
    """
    check_model(model, *SELECTORS)
    COUNT.check("max_features", max_features)
    probabilities = model.inclusion_probabilities_
    sets = [] if model._candidates is None else model._sets()
    sets = [found for found in sets if len(found.columns) > 1]
    rank = probabilities.copy()
    for k, (columns, probability, _) in enumerate(sets):
        # A set ranks as its probability, and its members just behind each other.
        members = columns[: max(max_features // (len(sets) + 1), 2)]
        rank[members] = probability - 1e-9 * (
            1 + k + np.arange(len(members)) / len(members)
        )
    ax, shown = _feature_rows(ax, model, rank, max_features)
    colors = np.where(model.get_support()[shown], BLUE, GREY)
    bars = ax.barh(range(len(shown)), probabilities[shown], color=colors)
    for row in np.flatnonzero(model._forced[shown]):
        bars[row].set(facecolor="white", edgecolor=GREY, hatch="///")
    for columns, probability, _ in sets:
        rows = np.flatnonzero(
            np.isin(shown, columns) & (rank[shown] > probabilities[shown])
        )
        if len(rows):
            _mark_set(ax, rows, probability, len(columns))
    ax.axvline(model.threshold, color="black", linestyle=":", linewidth=1)
    ax.set(xlim=(0, 1), xlabel="Inclusion probability")
    return ax


def plot_coefficients(
    model: Selector | EPRegressor,
    *,
    level: float = 0.95,
    exponentiate: bool = False,
    max_features: int = 25,
    ax: Axes | None = None,
) -> Axes:
    """Plot the coefficients in the units of the data, with the intervals of `summary`.

    A factor has a row for each level. So has each of three or more classes.

    Parameters
    ----------
    model : estimator
        Any fitted estimator of skbvs but the graph.
    level : float, default=0.95
        The probability within each interval.
    exponentiate : bool, default=False
        Whether to draw a forest plot: ratios of odds, rates, hazards or times, on a log
        axis, with their figures beside them. It is for classes, counts and times.
    max_features : int, default=25
        How many rows to show: the most probable, or for ``EPRegressor`` those
        furthest from zero in widths of their intervals.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.
    """
    BOOLEAN.check("exponentiate", exponentiate)
    check_model(model, *(OUTCOMES if exponentiate else (*SELECTORS, EPRegressor)))
    table, names = model.summary(level), model.coef_names_
    if isinstance(model, EPRegressor):
        ends = table[["hpd_low", "hpd_high"]].to_numpy()
        mean, (low, high) = model.coef_, ends[1 : 1 + model.coef_.size].T
        importance, forced = np.arctan2(np.abs(mean), high - low), None
    else:
        if table.index.nlevels > 1:  # The classes of a coefficient stay together.
            table = table.iloc[np.arange(len(table)).reshape(-1, len(names)).T.ravel()]
            names = np.array([f"{name}: {k}" for k, name in table.index], dtype=object)
        importance, mean, low, high = table.iloc[:, :4].to_numpy().T
        forced = table["forced"].to_numpy() > 0 if "forced" in table else None
    plain = model._encoder.is_plain and len(names) == model.n_features_in_
    noun = "features" if plain else "coefficients"
    ax, shown = _rows(ax, names, forced, importance, max_features, noun)
    colors = np.where((low > 0) | (high < 0), BLUE, GREY)[shown]
    values, label = np.array([mean, low, high])[:, shown], "Posterior mean"
    if exponentiate:
        values = bounded_exp(values)
        label = next(name for kind, name in _RATIOS.items() if isinstance(model, kind))
        _label_ratios(ax, values)
    ax.axvline(1 * exponentiate, color="black", linestyle=":", linewidth=1)
    ax.hlines(range(len(shown)), *values[1:], color=colors)
    ax.scatter(values[0], range(len(shown)), color=colors, s=20, zorder=3)
    ax.set_xlabel(f"{label}, and {100 * level:g}% interval")
    return ax


def _label_ratios(ax: Axes, values: Floats) -> None:
    from matplotlib.ticker import LogLocator

    ax.set_xscale("log")
    if (decades := np.ptp(np.log10(values))) < 3:
        steps = (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
        ax.xaxis.set_major_locator(LogLocator(subs=steps))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    labels = [
        f"{mean:#.3g} ({low:#.3g} to {high:#.3g})" for mean, low, high in values.T
    ]
    figures = ax.secondary_yaxis("right")
    figures.set_yticks(range(len(labels)), labels)
    figures.tick_params(length=0)


def plot_top_models(
    model: SearchingSelector,
    *,
    max_models: int = 15,
    max_features: int = 25,
    ax: Axes | None = None,
) -> Axes:
    """Plot which features the most probable models hold, with a column for each model.

    The probability of a model is summed over the families of errors. A cell is blue
    if the feature's mean coefficient is positive, and red if it is negative. A factor
    has no sign, and is grey.

    Parameters
    ----------
    model : estimator
        Any fitted estimator of skbvs whose name ends in BVS.
    max_models : int, default=15
        How many models to show.
    max_features : int, default=25
        How many of their features to show, the most probable first.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.
    """
    check_model(model, *SEARCHING)
    COUNT.check("max_models", max_models)
    models = model.top_models(1000).groupby("features").probability.sum()
    models = models.nlargest(max_models)
    names = pd.Index(feature_names(model))
    holds = np.column_stack([names.isin(features) for features in models.index])
    used = holds.any(axis=1)
    COUNT.check("max_features", max_features)
    count = int(np.clip(used.sum(), 1, max_features))
    ax, shown = _feature_rows(ax, model, used + model.inclusion_probabilities_, count)

    from matplotlib.colors import ListedColormap

    lines = model._encoder.starts[shown, None]
    signs = np.where(model._slopes()[lines] < 0, -1, 1)
    signs = holds[shown] * np.where(model._encoder.is_level[lines], 2, signs)
    ax.pcolormesh(
        np.arange(len(models) + 1) - 0.5,
        np.arange(len(shown) + 1) - 0.5,
        signs,
        cmap=ListedColormap([RED, "#f0f0f0", BLUE, GREY]),
        vmin=-1.5,
        vmax=2.5,
        edgecolors="white",
    )
    ax.set_xticks(range(len(models)), [f"{p:.2g}" for p in models], rotation=90)
    ax.set_xlabel("Probability of each model")
    return ax


def plot_chains(
    model: Selector, *, max_features: int = 25, ax: Axes | None = None
) -> Axes:
    """Plot each Markov chain's own inclusion probabilities, which should agree.

    Parameters
    ----------
    model : estimator
        Any feature selector of skbvs that was fitted by MCMC.
    max_features : int, default=25
        How many features to show: those on which the chains differ most.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.
    """
    check_model(model, *SELECTORS)
    chains = model._chain_probabilities
    if not len(chains):
        raise ValueError("This fit ran no Markov chains, so there are none to compare.")
    ax, shown = _feature_rows(ax, model, np.ptp(chains, axis=0), max_features)
    chains, rows = chains[:, shown], np.arange(len(shown))
    ax.hlines(rows, chains.min(axis=0), chains.max(axis=0), color=GREY)
    for k, chain in enumerate(chains):
        marker = "os^D"[k % 4]
        ax.plot(chain, rows, marker, fillstyle="none", label=f"Chain {k + 1}")
    if len(chains) <= 8:
        ax.legend(fontsize="small")
    ax.set(xlim=(-0.03, 1.03), xlabel="Inclusion probability in each chain")
    return ax


def _mark_set(ax: Axes, rows: Integers, probability: float, size: int) -> None:
    low, high = rows[0] - 0.45, rows[-1] + 0.45
    ax.fill_betweenx([low, high], probability, color=BLUE, alpha=0.15, lw=0, zorder=0)
    label = f"one of {size}: {probability:.2f} "
    ax.text(probability, (low + high) / 2, label, ha="right", va="center")


def _feature_rows(
    ax: Axes | None, model: Selector, rank: Floats, max_features: int
) -> tuple[Axes, Integers]:
    return _rows(ax, feature_names(model), model._forced, rank, max_features)


def _rows(
    ax: Axes | None,
    names: NDArray[np.object_],
    forced: Mask | None,
    rank: Floats,
    max_features: int,
    noun: str = "features",
) -> tuple[Axes, Integers]:
    """Rows for the names that rank highest, and their indices."""
    COUNT.check("max_features", max_features)
    shown = np.argsort(-rank, kind="stable")[:max_features]
    labels = short_labels(names)
    if forced is not None:
        labels = np.where(forced, labels + " (forced)", labels)
    return make_rows(ax, labels[shown], len(rank), noun), shown
