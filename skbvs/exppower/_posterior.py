"""The posterior of an exponential-power regression, in the user's units."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from skbvs._data.scaling import Standardized, require_finite
from skbvs._mcmc.batches import N_KEPT_DRAWS, Draws
from skbvs._typing import Floats
from skbvs.exppower import _marginals
from skbvs.exppower._basis import Basis
from skbvs.exppower._grid import exponent_of, make_grid, normal_log_evidence
from skbvs.exppower._integration import integrate
from skbvs.exppower._priors import ShapePrior


class ShapePosterior(NamedTuple):
    mean: Floats  # the intercept, then the slopes
    marginals: list[Floats]  # those, then the scale, power deviation and shape
    draws: Draws
    log_bayes_factor: float
    effective_size: float


def compute_posterior(
    data: Standardized,
    basis: Basis,
    prior: ShapePrior,
    method: str,
    generator: np.random.Generator,
    verbose: bool,
) -> ShapePosterior:
    if not basis.spread:
        return _perfect_fit(data, basis, prior, generator)
    grid = make_grid(basis, prior)
    exponent = exponent_of(basis, prior)
    samples, effective_size = integrate(
        basis, grid, exponent, method, generator, verbose
    )
    log_densities = np.array([sample.log_density for sample in samples])
    shape_marginal, log_evidence = _marginals.of_shape(grid.edges, log_densities)

    cell = np.repeat(np.arange(len(samples)), [len(s.weights) for s in samples])
    weights = np.concatenate([sample.weights for sample in samples])
    weights *= special.softmax(log_densities)[cell]
    standard = np.concatenate([sample.coef for sample in samples])
    coef = _in_user_units(standard, data, basis)
    log_scale = np.concatenate([sample.log_scale for sample in samples])
    log_ratio = _log_deviation_ratio(np.array([node.shape for node in grid.nodes]))
    unit = data.y_scale * basis.spread
    marginals = [
        *(_marginals.from_sample(column, weights) for column in coef.T),
        _marginals.from_log_sample(log_scale, weights, unit),
        _marginals.from_log_sample(log_scale + log_ratio[cell], weights, unit),
        shape_marginal,
    ]
    require_finite(*(marginal[0] for marginal in marginals))

    strata = (np.arange(N_KEPT_DRAWS) + generator.random()) / N_KEPT_DRAWS
    kept = np.searchsorted(np.cumsum(weights), strata).clip(max=len(weights) - 1)
    roots = generator.uniform(grid.edges[cell[kept]], grid.edges[cell[kept] + 1])
    # With one row to spare the tails are Cauchy's, and the mean is a principal value.
    near = weights * (np.abs(standard).max(axis=1, initial=0) < 100 * basis.n_samples)
    return ShapePosterior(
        mean=near @ coef / near.sum(),
        marginals=marginals,
        draws=_draws(
            coef[kept], unit * np.exp(log_scale[kept]), roots**-2.0, data, basis
        ),
        log_bayes_factor=(
            log_evidence - prior.log_normalizer() - normal_log_evidence(basis, prior)
        ),
        effective_size=effective_size,
    )


def _perfect_fit(
    data: Standardized, basis: Basis, prior: ShapePrior, generator: np.random.Generator
) -> ShapePosterior:
    """Errors of size zero say nothing about their shape, which keeps its prior."""
    (coef,) = _in_user_units(np.zeros((1, len(basis.R))), data, basis)
    edges = np.linspace(prior.max_shape**-0.5, 1, 201)
    shape, _ = _marginals.of_shape(
        edges, prior.log_root_density((edges[:-1] + edges[1:]) / 2)
    )
    shapes = _marginals.quantile(shape, generator.random(N_KEPT_DRAWS))
    return ShapePosterior(
        mean=coef,
        marginals=[*map(_marginals.point_mass, [*coef, 0, 0]), shape],
        draws=_draws(np.tile(coef, (N_KEPT_DRAWS, 1)), 0 * shapes, shapes, data, basis),
        log_bayes_factor=0.0,
        effective_size=float(N_KEPT_DRAWS),
    )


def _in_user_units(standard: Floats, data: Standardized, basis: Basis) -> Floats:
    """Rows of the intercept, and then the slopes of the columns that were kept."""
    coef = basis.coefficients(standard)
    if len(basis.R) == len(basis.kept):
        coef = np.column_stack([np.zeros(len(coef)), coef])
    center, scale = data.x_center[basis.kept], data.x_scale[basis.kept]
    with np.errstate(over="ignore", invalid="ignore"):
        coef[:, 0] -= coef[:, 1:] @ (center / scale)
        coef *= data.y_scale / np.append(1, scale)
        coef[:, 0] += data.y_center
    require_finite(coef)
    return coef


def _log_deviation_ratio(shape: Floats) -> Floats:
    """The logarithm of the power deviation over the scale."""
    return -np.log(shape) / shape - special.gammaln(1 + 1 / shape)


def _draws(
    coef: Floats, scale: Floats, shape: Floats, data: Standardized, basis: Basis
) -> Draws:
    slopes = sparse.csr_array(coef[:, 1:])
    return {
        "coef": data.expand_columns(slopes, basis.kept),
        "intercept": coef[:, 0].copy(),
        "scale": scale,
        "power_deviation": scale * np.exp(_log_deviation_ratio(shape)),
        "shape": shape,
    }
