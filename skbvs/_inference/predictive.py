"""The distribution of a new observation: a mixture over posterior draws."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skbvs._inference._mixture import tabulated_quantiles
from skbvs._inference.tables import Tables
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
    def tables(self, n_draws: int, /) -> Tables | None: ...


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


class MixtureQuantiles:
    """Finds them from tables of the errors, and exactly wherever those do not serve."""

    def __init__(
        self, noise: Noise, scale: Floats, quantiles: ArrayLike, exact: bool = False
    ) -> None:
        self._noise = noise
        self._levels, self._order = np.unique(
            np.array(quantiles, dtype=float, ndmin=1), return_inverse=True
        )
        self._tables = tables = None if exact else noise.tables(len(scale))
        if tables:
            self._standard = self._starts(tables, scale)

    def _starts(self, tables: Tables, scale: Floats) -> Floats:
        """Quantiles of the errors, smoothed about as much as a row's draws will.

        The solver adds what smoothing does to normal errors, so that is taken out.
        """
        units = scale * tables.unit
        plain = [np.mean(self._noise.ppf(p) / tables.unit) for p in self._levels]
        blur = 2 * np.std(units / units.mean())
        locations = blur * units.mean() * normal_quantiles(len(units), 1).T
        (found,) = tabulated_quantiles(
            locations.copy(), scale, tables, self._levels, np.array(plain)
        )
        spread = blur * np.hypot(1, np.divide(plain, 2))
        added = special.ndtri(self._levels) * (np.hypot(1, spread) - 1)
        return np.where(np.isnan(found), plain, found / units.mean() - added)

    def __call__(self, locations: Floats, scale: Floats) -> Floats:
        """A column for each level."""
        if self._tables:
            found = tabulated_quantiles(
                locations, scale, self._tables, self._levels, self._standard
            )
        else:
            found = np.full((len(locations), len(self._levels)), np.nan)
        for j in np.flatnonzero(np.isnan(found).any(axis=0)):
            rows = np.isnan(found[:, j])
            scales = np.broadcast_to(scale, locations.shape)[rows]
            found[rows, j] = _exact_quantile(
                locations[rows], scales, self._noise, self._levels[j]
            )
        # Levels closer together than the solver's tolerance must not cross.
        return np.sort(found, axis=1)[:, self._order]


def _exact_quantile(
    locations: Floats, scales: Floats, noise: Noise, level: float
) -> Floats:
    """Newton's method on each row, bisecting whenever it leaves the bracket."""
    components = locations + scales * noise.ppf(level)
    low, high = components.min(axis=1), components.max(axis=1)
    quantile = components.mean(axis=1)
    rows = np.arange(len(locations))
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
