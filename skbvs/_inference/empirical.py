"""The distribution of a regression's errors, from its residuals.

It serves where the likelihood only finds a quantile or the mean, and would be a poor
distribution for new observations.
"""

from typing import Any

import numpy as np
from scipy import special

from skbvs._data.statistics import order_statistics
from skbvs._inference.tables import EDGES, Tables, tabulate
from skbvs._typing import Floats

_MAX_KNOTS = 99
_TAIL = np.geomspace(1e-7, 0.5, 12)  # levels beyond the last knot, as parts of its own


def residual_knots(residual: Floats, sample_weight: Floats) -> Floats:
    """Levels and quantiles, in two rows; the tails go on as exponentials."""
    n_samples = sample_weight.sum()
    n_knots = min(round(n_samples), _MAX_KNOTS)
    levels = np.arange(1, n_knots + 1) / (n_knots + 1)
    # The k-th smallest of n residuals is expected at the level k / (n + 1).
    values = order_statistics(residual, sample_weight, levels * (n_samples + 1) - 1)
    inner = max(n_knots // 10, 1)
    decay = np.log(_TAIL) / np.log(inner + 1)
    lower = values[0] + (values[inner] - values[0]) * decay
    upper = values[-1] - (values[-1] - values[-1 - inner]) * decay[::-1]
    tail = levels[0] * np.append(0, _TAIL[1:])
    levels = np.concatenate([tail, levels, 1 - tail[::-1]])
    # A slight slope keeps the density finite where residuals are tied.
    values = np.concatenate([lower, values, upper])
    return np.array([levels, values + 1e-6 * np.linspace(-1, 1, len(values))])


def blend_with_normal(knots: Floats, share: float) -> Floats:
    """Quantiles that lie that share of the way from the standard normal's to these."""
    levels, values = knots
    normal = special.ndtri(np.clip(levels, 1e-9, 1 - 1e-9))
    return np.array([levels, share * values + (1 - share) * normal])


class EmpiricalNoise:
    """A distribution function that is linear between knots."""

    def __init__(self, knots: Floats) -> None:
        self._levels, self._values = knots

    def cdf(self, x: Any) -> Floats:
        return np.interp(x, self._values, self._levels)

    def pdf(self, x: Any) -> Floats:
        slopes = np.diff(self._levels) / np.diff(self._values)
        return np.pad(slopes, 1)[np.searchsorted(self._values, x)]

    def ppf(self, q: Any) -> Floats:
        return np.interp(q, self._levels, self._values)

    def mean(self) -> Floats:
        return np.diff(self._levels) @ (self._values[:-1] + self._values[1:]) / 2

    def var(self) -> Floats:
        low, high = self._values[:-1] - self.mean(), self._values[1:] - self.mean()
        return np.diff(self._levels) @ (low**2 + low * high + high**2) / 3

    def tables(self, n_draws: int) -> Tables | None:
        """None where ties or outliers make the cells too coarse, or too few."""
        low, middle, high = self.ppf([0.25, 0.5, 0.75])
        unit = 0.75 * (high - low)  # the standard deviation, if they are normal
        if abs(middle) > 4 * unit or np.abs(self._values).max() > unit * EDGES[-2]:
            return None
        lines = tabulate(self.cdf(unit * EDGES[None]))
        return Tables.unskewed(lines, np.zeros(n_draws, dtype=int), unit)
