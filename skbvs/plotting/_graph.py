"""Plots of a quantile graphical model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from skbvs._base.parameters import COUNT, INDEX
from skbvs._data.validation import feature_names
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


def plot_graph(
    model: QuantileGraphicalModel,
    *,
    threshold: float | None = None,
    max_labels: int = 25,
    ax: Axes | None = None,
) -> Axes:
    """Plot the graph. An edge's colour is its sign, and its width its probability.

    Nodes without edges are left out.

    Parameters
    ----------
    model : QuantileGraphicalModel
        A fitted estimator.
    threshold : float, default=None
        Draw the pairs more probable than this. None is the estimator's own.
    max_labels : int, default=25
        How many nodes to name: those with the most edges, where there is room.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.
    """
    check_model(model, QuantileGraphicalModel)
    INDEX.check("max_labels", max_labels)
    edges = model.edges(threshold)
    nodes, ends = np.unique(_ends(model, edges).ravel(), return_inverse=True)
    ends = ends.reshape(2, -1)
    ax = make_axes(ax, 7, 6.5)
    ax.set(xticks=[], yticks=[], frame_on=False)
    isolated = model.n_features_in_ - len(nodes)
    ax.set_xlabel(f"Nodes without edges, not shown: {isolated:,}" if isolated else "")
    if edges.empty:
        return ax

    from matplotlib.collections import LineCollection

    adjacency = sparse.csr_array(
        (np.ones(len(edges)), ends.astype(np.intc)), shape=(len(nodes), len(nodes))
    )
    positions = lay_out(adjacency)
    fineness = float(np.clip(7 / np.sqrt(len(edges)), 0.25, 1))
    for sign, (label, color) in _SIGNS.items():
        if (chosen := (edges.sign == sign).to_numpy()).any():
            widths = 2.5 * fineness * edges.probability.to_numpy()[chosen]
            lines = list(positions[ends.T[chosen]])
            ax.add_collection(
                LineCollection(lines, linewidths=widths, color=color, label=label)
            )
    x, y = positions.T
    ax.scatter(x, y, s=30 * fineness**2, color="black", linewidths=0, zorder=3)
    ax.margins(0.08)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=3, frameon=False)
    busiest = np.argsort(-np.bincount(ends.ravel()), kind="stable")
    names = short_labels(feature_names(model))[nodes]
    _name_nodes(ax, names[busiest], positions[busiest], max_labels)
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


def _name_nodes(ax: Axes, names: np.ndarray, positions: Floats, most: int) -> None:
    """In the order given, skipping those whose label would cover another."""
    ax.autoscale_view()
    points = ax.transData.transform(positions) * 72 / ax.figure.dpi
    boxes = np.empty((0, 3))  # the centres, and half the widths, in points
    for label, position, point in zip(names, positions, points, strict=True):
        if len(boxes) == most:
            break
        reach = 2.7 * len(label) + 1
        across, up = np.abs(boxes[:, :2] - point).T
        if np.any((across < boxes[:, 2] + reach) & (up < 11)):
            continue
        boxes = np.vstack([boxes, [*point, reach]])
        ax.annotate(
            label,
            position,
            xytext=(0, 5),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5},
            **PLAIN,
        )
