"""Quantiles of a new count: small ones by summing, and large ones from tables."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skbvs._inference._mixture import tabulated_quantiles
from skbvs._inference.tables import EDGES, Tables, dither, tabulate
from skbvs._typing import Floats, Mask
from skbvs.selection.estimators._count_mixture import match_gammas, summed_quantiles
from skbvs.selection.estimators._count_predictions import CountNoise
from skbvs.selection.estimators._outcomes import bounded_exp

# benchmarks/scale/predictions.py shows the errors that these leave.
_MOST_SUMMED = 40
_LARGE = 200  # Beyond this mean, a row goes to the tables first.
# Table k is for the coefficient of variation k / _FINENESS.
_FINENESS = 128
_N_SHAPES = 512


class CountQuantiles:
    """Call it with log means: a row for each observation, a column for each draw."""

    def __init__(self, noise: CountNoise, quantiles: ArrayLike) -> None:
        self._noise, self._forms = noise, noise.forms()
        self._dither = dither(len(noise.dispersion))
        self._lines = np.zeros((_N_SHAPES, len(EDGES) - 1, 2), dtype=np.float32)
        self._filled: set[int] = set()
        self._levels, self._order = np.unique(
            np.array(quantiles, dtype=float, ndmin=1), return_inverse=True
        )

    def __call__(self, log_means: Floats) -> Floats:
        """A column for each level."""
        found = np.full((len(log_means), len(self._levels)), np.nan)
        if (large := log_means[:, 0] > np.log(_LARGE)).any():
            found[large] = self._tabulated(_take(log_means, large), self._levels)
        if (rows := ~(found.min(axis=1) > _MOST_SUMMED)).any():
            summed = summed_quantiles(
                _take(log_means, rows), self._forms, self._levels, _MOST_SUMMED
            )
            beyond = np.maximum(found[rows], _MOST_SUMMED + 1)
            found[rows] = np.where(np.isnan(summed), beyond, summed)
        if (rows := np.isnan(found).any(axis=1) & ~large).any():
            wanted = np.isnan(found[rows])
            levels = np.where(wanted, self._levels, np.nan)
            beyond = self._tabulated(log_means[rows], levels).clip(_MOST_SUMMED + 1)
            found[rows] = np.where(wanted, beyond, found[rows])
        for column, level in zip(found.T, self._levels, strict=True):
            if (rows := ~np.isfinite(column)).any():
                column[rows] = self._noise.quantile(bounded_exp(log_means[rows]), level)
        return np.sort(found, axis=1)[:, self._order]

    def _tabulated(self, log_means: Floats, levels: Floats) -> Floats:
        """On the log scale, a gamma variable has a location, a scale and a shape."""
        locations, scales, shapes, masses, summary = match_gammas(
            log_means, self._forms, self._dither, _FINENESS, _N_SHAPES
        )
        for number in set(range(shapes.min(), shapes.max() + 1)) - self._filled:
            self._lines[number] = _log_gamma_lines(number)
            self._filled.add(number)
        shift, mass, variation = summary.T[..., None]
        with np.errstate(all="ignore"):
            levels = 1 - (1 - levels) / mass
            # Wilson and Hilferty's approximation gives a start.
            third = variation / 3
            roots = 1 + third * (special.ndtri(levels) - third)
            standard = np.log(np.maximum(roots, 0.05)) / third
            tables = Tables.unskewed(self._lines, shapes)
            logs = tabulated_quantiles(
                locations, scales, tables, levels, standard, masses
            )
            return np.ceil(np.exp(logs) - shift - 0.5)


def _take(values: Floats, rows: Mask) -> Floats:
    return values if rows.all() else values[rows]


def _log_gamma_lines(number: int) -> Floats:
    """Of log(G) / c, where G is gamma with the mean 1 and the deviation c.

    The midpoint rule is as accurate as the tables, and far quicker than `gammainc`.
    """
    c = max(number / _FINENESS, 1e-3)
    logs = np.minimum(c * (EDGES[:-1] + EDGES[1:]) / 2, 50)
    masses = np.exp((logs - np.expm1(logs)) / c**2) * np.diff(EDGES)
    return tabulate(np.append(0, masses.cumsum() / masses.sum()))
