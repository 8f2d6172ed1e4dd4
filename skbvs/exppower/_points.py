"""Points at which to evaluate the posterior, in standard units around a node."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from skbvs._typing import Floats
from skbvs.exppower._grid import log_t_volume

MAX_GRID_SIZE = 3
_GRID_POINTS = (1, 1001, 45, 21)  # to an axis, by the number of axes
_SCORES = np.linspace(-6.5, 6.5, 53)


class Points(NamedTuple):
    offsets: Floats  # a row for each point
    log_density: Floats  # of the points
    scores: Floats  # standard normal, for drawing the scale


def log_gamma_quantile(shape: float, scores: Floats) -> Floats:
    """Log quantiles of a Gamma distribution at normal scores, by interpolation."""
    levels = special.ndtr(_SCORES)
    quantiles = special.gammaincinv(shape, levels)
    # Where a quantile underflows, the distribution function is x^shape / shape!.
    logs = (np.log(levels) + special.gammaln(shape + 1)) / shape
    logs = np.log(quantiles, out=logs, where=quantiles > 1e-200)
    return np.interp(scores, _SCORES, logs)


def sobol_points(
    count: int, size: int, freedom: float, generator: np.random.Generator
) -> Points:
    """Quasi-random draws from a multivariate t."""
    engine = stats.qmc.Sobol(size + 2, seed=generator)
    # The first call insists on a power of 2; any other count costs little.
    uniform = np.concatenate([engine.random(1), engine.random(count - 1)])
    scores = special.ndtri(uniform + 2.0**-31)
    log_variance = np.log(freedom / 2) - log_gamma_quantile(freedom / 2, scores[:, -1])
    offsets = scores[:, 1:-1] * np.exp(log_variance / 2)[:, None]
    squares = np.einsum("ij,ij->i", offsets, offsets)
    log_density = -(freedom + size) / 2 * np.log1p(squares / freedom)
    return Points(offsets, log_density - log_t_volume(freedom, size), scores[:, 0])


def lattice_points(size: int, freedom: float, generator: np.random.Generator) -> Points:
    """The midpoint rule, on axes stretched by sinh so as to reach heavy tails."""
    reach = np.arcsinh(stats.t.isf(1e-4, min(freedom, 5)))
    count = _GRID_POINTS[size]
    axis = ((np.arange(count) + 0.5) / count * 2 - 1) * reach
    lattice = np.zeros((1001, 0))  # Without coefficients, points only draw the scale.
    if size:
        lattice = np.stack(np.meshgrid(*[axis] * size), axis=-1).reshape(-1, size)
    # Turned, so that no coefficient takes just a few values.
    turn, _ = np.linalg.qr(generator.normal(size=(size, size)))
    strata = (generator.permutation(len(lattice)) + 0.5) / len(lattice)
    return Points(
        np.sinh(lattice) @ turn,
        -np.log(2 * reach * np.cosh(lattice)).sum(axis=1),
        special.ndtri(strata),
    )
