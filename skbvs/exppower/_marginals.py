"""Marginal posteriors, each as three rows: a grid, the cdf on it, and the density."""

from functools import cache

import numpy as np
from scipy import integrate, interpolate, special

from skbvs._typing import Floats

_SCORES = np.linspace(-3.6, 3.6, 145)
_LEVELS = special.ndtr(_SCORES)
_BANDWIDTH = 0.35


@cache
def _smoothers() -> Floats:
    """Matrices that give a local quadratic's value and slope at each normal score."""
    distances = _SCORES - _SCORES[:, None]
    roots = np.exp(-((distances / _BANDWIDTH) ** 2) / 4)
    design = roots[..., None] * distances[..., None] ** np.arange(3)
    return (np.linalg.pinv(design) * roots[:, None]).transpose(1, 0, 2)[:2]


def from_sample(values: Floats, weights: Floats) -> Floats:
    """Smooth the quantiles against normal scores, where they are nearly a line."""
    order = np.argsort(values)
    cdf = np.cumsum(weights[order]) - weights[order] / 2
    quantiles = np.interp(_LEVELS, cdf, values[order])
    median = quantiles[len(quantiles) // 2]
    unit = 2 * np.ptp(np.interp([-1, 1], _SCORES, quantiles))
    if not unit:
        return point_mass(median)
    # asinh straightens heavy tails too.
    smooth, slope = _smoothers() @ np.arcsinh((quantiles - median) / unit)
    smooth = np.sort(smooth)
    slope = np.maximum(slope, 1e-3 * slope.max()) * unit * np.cosh(smooth)
    with np.errstate(over="ignore"):
        density = np.exp(-(_SCORES**2) / 2) / np.sqrt(2 * np.pi) / slope
    return np.array([median + unit * np.sinh(smooth), _LEVELS, density])


def from_log_sample(logs: Floats, weights: Floats, unit: float) -> Floats:
    """The marginal of ``unit * exp(logs)``."""
    grid, cdf, density = from_sample(logs, weights)
    with np.errstate(over="ignore"):
        grid = unit * np.exp(grid)
        return np.array([grid, cdf, density / grid])


def point_mass(value: float) -> Floats:
    return np.array([[value, value], [0, 1], [0, 0]])


def of_shape(edges: Floats, log_densities: Floats) -> tuple[Floats, float]:
    """The shape's marginal, and the log integral of the density that it comes from.

    `log_densities` are those of ``shape ** -0.5``, midway between the `edges`.
    """
    spline = interpolate.CubicSpline(
        (edges[:-1] + edges[1:]) / 2, log_densities - log_densities.max()
    )
    roots = np.linspace(edges[0], edges[-1], 401)
    if roots[0] == 0:  # Follow the long tail of the shape, which has no end.
        roots = np.append(np.geomspace(1e-2, 19.5, 100) * roots[1], roots[20:])
    density = np.exp(np.minimum(spline(roots), 1))[::-1]
    roots = roots[::-1]
    cdf = -integrate.cumulative_trapezoid(density, roots, initial=0)
    marginal = np.array(
        [roots**-2.0, cdf / cdf[-1], density * roots**3 / (2 * cdf[-1])]
    )
    return marginal, float(np.log(cdf[-1]) + log_densities.max())


def quantile(marginal: Floats, level: Floats | float) -> Floats:
    return np.interp(level, marginal[1], marginal[0])


def stretch(marginal: Floats, factor: float) -> Floats:
    """Widen a marginal about its median."""
    (grid, cdf, density), median = marginal, quantile(marginal, 0.5)
    return np.array([median + factor * (grid - median), cdf, density / factor])


def mode(marginal: Floats) -> float:
    return marginal[0, marginal[2].argmax()]


def shortest_interval(marginal: Floats, level: float) -> tuple[float, float]:
    """It is the interval of highest density, if the posterior has one mode."""
    first, last = marginal[1, [0, -1]]
    below = np.linspace(first, max(last - level, first), 501)
    low, high = quantile(marginal, below), quantile(marginal, below + level)
    best = np.argmin(high - low)
    return low[best], high[best]
