"""The fitted predictor of the logarithm of the errors' scale."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from skbvs._data.encoding.basis import Filled
from skbvs._data.encoding.expansion import Expansion
from skbvs._data.statistics import order_statistics
from skbvs._inference.effects import Effect
from skbvs._inference.products import DrawnCoefficients, side_by_side
from skbvs._typing import Floats

_N_KNOTS = 33


class Spread(NamedTuple):
    """Posterior draws of the logarithm of the factor by which a row's errors grow."""

    intercept: Floats
    coef: sparse.csr_array  # on the encoder's columns, and then on the expansion's
    expansion: Expansion
    with_mean: Floats  # the slope on the normal score of the row's fitted mean
    # That mean is the pilot fit's, whose slopes exceed the final ones by so much.
    pilot_excess: Floats
    knots: Floats  # values of that mean, without its intercept, over their scores
    mean_slope: float  # of the least-squares line of the scores in the mean
    bounds: Floats  # The factor stays within the range of the training rows.

    def logs(
        self, rows: Filled, fitted: Floats, n_draws: int, block: int
    ) -> Iterator[Floats]:
        """For blocks of rows, with a column for each of so many draws; not bounded."""
        picks = np.arange(n_draws) * len(self.intercept) // n_draws
        parts = side_by_side(self.coef, self.intercept, self.with_mean)
        coef = DrawnCoefficients(parts[picks], rows.X.shape[1])
        fitted = fitted + rows.X @ self.pilot_excess
        shared = np.column_stack([np.ones(len(fitted)), np.interp(fitted, *self.knots)])
        for part, columns in self.expansion.in_blocks(rows, block):
            yield coef.times(rows.X[part], columns, shared[part])

    def effect(self, feature: int, columns: slice, on_mean: Effect) -> Effect:
        """It includes what the feature does through the mean, to first order."""
        own = (self.expansion.features == feature).all(axis=1)
        first = self.coef.shape[1] - self.expansion.widths.sum()
        nonlinear = first + np.flatnonzero(own.repeat(self.expansion.widths))
        through_mean = self.mean_slope * self.with_mean
        draws = np.outer(through_mean, on_mean.coef)
        lines = draws[:, : columns.stop - columns.start]
        lines += np.outer(through_mean, self.pilot_excess[columns])
        lines += self.coef[:, columns].toarray()
        draws = np.hstack([draws, self.coef[:, nonlinear].toarray()])
        curves = [*on_mean.curve.curves, *self.expansion.only(own).curves]
        return Effect(on_mean.curve._replace(curves=curves), draws.mean(axis=0), draws)


def normal_scores(values: Floats, weights: Floats) -> Floats:
    """Some of the values, over their normal scores, between which to interpolate.

    The scores have the mean 0 and the variance 1, unless the values are all equal.
    """
    n_samples = weights.sum()
    scores = np.linspace(-1, 1, _N_KNOTS) * special.ndtri(1 - 0.5 / n_samples)
    knots = order_statistics(values, weights, special.ndtr(scores) * n_samples - 0.5)
    # Knots that differ only by rounding are one.
    rises = np.diff(knots / 2) > 1e-9 * (knots[-1] / 2 - knots[0] / 2)
    ties = np.append(0, np.cumsum(rises))
    knots = knots[np.append(True, rises)]
    scores = np.bincount(ties, scores) / np.bincount(ties)
    column = np.interp(values, knots, scores)
    mean = np.average(column, weights=weights)
    deviation = np.sqrt(np.average((column - mean) ** 2, weights=weights))
    return np.array([knots, (scores - mean) / (deviation or 1)])
