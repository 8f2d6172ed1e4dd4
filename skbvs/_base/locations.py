"""The linear predictor of new rows, in each posterior draw."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skbvs._base.estimator import NewRows, PosteriorModel, finite_predictions
from skbvs._inference.predictive import normal_quantiles
from skbvs._inference.products import DrawnCoefficients, side_by_side
from skbvs._typing import Floats

BLOCK = 96  # rows at a time, so that all their draws stay in the cache


def drawn_locations(
    model: PosteriorModel, new: NewRows, draws: dict[str, Any], stream: int = 0
) -> Iterator[tuple[slice, Floats]]:
    """Blocks of rows, with a column for each draw.

    Each `stream` has errors of its own for a background and for new clusters.
    """
    # Each draw takes one quantile of each error of a new row, in a fixed order.
    scores = normal_quantiles(len(draws["intercept"]), 2 + new.clusters.shape[1])
    scores[:, 1:] = np.roll(scores[:, 1:], stream, axis=0)
    slopes = [draws[name] for name in ("coef", "_nonlinear") if name in draws]
    intercept = draws["intercept"] + draws.get("_doubt", 0) * scores[:, 1]
    coef = DrawnCoefficients(
        side_by_side(*slopes, intercept, np.ones(len(scores)), scores[:, 0]),
        new.X.shape[1],
    )
    with np.errstate(over="ignore", invalid="ignore"):
        background = new.X @ model._background()
    shared = np.column_stack([np.ones(len(background)), background, new.fill_errors])
    for rows, columns in model._expansion.in_blocks(new.filled, BLOCK):
        with np.errstate(over="ignore", invalid="ignore"):
            locations = coef.times(new.X[rows], columns, shared[rows])
            if new.clusters.size:
                unknown = draws["_cluster_scales"] * scores[:, 2:]
                locations += model._clusters.drawn(new.clusters[rows], unknown)
        yield rows, finite_predictions(locations)
