"""A normal likelihood that is close to the true one wherever the chains have been."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skbvs._kernels.arrays import blocks
from skbvs._mcmc.batches import Draws
from skbvs._typing import Floats, Integers
from skbvs.quantile._design import QuantileDesign
from skbvs.quantile._scan import most_correlated

# The part of each row's curvature that is the mean over the rows. Without it, a rare
# column whose rows are all far from the kink would seem free to take any slope.
_POOLED = 0.1
_BLOCK = 4096  # rows at a time, so that X is never copied whole


class Surrogate(NamedTuple):
    """Its logarithm is gradient'b - b'(gram)b / 2, where b has the intercept first."""

    gram: Floats
    gradient: Floats
    partners: Integers  # for each column, those most correlated with it
    similarity: Floats  # the squares of those correlations


def fit_surrogate(
    design: QuantileDesign, y: Floats, quantile: float, draws: Draws
) -> Surrogate | None:
    """Give each row the parabola that is nearest its loss, in mean square.

    For a residual that is normal over the draws, that parabola has the loss's expected
    derivative and curvature. None if the draws do not vary.
    """
    if len(draws["intercept"]) < 2:
        return None
    X, n_rows = design.X[:, : design.n_rows], design.n_rows
    fitted, spread = _moments(X, draws)
    if not spread.all():
        return None
    score = (y[:n_rows] - fitted) / spread
    weight = design.padded_weight[:n_rows]
    curvature = np.exp(-(score**2) / 2) / (np.sqrt(2 * np.pi) * spread)
    # The 1 keeps the curvature positive if no row is near its kink.
    pooled = (weight @ curvature + 1) / design.n_samples
    curvature += _POOLED * (pooled - curvature)
    weight = weight * draws["loss_weight"].mean()
    response = weight * (quantile - special.ndtr(-score) + curvature * fitted)
    root = np.sqrt(weight * curvature)

    gram = np.zeros((len(X) + 1,) * 2)
    for rows in blocks(n_rows, _BLOCK):
        scaled = np.vstack([root[rows], X[:, rows] * root[rows]])
        gram += scaled @ scaled.T
    gradient = np.append(response.sum(), X @ response)
    return Surrogate(gram, gradient, *_partners(gram))


def _moments(X: Floats, draws: Draws) -> tuple[Floats, Floats]:
    """The mean and the deviation of each row's fitted value, over the draws."""
    used = np.unique(draws["coef"].indices)
    coef = np.column_stack([draws["intercept"], draws["coef"].toarray()[:, used]])
    mean = coef.mean(axis=0)
    # The triangle has the draws' covariance, in fewer rows if there are few columns.
    triangle = np.linalg.qr((coef - mean) / np.sqrt(len(coef)), mode="r")
    lines = np.vstack([mean, triangle])
    fitted, spread = np.empty((2, X.shape[1]))
    for rows in blocks(X.shape[1], _BLOCK):
        values = lines[:, :1] + lines[:, 1:] @ X[used, rows]
        fitted[rows], spread[rows] = values[0], np.linalg.norm(values[1:], axis=0)
    return fitted, spread


def _partners(gram: Floats) -> tuple[Integers, Floats]:
    centered = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:] / gram[0, 0])
    squares = np.maximum(centered.diagonal(), 1e-12 * gram.diagonal()[1:])
    similarity = centered**2 / np.outer(squares, squares)
    return most_correlated(similarity, np.arange(len(similarity)))
