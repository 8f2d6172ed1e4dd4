"""The fitted predictor of the logarithm of the errors' scale."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from skbvs._data.encoding.basis import Filled
from skbvs._data.encoding.expansion import Expansion
from skbvs._data.weights import order_statistics
from skbvs._typing import Floats

_N_KNOTS = 33


class Spread(NamedTuple):
    """Posterior draws of the logarithm of the factor by which a row's errors grow."""

    intercept: Floats
    coef: sparse.csr_array  # on the encoder's columns, and then on the expansion's
    expansion: Expansion
    with_mean: Floats  # the slope on the normal score of the row's fitted mean
    knots: Floats  # values of that mean, without its intercept, over their scores
    mean_slope: float  # of the least-squares line of the scores in the mean
    bounds: Floats  # The factor stays within the range of the training rows.

    def factors(
        self, rows: Filled, fitted: Floats, n_draws: int, block: int
    ) -> Iterator[Floats]:
        """For blocks of rows, with a column for each of so many draws."""
        picks = np.arange(n_draws) * len(self.intercept) // n_draws
        used, scores = np.unique(self.coef.indices), np.interp(fitted, *self.knots)
        lines = used[used < rows.X.shape[1]]
        kept = np.append(lines, np.arange(rows.X.shape[1], self.coef.shape[1]))
        coef = self.coef[picks][:, kept].toarray().T
        for part, columns in self.expansion.in_blocks(rows, block):
            logs = np.hstack([rows.X[part][:, lines], columns]) @ coef
            logs += self.intercept[picks] + np.outer(
                scores[part], self.with_mean[picks]
            )
            yield np.exp(logs.clip(*self.bounds))

    def of_feature(
        self, feature: int, columns: slice, curve: Expansion, in_mean: Floats
    ) -> tuple[Expansion, Floats]:
        """A feature's curves, and the draws of the coefficients on its columns and those.

        They include what it does through the mean, to first order. There it has the
        coefficients `in_mean`, on its columns and on the `curve`.
        """
        own = (self.expansion.features == feature).all(axis=1)
        n_columns, width = self.coef.shape[1], columns.stop - columns.start
        first = n_columns - self.expansion.widths.sum()
        nonlinear = first + np.flatnonzero(own.repeat(self.expansion.widths))
        draws = self.mean_slope * np.outer(self.with_mean, in_mean)
        draws[:, :width] += self.coef[:, columns].toarray()
        curves = [*curve.curves, *self.expansion.only(own).curves]
        draws = np.hstack([draws, self.coef[:, nonlinear].toarray()])
        return curve._replace(curves=curves), draws


def normal_scores(values: Floats, weights: Floats) -> Floats:
    """Some of the values, over their normal scores, between which to interpolate.

    The scores have the mean 0 and the variance 1, unless the values are all alike.
    """
    n_samples = weights.sum()
    scores = np.linspace(-1, 1, _N_KNOTS) * special.ndtri(1 - 0.5 / n_samples)
    knots = order_statistics(values, weights, special.ndtr(scores) * n_samples - 0.5)
    # Knots that differ only by rounding are one.
    rises = np.diff(knots / 2) > 1e-9 * (knots[-1] / 2 - knots[0] / 2)
    ties = np.append(0, np.cumsum(rises))
    knots, scores = knots[np.append(True, rises)], np.bincount(ties, scores)
    scores /= np.bincount(ties)
    column = np.interp(values, knots, scores)
    mean = np.average(column, weights=weights)
    deviation = np.sqrt(np.average((column - mean) ** 2, weights=weights))
    return np.array([knots, (scores - mean) / (deviation or 1)])
