"""Test whether the residuals' spread follows the columns, and fit it if so."""

import numpy as np
from scipy import special

from skbvs._data.statistics import order_statistics, tally, weighted_mean
from skbvs._typing import Floats, Integers

_MAX_SHAPES = 8  # of the fitted spread
EXACT = 1e-9  # Residuals this small are rounding errors.


def _mid_ranks(values: Floats, weights: Floats) -> tuple[Floats, Floats, Integers]:
    """As `tally`, after the share of the rows below each value, with half its own."""
    mass, labels = tally(values, weights / weights.sum())
    return np.clip(np.cumsum(mass) - mass / 2, 1e-12, 1 - 1e-12), mass, labels


def _standard(values: Floats, weights: Floats) -> Floats:
    """Along the last axis. A constant becomes zero."""
    values = values - weighted_mean(values, weights)[..., None]
    deviation = np.sqrt(weighted_mean(values**2, weights))[..., None]
    return values / np.where(deviation > EXACT, deviation, np.inf)


def _shapes(column: Floats, weights: Floats) -> Floats:
    """Ways for the spread to follow a column: along it, and towards both its ends."""
    shares, mass, labels = _mid_ranks(column, weights)
    normal = special.ndtri(shares)
    return _standard(np.array([normal, np.abs(normal)]), mass).take(labels, axis=1)


def spread_p_values(
    columns: list[Floats],
    shares: Floats,
    residual: Floats,
    weights: Floats,
    strict: bool,
) -> Floats:
    """Bonferroni's p-value for each column, with the level divided as `shares`.

    The sizes of the residuals enter by their ranks, as in Fligner and Killeen's test,
    so the distribution of the errors does not matter. If `strict`, the copies of a row
    count as one piece of evidence.
    """
    ranks, _, labels = _mid_ranks(np.abs(residual), weights)
    sizes = special.ndtri((1 + ranks) / 2)[labels]
    sizes = weights * _standard(sizes, weights)
    counts = weights * np.maximum(weights, 1) if strict else weights
    z = np.empty(len(columns))
    for j, column in enumerate(columns):
        shapes = _shapes(column, weights)
        along, ends = shapes @ sizes / np.sqrt(shapes**2 @ counts + EXACT)
        z[j] = max(along, -along, ends)  # Less spread at the ends does no harm.
    return 3 * special.ndtr(-z) * shares.sum() / shares


def fit_scales(columns: list[Floats], residual: Floats, weights: Floats) -> Floats:
    """Each row's scale, whose logarithm is linear in a few of the columns' shapes.

    Fisher scoring under Student's distribution with 4 degrees of freedom, which
    outliers do not sway. The best shape joins at each step, if Akaike's criterion
    favours it.
    """
    ones = np.ones((1, len(residual)))
    shapes = np.vstack([ones, *(_shapes(column, weights) for column in columns)])
    n_samples, size = weights.sum(), np.abs(residual)
    typical = max(order_statistics(size, weights, 0.75 * (n_samples - 1)), EXACT)
    gram = shapes * weights @ shapes.T / n_samples + EXACT * np.eye(len(shapes))
    chosen, log_spread = [0], np.zeros(len(size))
    for step in range(2 * _MAX_SHAPES):
        squares = (size / typical) ** 2 * np.exp(-2 * log_spread)
        score = (5 * squares / (4 + squares) - 1) * 7 / 8  # over its information
        gradient = shapes @ (weights * score) / n_samples
        solved = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen])
        left = np.diag(gram) - np.sum(gram[chosen] * solved, axis=0)
        gain = (gradient - gradient[chosen] @ solved) ** 2 / np.maximum(left, 0.01)
        # Rounding must not choose between two shapes that are the same.
        best = int(np.argmax(gain >= gain.max() * (1 - 1e-6)))
        if joins := step < _MAX_SHAPES and gain[best] * n_samples * 8 / 7 > 2:
            chosen.append(best)
        change = np.linalg.solve(gram[np.ix_(chosen, chosen)], gradient[chosen])
        log_spread += np.clip(change @ shapes[chosen], -1, 1)
        if not joins and np.abs(change).max() < 0.02:
            break
    return typical * np.exp(log_spread)
