"""Plots of densities: of the errors, and of one parameter."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils import check_array, check_consistent_length, column_or_1d

from skbvs._base.regressor import PosteriorRegressor
from skbvs._typing import Floats
from skbvs.exppower._estimator import EPRegressor
from skbvs.plotting._axes import BLUE, GREY, PLAIN, SELECTORS, check_model, make_axes
from skbvs.quantile._regressor import SpikeSlabQuantileRegressor
from skbvs.selection.estimators._counts import CountBVS
from skbvs.selection.estimators._outcomes import OutcomeSelector

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_residuals(
    model: PosteriorRegressor | OutcomeSelector,
    X: ArrayLike,
    y: ArrayLike,
    *,
    exposure: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a histogram of ``y - predict(X)`` against the fitted density of the errors.

    Gross outliers are left off the axis, and counted in the legend.

    Classes, counts and censored times have randomised quantile residuals (Dunn and
    Smyth 1996), which are standard normal if the model is right. For classes these show
    only gross faults: see :class:`sklearn.calibration.CalibrationDisplay`.

    Parameters
    ----------
    model : estimator
        Any fitted estimator of skbvs but the graph.
    X : array-like of shape (n_samples, n_features)
        The rows, which may be new ones.
    y : array-like of shape (n_samples,)
        Their responses.
    exposure : array-like of shape (n_samples,), default=None
        Their exposures, for a :class:`~skbvs.CountBVS` that was fitted with some.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.
    """
    check_model(model, *SELECTORS, EPRegressor)
    residual, cdf = _residuals(model, X, y, exposure)
    if not np.ptp(residual):
        raise ValueError("The residuals are constant: no density exists.")

    low, high = np.quantile(residual, [0.05, 0.95])
    reach = 2 * (high - low or np.ptp(residual))
    inside = residual[(low - reach <= residual) & (residual <= high + reach)]
    margin = reach / 20
    span = inside.min() - margin, inside.max() + margin
    bins = np.linspace(*span, int(np.clip(2 * np.sqrt(len(inside)), 10, 60)))
    outside = len(residual) - len(inside)

    ax = make_axes(ax)
    ax.hist(
        inside,
        bins.tolist(),
        weights=np.full(len(inside), 1 / (len(residual) * (bins[1] - bins[0]))),
        color=GREY,
        alpha=0.5,
        label=f"Residuals ({outside} off the axis)" if outside else "Residuals",
    )
    # The quantile regressor's distribution is the residuals' own, and too rough for a
    # fine grid.
    rough = isinstance(model, SpikeSlabQuantileRegressor)
    edges = np.linspace(*span, len(bins) if rough else 300)
    density = np.diff(cdf(edges)) / np.diff(edges)
    ax.plot((edges[:-1] + edges[1:]) / 2, density, color=BLUE, label="Fitted errors")
    ax.set(xlabel="Residual", ylabel="Density")
    ax.legend()
    return ax


def _residuals(
    model: PosteriorRegressor | OutcomeSelector,
    X: ArrayLike,
    y: ArrayLike,
    exposure: ArrayLike | None,
) -> tuple[Floats, Callable[[Floats], Floats]]:
    """With the distribution function that they should have."""
    if exposure is not None and not isinstance(model, CountBVS):
        raise ValueError(f"exposure is for a CountBVS; got {type(model).__name__}.")
    if isinstance(model, OutcomeSelector):
        low, high = model._cdf_bounds(X, y, *([] if exposure is None else [exposure]))
        levels = low + (high - low) * np.random.default_rng(0).random(len(low))
        return special.ndtri(levels.clip(1e-15, 1 - 1e-15)), special.ndtr
    response = column_or_1d(check_array(y, ensure_2d=False, input_name="y"))
    prediction = np.asarray(model.predict(X))
    check_consistent_length(prediction, response)
    if not model._draws["scale"].all():
        raise ValueError("The errors are constant: no density exists.")
    return response - prediction, partial(model._error_cdf, model._new_rows(X))


def plot_marginal(
    model: EPRegressor, name: str, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot one parameter's posterior density, and its interval of highest density.

    Parameters
    ----------
    model : EPRegressor
        A fitted estimator.
    name : str
        A row of :meth:`~skbvs.EPRegressor.summary`.
    level : float, default=0.95
        The probability within the interval.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.
    """
    check_model(model, EPRegressor)
    grid, density = model.marginal_density(name)
    median, _, low, high = model.summary(level).loc[name]
    within = np.union1d(grid[(low < grid) & (grid < high)], [low, high])
    shown = np.abs(grid - (low + high) / 2) < 1.2 * (high - low)
    shown |= density > 0.02 * density.max()

    ax = make_axes(ax)
    ax.plot(grid[shown], density[shown], color=BLUE)
    ax.fill_between(
        within,
        np.interp(within, grid, density),
        color=BLUE,
        alpha=0.25,
        linewidth=0,
        label=f"{100 * level:g}% HPD interval",
    )
    ax.axvline(median, color="black", linestyle=":", linewidth=1, label="Median")
    if name == "shape" and high > 10 * low:  # Its tail has no end.
        ax.set_xscale("log")
    ax.set_xlabel(name, **PLAIN)
    ax.set(ylabel="Posterior density", ylim=(0, None))
    ax.legend()
    return ax
