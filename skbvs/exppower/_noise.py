"""The errors of each posterior draw, from tables of SciPy's `gennorm`.

Its distribution function takes microseconds, and a prediction needs thousands.
"""

import numpy as np
from scipy import special, stats

from skbvs._inference.sandwich import Score
from skbvs._inference.tables import EDGES, Tables, tabulate
from skbvs._typing import Floats, Integers

_N_SHAPES = 16
_STEP = 0.008
_GRID = np.sinh(_STEP * np.arange(560))  # to 44, where a Laplace tail is 1e-19
# Beyond this shape a few extreme rows would hold all the score, and it could overflow.
_MAX_SCORE_SHAPE = 8


def make_score(shape: float, power_deviation: float, unit: float) -> Score:
    """The derivative of ``|x / power_deviation|^p / p``, with y in that unit."""

    def score(x: Floats) -> Floats:
        deviation, power = power_deviation / unit, min(shape, _MAX_SCORE_SHAPE) - 1
        return np.copysign(np.abs(x / deviation) ** power, x) / deviation

    return score


class ExponentialPowerNoise:
    """Errors of scale 1. Draws run along the last axis of every argument."""

    def __init__(self, shape: Floats) -> None:
        # Draws of like shape share a table. By 100 the distribution is uniform to
        # within 1%, and SciPy's powers begin to underflow.
        self._group = np.argsort(np.argsort(shape)) * _N_SHAPES // len(shape)
        shapes = np.quantile(shape, (np.arange(_N_SHAPES) + 0.5) / _N_SHAPES)
        shapes = np.minimum(shapes, 100)
        self._distribution = stats.gennorm(
            shapes, scale=1 / special.gamma(1 + 1 / shapes)
        )
        self._tails = self._distribution.sf(_GRID[:, None])
        self._densities = -np.diff(self._tails, axis=0) / np.diff(_GRID)[:, None]

    def _cell(self, x: Floats) -> Integers:
        return np.minimum(np.arcsinh(np.abs(x)) / _STEP, len(_GRID) - 2).astype(int)

    def pdf(self, x: Floats) -> Floats:
        return self._densities[self._cell(x), self._group]

    def cdf(self, x: Floats) -> Floats:
        cell = self._cell(x)
        fall = self._densities[cell, self._group] * (np.abs(x) - _GRID[cell])
        tail = np.maximum(self._tails[cell, self._group] - fall, 0)
        return np.where(x < 0, tail, 1 - tail)

    def ppf(self, q: float) -> Floats:
        return self._distribution.ppf(q)[self._group]

    def mean(self) -> Floats:
        return np.zeros(len(self._group))

    def var(self) -> Floats:
        return self._distribution.var()[self._group]

    def tables(self, n_draws: int) -> Tables:
        tails = np.array([np.interp(np.abs(EDGES), _GRID, t) for t in self._tails.T])
        lines = tabulate(np.where(EDGES < 0, tails, 1 - tails))
        return Tables.unskewed(lines, self._group)
