"""Plots of a quantile graphical model."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbvs._base.parameters import COUNT, INDEX
from skbvs._data.names import feature_names, listing
from skbvs._typing import Floats, Integers
from skbvs.graph._estimator import QuantileGraphicalModel
from skbvs.plotting._axes import (
    BLUE,
    GREY,
    PLAIN,
    RED,
    check_model,
    make_axes,
    make_rows,
    short_labels,
)
from skbvs.plotting._layout import lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIGNS = {1: ("Positive", BLUE), -1: ("Negative", RED), 0: ("Mixed", GREY)}
# The colours of Okabe and Ito. Each group has a marker of its own too.
_COLORS = "#e69f00", "#56b4e9", "#009e73", "#f0e442", "#cc79a7", "#000000", "#ffffff"
_MARKERS = "os^DvPX*"
_FAINTEST = 0.1  # An edge's opacity is its share of the greatest strength, or this.


def plot_graph(
    model: QuantileGraphicalModel,
    *,
    threshold: float | None = None,
    max_labels: int = 25,
    pos: Mapping[str, ArrayLike] | ArrayLike | None = None,
    node_groups: Mapping[str, Any] | ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the graph. An edge's colour is its sign, and its width its strength.

    Weak edges are faint, and strong ones draw their nodes together. Nodes without edges
    are left out, unless ``pos`` is given.

    Parameters
    ----------
    model : QuantileGraphicalModel
        A fitted estimator.
    threshold : float, default=None
        Draw the pairs more probable than this. None is the estimator's own.
    max_labels : int, default=25
        How many nodes to name: those with the most edges, where there is room.
    pos : dict or array-like of shape (n_features, 2), default=None
        The position of every node, by name as in networkx, or in the order of the
        columns. Give two graphs the same, to compare them.
    node_groups : dict, Series or array-like of shape (n_features,), default=None
        The group of every node, by name or in the order of the columns. Each group
        gets a colour and a marker.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.
    """
    check_model(model, QuantileGraphicalModel)
    INDEX.check("max_labels", max_labels)
    names, edges = feature_names(model), model.edges(threshold)
    positions = None if pos is None else _read_positions(pos, names)
    groups = (
        None if node_groups is None else _by_node(node_groups, names, "node_groups")
    )
    ends = _ends(model, edges)
    nodes = np.unique(ends) if positions is None else np.arange(len(names))
    ends = np.searchsorted(nodes, ends)
    ax = make_axes(ax, 7, 6.5)
    ax.set(xticks=[], yticks=[], frame_on=False)
    isolated = len(names) - len(nodes)
    ax.set_xlabel(f"Nodes without edges, not shown: {isolated:,}" if isolated else "")
    if not len(nodes):
        return ax

    # A fit that was stored without strengths is drawn by its probabilities.
    sizes = np.abs(edges.get("strength", edges.probability).to_numpy(float))
    sizes = sizes / (sizes.max(initial=0) or 1)
    if positions is None:
        positions = lay_out(ends, sizes)
    fineness = float(np.clip(7 / np.sqrt(len(nodes)), 0.25, 1))
    _draw_edges(ax, positions[ends.T], edges.sign.to_numpy(), sizes, fineness)
    _draw_nodes(ax, positions, groups and [groups[j] for j in nodes], fineness)
    ax.margins(0.08)
    if len(edges) or groups:
        _add_legend(ax)
    degrees = np.bincount(ends.ravel(), minlength=len(nodes))
    busiest = np.argsort(-degrees, kind="stable")
    _name_nodes(ax, short_labels(names)[nodes][busiest], positions[busiest], max_labels)
    return ax


def plot_graph_differences(
    differences: pd.DataFrame, *, max_edges: int = 15, ax: Axes | None = None
) -> Axes:
    """Plot the differences in strength between two groups, with their intervals.

    The pairs that probably differ are drawn in colour, and the rest in grey.

    Parameters
    ----------
    differences : DataFrame
        From :func:`skbvs.compare_graphs`.
    max_edges : int, default=15
        How many pairs to show: the most probable.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.
    """
    needed = {"source", "target", "probability", "difference", "low", "high"}
    if not isinstance(differences, pd.DataFrame) or needed - set(differences.columns):
        raise TypeError("This plot needs the table that compare_graphs returns.")
    COUNT.check("max_edges", max_edges)
    shown = differences.nlargest(max_edges, "probability")
    source, target = (short_labels(shown[end], 24) for end in ("source", "target"))
    ax = make_rows(ax, source + "\N{EM DASH}" + target, len(differences), "pairs")
    colors = np.where(shown.difference > 0, BLUE, RED)
    colors = np.where(shown.probability > 0.5, colors, GREY).tolist()
    rows = np.arange(len(shown))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.hlines(rows, shown.low, shown.high, colors=colors)
    ax.scatter(shown.difference, rows, c=colors, zorder=3)
    ax.set_xlabel("Difference in partial correlation, first group less second")
    right = ax.secondary_yaxis("right")
    right.set_yticks(rows, [f"{value:.2f}" for value in shown.probability])
    right.set_ylabel("Probability of a difference")
    return ax


def plot_edge_quantiles(
    model: QuantileGraphicalModel,
    *,
    threshold: float | None = None,
    max_edges: int = 25,
    ax: Axes | None = None,
) -> Axes:
    """Plot each edge's probability at each quantile: the larger of its two ends'.

    Parameters
    ----------
    model : QuantileGraphicalModel
        A fitted estimator.
    threshold : float, default=None
        Consider the pairs more probable than this. None is the estimator's own.
    max_edges : int, default=25
        How many edges to show: those that differ most between quantiles.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.
    """
    check_model(model, QuantileGraphicalModel)
    COUNT.check("max_edges", max_edges)
    edges = model.edges(threshold)
    first, second = _ends(model, edges)
    order = np.argsort(model.quantiles_)
    table = np.zeros((len(edges), len(order)))
    for column, k in enumerate(order if len(edges) else ()):
        directed = model.inclusion_probabilities_[k]
        table[:, column] = directed.maximum(directed.T)[first, second]
    shown = np.argsort(-np.ptp(table, axis=1).round(2), kind="stable")[:max_edges]
    names = short_labels(feature_names(model))
    labels = names[first[shown]] + "\N{EM DASH}" + names[second[shown]]
    ax = make_rows(ax, labels, len(edges), "edges")
    mesh = ax.pcolormesh(
        np.arange(len(order) + 1) - 0.5,
        np.arange(len(shown) + 1) - 0.5,
        table[shown],
        cmap="Blues",
        vmin=0,
        vmax=1,
        edgecolors="white",
    )
    ticks = [f"{quantile:g}" for quantile in model.quantiles_[order]]
    ax.set_xticks(range(len(order)), ticks, rotation=90 * (len(order) > 9))
    ax.set_xlabel("Quantile")
    ax.figure.colorbar(mesh, ax=ax, label="Probability")
    return ax


def _ends(model: QuantileGraphicalModel, edges: pd.DataFrame) -> Integers:
    names = pd.Index(feature_names(model))
    return np.array([names.get_indexer(edges[end]) for end in ("source", "target")])


def _by_node(given: Any, names: np.ndarray, parameter: str) -> list[Any]:
    """From a value for each name, or for each column in order."""
    if isinstance(given, pd.DataFrame):
        given = pd.Series(list(given.to_numpy()), given.index)
    if isinstance(given, pd.Series) and pd.api.types.is_integer_dtype(given.index):
        given = given.tolist()
    if isinstance(given, Mapping | pd.Series):
        if absent := [name for name in names if name not in given]:
            raise ValueError(f"{parameter} has no entry for {listing(absent)}.")
        return [given[name] for name in names]
    values = list(given) if np.iterable(given) and not isinstance(given, str) else []
    if len(values) != len(names):
        raise ValueError(
            f"{parameter} must be a dict by name, or have an entry for each of the "
            f"{len(names)} columns."
        )
    return values


def _read_positions(pos: Any, names: np.ndarray) -> Floats:
    given = _by_node(pos, names, "pos")
    with suppress(TypeError, ValueError):
        positions = np.array(given, dtype=float)
        if positions.shape == (len(names), 2) and np.isfinite(positions).all():
            return positions
    raise ValueError("pos must give each node two finite numbers.")


def _draw_edges(
    ax: Axes, lines: Floats, signs: Integers, sizes: Floats, fineness: float
) -> None:
    """`sizes` are at most 1. The strongest are drawn last."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba_array

    for sign, (label, color) in _SIGNS.items():
        chosen = np.flatnonzero(signs == sign)
        chosen = chosen[np.argsort(sizes[chosen], kind="stable")]
        if len(chosen):
            opacity = np.maximum(sizes[chosen], _FAINTEST)
            collection = LineCollection(
                list(lines[chosen]),
                linewidths=fineness * (0.5 + 4 * sizes[chosen]),
                colors=to_rgba_array(len(chosen) * [color], opacity),
                label=label,
                zorder=1 + abs(sign),
            )
            ax.add_collection(collection)


def _draw_nodes(
    ax: Axes, positions: Floats, groups: list[Any] | None, fineness: float
) -> None:
    style: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.8 * fineness}
    style |= {"s": 80 * fineness**2, "zorder": 3}
    if not groups:
        ax.scatter(positions[:, 0], positions[:, 1], color="white", **style)
        return
    codes, labels = pd.factorize(np.array([str(group) for group in groups]))
    for code, label in enumerate(labels):
        x, y = positions[codes == code].T
        color, marker = _COLORS[code % len(_COLORS)], _MARKERS[code % len(_MARKERS)]
        ax.scatter(x, y, color=color, marker=marker, label=f" {label}", **style)


def _add_legend(ax: Axes) -> None:
    """Its lines are opaque, whatever the edges are."""
    from matplotlib.lines import Line2D

    colors = dict(_SIGNS.values())
    handles, labels = ax.get_legend_handles_labels()
    handles = [
        Line2D([], [], color=colors[label], linewidth=2.5)
        if label in colors
        else handle
        for handle, label in zip(handles, labels, strict=True)
    ]
    legend = ax.legend(
        handles,
        labels,
        loc="lower center",
        bbox_to_anchor=(0.5, 0.98),
        ncols=4,
        frameon=False,
    )
    for text in legend.get_texts():
        text.set(**PLAIN)


def _name_nodes(ax: Axes, names: np.ndarray, positions: Floats, most: int) -> None:
    """In the order given. A label goes on the first side where it covers no other."""
    ax.autoscale_view()
    points = ax.transData.transform(positions) * 72 / ax.figure.dpi
    size = 10 if len(names) <= 40 else 8
    boxes = np.empty((0, 3))  # the centres, and half the widths, in points
    for label, position, point in zip(names, positions, points, strict=True):
        if len(boxes) == most:
            break
        reach, near = size * len(label) / 3 + 1, 1.2 * size
        sides = np.array([[0, near], [0, -near], [reach + 6, 0], [-reach - 6, 0]])
        apart = np.abs(boxes[:, None, :2] - point - sides)
        covers = (apart[..., 0] < boxes[:, 2:] + reach) & (apart[..., 1] < size + 3)
        if not len(free := sides[~covers.any(axis=0)]):
            continue
        # Of those sides, the one that hides the fewest nodes.
        apart = np.abs(points[:, None] - point - free)
        hidden = np.sum((apart[..., 0] < reach + 4) & (apart[..., 1] < size), axis=0)
        side = free[hidden.argmin()]
        boxes = np.vstack([boxes, [*(point + side), reach]])
        ax.annotate(
            label,
            position,
            xytext=side,
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=size,
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5},
            zorder=4,
            **PLAIN,
        )
