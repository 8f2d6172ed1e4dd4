"""An adaptive grid over the shape, with a Laplace approximation at each node.

With the scale integrated out, the posterior of the coefficients and the shape p is
proportional to ``prior(p) constant(p) norm ** -exponent``, where `norm` is the L_p norm
of the residuals, under the sample weights. The grid is in ``root = p ** -0.5``, which
runs from 0 to 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skbvs._typing import Floats
from skbvs.exppower._basis import Basis
from skbvs.exppower._lp import LpRegression
from skbvs.exppower._powers import log_power_sums
from skbvs.exppower._priors import ShapePrior

_MAX_ZOOMS = 16
_MIN_WIDTH = 1e-10  # of the roots: a grid within less would be lost in rounding
# Distances below the highest log density. The grid keeps the nodes within _NEGLIGIBLE,
# and a pass fits no further outwards than the first node beyond _HOPELESS.
_NEGLIGIBLE = 11
_HOPELESS = 40
_GUESSED = 18  # A first guess at the range ends here, a little beyond _NEGLIGIBLE.
_LEAST_GUESS = 0.25  # a shape of 16
_MANY_ROWS = 5000


class Node(NamedTuple):
    """At one shape, the coefficients are about ``center + factor @ t``."""

    shape: float
    log_constant: float  # with the prior of the root
    center: Floats
    factor: Floats
    log_det: float  # of the factor
    log_density: float  # of the root, by Laplace's method


class Grid(NamedTuple):
    """The nodes stand at the middles of the cells between `edges`."""

    edges: Floats
    nodes: list[Node]


class _Range(NamedTuple):
    """Of the roots, with the best one so far and its coefficients."""

    low: float
    high: float
    peak: float
    center: Floats


def exponent_of(basis: Basis, prior: ShapePrior) -> float:
    return basis.n_samples + prior.scale_power - 1


def log_constant(shape: Floats | float, exponent: float) -> Floats:
    return (
        special.gammaln(exponent / shape)
        - np.log(shape)
        - exponent * special.gammaln(1 + 1 / shape)
    )


def log_t_volume(freedom: float, size: int) -> float:
    """The log integral of ``(1 + |t|^2 / freedom) ** -((freedom + size) / 2)``."""
    return (
        special.gammaln(freedom / 2)
        - special.gammaln((freedom + size) / 2)
        + size / 2 * np.log(np.pi * freedom)
    )


def normal_log_evidence(basis: Basis, prior: ShapePrior) -> float:
    """At p = 2 the integral is that of a t density, and exact."""
    size, exponent = basis.Q.shape[1], exponent_of(basis, prior)
    freedom = exponent - size
    return float(
        log_constant(2.0, exponent)
        - exponent / 2 * np.log(basis.n_samples)
        + size / 2 * np.log(basis.n_samples / freedom)
        + log_t_volume(freedom, size)
    )


def make_grid(basis: Basis, prior: ShapePrior) -> Grid:
    """Zoom in on the shapes that matter, until they fill most of the grid.

    Many light rows start from a guess, which stands if its ends prove negligible.
    """
    # Many rows make the density of the root smooth, and each fit costly.
    many = min(len(basis.Q), basis.n_samples) >= _MANY_ROWS
    n_nodes, single = (14, basis.single) if many else (24, None)
    regression = LpRegression(
        basis.Q, basis.residual, basis.sample_weight, exponent_of(basis, prior), single
    )
    whole = _Range(prior.max_shape**-0.5, 1.0, 2**-0.5, np.zeros(basis.Q.shape[1]))
    if single is not None and (guess := _guess_range(regression, basis, prior, whole)):
        grid = _zoom(regression, basis, prior, guess, n_nodes)
        densities = np.array([node.log_density for node in grid.nodes])
        negligible = densities[[0, -1]] < densities.max() - _NEGLIGIBLE
        if np.all(negligible | (grid.edges[[0, -1]] == whole[:2])):
            return grid
    return _zoom(regression, basis, prior, whole, n_nodes)


def _guess_range(
    regression: LpRegression, basis: Basis, prior: ShapePrior, whole: _Range
) -> _Range | None:
    """With many rows, the residuals at one shape nearly serve for all the others.

    None for errors that are nearly uniform, whose few extreme rows move with the fit.
    """
    exponent, residual = exponent_of(basis, prior), basis.residual
    bounds = max(whole.low, _LEAST_GUESS / 2), whole.high

    def depth(root: float, level: float = 0.0) -> float:
        log_norm = _log_norm(residual, basis.sample_weight, root**-2)
        return float(level + exponent * log_norm - log_constant(root**-2, exponent))

    def deepest() -> float:
        return optimize.minimize_scalar(depth, bounds=bounds, options={"xatol": 3e-4}).x

    if (peak := deepest()) < _LEAST_GUESS:
        return None
    center = regression.fit(peak**-2, whole.center)
    residual = regression.residuals()
    level = -depth(peak := deepest()) - _GUESSED
    low, high = (
        optimize.brentq(depth, end, peak, (level,), xtol=1e-5)
        if depth(end, level) > 0
        else end
        for end in bounds
    )
    return _Range(low, high, peak, center)


def _zoom(
    regression: LpRegression,
    basis: Basis,
    prior: ShapePrior,
    within: _Range,
    n_nodes: int,
) -> Grid:
    low, high, peak, center = within
    for zoom in range(_MAX_ZOOMS):
        edges = np.linspace(low, high, n_nodes + 1)
        roots = (edges[:-1] + edges[1:]) / 2
        log_priors = prior.log_root_density(roots)
        start = int(np.abs(roots - peak).argmin())
        nodes: dict[int, Node] = {}
        best = -np.inf
        # Outwards from the peak, so that each fit starts from its neighbour's.
        for side in (range(start, n_nodes), range(start - 1, -1, -1)):
            coef = nodes[start].center if nodes else center
            for i in side:
                nodes[i] = _fit_node(
                    regression, basis, prior, roots[i], log_priors[i], coef
                )
                coef = nodes[i].center
                if nodes[i].log_density > best:
                    best, peak, center = nodes[i].log_density, roots[i], coef
                if nodes[i].log_density < best - _HOPELESS:
                    break
        needed = [i for i in nodes if nodes[i].log_density > best - _NEGLIGIBLE]
        first, last = max(min(needed) - 1, 0), min(max(needed) + 1, n_nodes - 1)
        if last - first >= 0.6 * n_nodes or zoom == _MAX_ZOOMS - 1:
            break
        if high - low < _MIN_WIDTH:
            break
        # The density at the nodes just outside is negligible already.
        low = roots[first] if first < min(needed) else low
        high = roots[last] if last > max(needed) else high
    return Grid(edges[first : last + 2], [nodes[i] for i in range(first, last + 1)])


def _log_norm(residual: Floats, sample_weight: Floats, shape: float) -> float:
    log_sum = np.empty(1)
    log_power_sums(
        np.zeros((1, len(residual))), residual, sample_weight, shape, log_sum
    )
    return log_sum.item() / shape


def _fit_node(
    regression: LpRegression,
    basis: Basis,
    prior: ShapePrior,
    root: float,
    log_prior: float,
    start: Floats,
) -> Node:
    size, exponent = basis.Q.shape[1], exponent_of(basis, prior)
    shape = root**-2
    # From about this shape on, the errors are nearly uniform: a few extreme rows bound
    # the coefficients like a fence, and the posterior stops narrowing with the Hessian.
    saturated = max(basis.n_samples / max(size, 1), 3)
    center = regression.fit(min(shape, 8 * saturated), start)
    log_norm = _log_norm(regression.residuals(), basis.sample_weight, shape)
    if shape > saturated:  # The mode is in a corner of the fence, far from the mean.
        center = regression.fit(saturated, center)
    hessian, n_effective = regression.curvature(min(shape, saturated))
    # A Hessian that rests on few rows is shrunk to its mean, as in Fisher scoring.
    trust = n_effective / (n_effective + size * abs(2 / shape - 1))
    hessian = trust * hessian + (1 - trust + 1e-8) * np.trace(hessian) * (
        np.eye(size) / max(size, 1)
    )
    freedom = exponent - size
    lower = np.linalg.cholesky(hessian * freedom / exponent)
    log_det = -np.log(np.diag(lower)).sum()

    constant = float(log_prior + log_constant(shape, exponent))
    log_density = constant - exponent * log_norm + log_det + log_t_volume(freedom, size)
    # Within a fence the log density falls linearly from the mode: by `size` on average,
    # where a normal one falls by half that.
    log_density -= size / 2 * max(1 - 2 * saturated / shape, 0)
    return Node(shape, constant, center, np.linalg.inv(lower).T, log_det, log_density)
