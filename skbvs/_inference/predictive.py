"""The distribution of a new observation: a mixture over posterior draws."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skbvs._typing import Floats

_TOLERANCE = 1e-9
_MAX_STEPS = 200


class Noise(Protocol):
    """Errors of scale 1, with a shape for each draw, as SciPy would freeze them."""

    def cdf(self, x: Any, /) -> Floats: ...
    def pdf(self, x: Any, /) -> Floats: ...
    def ppf(self, q: Any, /) -> Floats: ...
    def mean(self) -> Floats: ...
    def var(self) -> Floats: ...


def mixture_std(locations: Floats, scale: Floats, noise: Noise) -> Floats:
    """`locations` has a row for each observation and a column for each draw.

    So may `scale`, here and below.
    """
    means = locations + scale * noise.mean()
    means -= means.mean(axis=1, keepdims=True)
    unit = np.maximum(
        np.abs(means).max(axis=1, keepdims=True), scale.max(-1, keepdims=True)
    )
    variance = (means / unit) ** 2 + (scale / unit) ** 2 * noise.var()
    return unit[:, 0] * np.sqrt(variance.mean(axis=1))


def mixture_quantiles(
    locations: Floats, scale: Floats, noise: Noise, quantiles: ArrayLike
) -> Floats:
    """A column for each level."""
    levels, order = np.unique(np.atleast_1d(quantiles), return_inverse=True)
    found = np.empty((len(locations), len(levels)))
    for column, level in zip(found.T, levels, strict=True):
        column[:] = _mixture_quantile(locations, scale, noise, level)
    # Levels closer together than the solver's tolerance must not cross.
    return np.sort(found, axis=1)[:, order]


def _mixture_quantile(
    locations: Floats, scale: Floats, noise: Noise, level: float
) -> Floats:
    """Newton's method on each row, bisecting whenever it leaves the bracket."""
    components = locations + scale * noise.ppf(level)
    low, high = components.min(axis=1), components.max(axis=1)
    quantile = components.mean(axis=1)
    rows, scales = np.arange(len(locations)), np.broadcast_to(scale, locations.shape)
    for _ in range(_MAX_STEPS):
        guess, scale = quantile[rows], scales[rows]
        with np.errstate(all="ignore"):  # Far from every component the density is 0.
            standard = (guess[:, None] - locations[rows]) / scale
            excess = noise.cdf(standard).mean(axis=1) - level
            newton = guess - excess / (noise.pdf(standard) / scale).mean(axis=1)
        low[rows] = np.where(excess < 0, guess, low[rows])
        high[rows] = np.where(excess < 0, high[rows], guess)
        inside = (low[rows] <= newton) & (newton <= high[rows])
        quantile[rows] = np.where(inside, newton, low[rows] / 2 + high[rows] / 2)
        # A Newton step squares the error, so the last one need not be checked.
        error = np.abs(excess) / min(level, 1 - level)
        done = inside & (error**2 < _TOLERANCE) | (quantile[rows] == guess)
        rows = rows[~done]
        if not len(rows):
            break
    return quantile


def normal_quantiles(count: int, n_columns: int) -> Floats:
    """Columns of evenly spaced ones, each in a fixed order of its own."""
    generator = np.random.default_rng(0)
    ranks = np.array([generator.permutation(count) for _ in range(n_columns)])
    return special.ndtri((ranks.T + 0.5) / count)
