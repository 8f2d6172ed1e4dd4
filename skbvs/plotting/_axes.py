"""What the plots share: their axes, their colours, and names as plain text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from skbvs.quantile._regressor import SpikeSlabQuantileRegressor
from skbvs.selection.estimators._counts import CountBVS
from skbvs.selection.estimators._cox import CoxBVS
from skbvs.selection.estimators._logistic import LogisticBVS
from skbvs.selection.estimators._ordinal import OrdinalBVS
from skbvs.selection.estimators._survival import SurvivalBVS
from skbvs.selection.estimators._twopiece import TwoPieceBVS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# They stay apart under colour blindness.
BLUE, RED, GREY = "#0072b2", "#d55e00", "#8c8c8c"
# Or Matplotlib would read a name with two dollar signs as a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_MAX_LETTERS = 32

OUTCOMES = LogisticBVS, OrdinalBVS, CountBVS, SurvivalBVS, CoxBVS
SEARCHING = TwoPieceBVS, *OUTCOMES
SELECTORS = *SEARCHING, SpikeSlabQuantileRegressor


def check_model(model: object, *kinds: type) -> None:
    if not isinstance(model, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(
            f"This plot needs a fitted {names}; got {type(model).__name__}. From a "
            "Pipeline or a search, pass the step or the best_estimator_."
        )
    check_is_fitted(model)


def make_axes(ax: Axes | None, width: float = 6.4, height: float = 4) -> Axes:
    return _make_figure(width, height).subplots() if ax is None else ax


def make_panels(ax: Axes | Sequence[Axes] | None, count: int) -> NDArray[np.object_]:
    if ax is not None:
        given = np.ravel(np.array(ax, dtype=object))
        if len(given) != count:
            raise ValueError(f"ax must hold {count} axes; got {len(given)}.")
        return given
    columns = min(count, max(3, round(count**0.5)))
    rows = -(-count // columns)
    figure = _make_figure(3.4 * columns, 2.8 * rows)
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    for unused in grid[count:]:
        unused.remove()
    return grid[:count]


def _make_figure(width: float, height: float) -> Figure:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: install it.") from error
    return pyplot.figure(figsize=(width, height), layout="constrained")


def short_labels(names: Iterable[str], most: int = _MAX_LETTERS) -> NDArray[np.object_]:
    """Long names keep their two ends, unless only the middle tells them apart."""
    full, half = pd.Series(list(names), dtype=object), most // 2
    short = full.map(lambda name: f"{name[: half - 1]}…{name[-half:]}")
    kept = (full.map(len) <= most) | short.duplicated(keep=False)
    return full.where(kept, short).to_numpy()


def make_rows(
    ax: Axes | None, labels: Iterable[str], total: int, noun: str = "features"
) -> Axes:
    """Axes with a labelled row for each of the first of `total` things."""
    labels = list(labels)
    ax = make_axes(ax, height=max(1.2 + 0.2 * len(labels), 2.5))
    ax.set_yticks(range(len(labels)), labels, **PLAIN)
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    if len(labels) < total:
        ax.set_ylabel(f"{len(labels)} of {total:,} {noun}")
    return ax
