"""Plots of fitted estimators. They need the ``plot`` extra.

Each function draws on `ax`, or on a new figure of a fitting size, and returns the axes.
`plot_effects` has one for each feature.
"""

from skbvs.plotting._densities import plot_marginal, plot_residuals
from skbvs.plotting._effects import plot_effects
from skbvs.plotting._graph import (
    plot_edge_quantiles,
    plot_graph,
    plot_graph_differences,
)
from skbvs.plotting._selection import (
    plot_chains,
    plot_coefficients,
    plot_inclusion,
    plot_top_models,
)

__all__ = [
    "plot_chains",
    "plot_coefficients",
    "plot_edge_quantiles",
    "plot_effects",
    "plot_graph",
    "plot_graph_differences",
    "plot_inclusion",
    "plot_marginal",
    "plot_residuals",
    "plot_top_models",
]
