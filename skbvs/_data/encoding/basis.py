"""Some functions of one feature: cubic splines of a number, or contrasts of levels."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import BSpline

from skbvs._typing import Floats

_NODES, _MASSES = special.roots_hermitenorm(5)


class Filled(NamedTuple):
    """Encoded rows."""

    X: Floats
    deviations: Floats | None = None  # of each cell, if any was filled

    def take(self, rows: slice | np.ndarray) -> "Filled":
        X, deviations = self
        return Filled(X[rows], None if deviations is None else deviations[rows])


class FeatureBasis(NamedTuple):
    """Beyond the knots a spline goes on as a line to its `reach`, and is then flat."""

    feature: int
    column: int  # the first of the feature's
    knots: Floats  # distinct, and in the user's units; a factor has none
    coef: Floats  # a row for each B-spline or level, and a column for each function

    @property
    def reach(self) -> Floats:
        """A third of the last interval, over which it moves as between two `coef`."""
        ends, inner = self.knots[[0, -1]], self.knots[[1, -2]]
        with np.errstate(over="ignore"):
            return ends + (ends / 3 - inner / 3)

    def evaluate(self, rows: Filled) -> Floats:
        """A filled cell gets the mean over its normal distribution."""
        if not len(self.knots):
            return rows.X[:, self.column : self.column + len(self.coef)] @ self.coef
        x = rows.X[:, self.column]
        values = self.at(x)
        if rows.deviations is not None:
            deviations = rows.deviations[:, self.column]
            if len(filled := np.flatnonzero(deviations)):
                points = x[filled] + np.outer(_NODES, deviations[filled])
                found = self.at(points.ravel()).reshape(*points.shape, -1)
                values[filled] = np.tensordot(_MASSES / _MASSES.sum(), found, 1)
        return values

    def at(self, x: Floats) -> Floats:
        unit, x = unit_of(self.knots), x.clip(*self.reach)
        knots, x = self.knots / unit, x / unit
        inside = x.clip(knots[0], knots[-1])
        spline = BSpline.construct_fast(
            clamped(knots), np.ascontiguousarray(self.coef), 3
        )
        values: Floats = spline(inside)
        for end, inner, beyond in (0, 1, x < inside), (-1, -2, x > inside):
            if beyond.any():
                steps = 3 * (x[beyond] - knots[end]) / (knots[end] - knots[inner])
                values[beyond] += np.outer(steps, self.coef[end] - self.coef[inner])
        return values


def unit_of(knots: Floats) -> float:
    """A power of two, in which their differences do not overflow."""
    return float(np.ldexp(1.0, np.frexp(max(-knots[0], knots[-1]))[1] - 1))


def clamped(knots: Floats) -> Floats:
    return knots[np.arange(-3, len(knots) + 3).clip(0, len(knots) - 1)]


def line_coefficients(knots: Floats) -> Floats:
    """Those of the B-splines that add up to x (Greville's abscissae)."""
    every = clamped(knots)
    return (every[1:-3] + every[2:-2] + every[3:-1]) / 3


def principal_axes(
    gram: Floats, least_share: float, most: int
) -> tuple[Floats, Floats]:
    """The largest variances as shares of all, and axes on which they have those."""
    variances, axes = np.linalg.eigh(gram)
    total = np.maximum(variances, 0).sum()
    count = int(np.clip(np.sum(variances > least_share * total), 1, most))
    axes = axes[:, : -count - 1 : -1]
    # Rounding must not choose the signs.
    axes = axes * np.sign(np.cos(np.arange(len(axes))) @ axes + 1e-300)
    return variances[: -count - 1 : -1] / total, axes / np.sqrt(total)
