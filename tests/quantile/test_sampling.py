"""The sampler where plain Gibbs sampling is slow: its answers, and its counted work."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning

from skbvs import SpikeSlabQuantileRegressor
from skbvs._data.scaling import standardize
from skbvs._kernels.arrays import padded
from skbvs.quantile import _sampling, _settings
from skbvs.quantile._design import make_design
from skbvs.quantile._gibbs import Sampler
from skbvs.quantile._sampling import GibbsState, Regression
from skbvs.quantile._scan import Scan
from skbvs.quantile._settings import make_settings
from skbvs.quantile._surrogate import Surrogate

YEARS = np.arange(1950.0, 2021)
POWERS = np.column_stack([YEARS, YEARS**2, YEARS**3])
TIME = (YEARS - 1985) / 35
SMALL_FIT = 2048  # the sweeps that small data get in any case


def importance_sampling(X, y, quantile, weight, slab_scale, n_draws=40_000):
    """Inclusion probabilities and mean slopes under Cauchy slabs, model by model.

    The proposal mixes ridge fits that shrink each subset of the slopes, as collinear
    columns give the posterior an arm for each.
    """
    rng = np.random.default_rng(0)
    slab = stats.cauchy(scale=slab_scale)
    models = np.array(list(itertools.product([0, 1], repeat=X.shape[1])))
    log_masses, means = [], np.zeros(models.shape)
    for model, mean in zip(models, means, strict=True):
        design = np.column_stack([np.ones(len(y)), X[:, model == 1]])
        distributions = []
        for ridged in itertools.product([0, 1], repeat=model.sum()):
            ridge = np.diag([0, *ridged]) / slab_scale**2
            shape = np.linalg.inv(weight**2 / 4 * design.T @ design + ridge)
            center = weight**2 / 4 * shape @ design.T @ y
            distributions.append(
                stats.multivariate_t(center, 2 * shape, df=2, seed=rng)
            )
        count = n_draws // len(distributions)
        points = np.vstack(
            [
                distribution.rvs(count).reshape(count, -1)
                for distribution in distributions
            ]
        )
        residual = y - points @ design.T
        log_weights = (
            slab.logpdf(points[:, 1:]).sum(axis=1)
            - weight * (residual * (quantile - (residual < 0))).sum(axis=1)
            - special.logsumexp(
                [distribution.logpdf(points) for distribution in distributions], axis=0
            )
            - np.log(count * special.comb(len(model), model.sum()))
        )
        log_masses.append(special.logsumexp(log_weights))
        mean[model == 1] = special.softmax(log_weights) @ points[:, 1:]
    posterior = special.softmax(log_masses)
    return posterior @ models, posterior @ means


@pytest.mark.parametrize(("curvature", "shift"), [(0.4, 0.0), (0.8, 0.15), (0.1, -0.3)])
def test_a_wrong_surrogate_leaves_the_posterior_as_it_is(curvature, shift):
    """The columns are alike, so that swaps and stretches are much of the movement."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(40, 1)) + 0.1 * rng.normal(size=(40, 3))
    y = 5 * (X[:, 0] - X[:, 1]) + 0.2 * X[:, 2] + rng.normal(size=40)
    data = standardize(X, y, center=True)
    quantile, weight, slab_scale = 0.4, 2.0, 0.3

    full = np.vstack([np.ones(40), data.X])
    gram = weight * curvature * full @ full.T
    gradient = weight * curvature * full @ (data.y + shift * data.X[0])
    partners = np.intc([[1, 2], [0, 2], [0, 1]])
    surrogate = Surrogate(gram, gradient, partners, np.full((3, 2), 0.98))
    sampler = Sampler(
        make_design(data.X, for_graph=False),
        make_settings(SpikeSlabQuantileRegressor().get_params(), 3, for_graph=False),
        Regression(padded(data.y), np.zeros(3), quantile, slab_scale**2, 3, surrogate),
        GibbsState(rng, [], [], 0.0, weight),
    )
    n_sweeps = 200_000
    sums, _, columns, slopes = sampler.run(n_sweeps, 1)

    inclusion, coef = importance_sampling(
        data.X.T, data.y, quantile, weight, slab_scale
    )
    assert_allclose(sums / n_sweeps, inclusion, atol=0.01)
    assert_allclose(np.bincount(columns) / n_sweeps, inclusion, atol=0.01)
    assert_allclose(np.bincount(columns, slopes) / n_sweeps, coef, atol=0.04)


def test_rare_visits_and_latent_swaps_leave_the_posterior_as_it_is():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(40, 1)) + 0.3 * rng.normal(size=(40, 3))
    data = standardize(X, X[:, 0] + rng.normal(size=40), center=True)
    partners, wrong = np.intc([[1, 2], [0, 2], [0, 1]]), np.array([0.1, 0.9, 0.7])
    scan = Scan(np.array([1, 0.5, 0.2]), wrong, partners, np.full((3, 2), 0.9))
    sampler = Sampler(
        make_design(data.X, for_graph=False),
        make_settings(SpikeSlabQuantileRegressor().get_params(), 3, for_graph=False),
        Regression(padded(data.y), np.zeros(3), 0.4, 0.3**2, 3, scan=scan),
        GibbsState(rng, [], [], 0.0, 2.0),
    )
    n_sweeps = 100_000
    sums, _, columns, slopes = sampler.run(n_sweeps, 1)

    inclusion, coef = importance_sampling(data.X.T, data.y, 0.4, 2.0, 0.3)
    assert_allclose(sums / n_sweeps, inclusion, atol=0.01)
    assert_allclose(np.bincount(columns) / n_sweeps, inclusion, atol=0.01)
    assert_allclose(np.bincount(columns, slopes) / n_sweeps, coef, atol=0.01)


def near_copies():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 12))
    X[:, :3] = X[:, :1] + 1e-3 * X[:, 1:4]
    return X, 3 * X[:, 0] + rng.normal(size=100)


def test_near_copies_share_their_probability_without_a_surrogate(monkeypatch):
    monkeypatch.setattr(_sampling, "MAX_DENSE_COLUMNS", 11)
    model = SpikeSlabQuantileRegressor(random_state=0).fit(*near_copies())
    assert model.converged_
    assert np.ptp(model.inclusion_probabilities_[:3]) < 0.06


def test_work_is_bounded_unless_max_iter_is_set(monkeypatch):
    monkeypatch.setattr(_settings, "_MAX_WORK", 1e5)
    model = SpikeSlabQuantileRegressor(tol=0.002, random_state=0)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model.fit(*near_copies())
    assert not model.converged_
    assert model.n_iter_ <= SMALL_FIT
    with pytest.warns(ConvergenceWarning, match="in 3000 sweeps"):
        model.set_params(max_iter=3000).fit(*near_copies())


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.9])
def test_weak_effects_in_many_rows_take_few_sweeps(quantile):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 8))
    y = X @ np.linspace(0.01, 0.03, 8) + rng.normal(size=20_000)
    model = SpikeSlabQuantileRegressor(quantile=quantile, random_state=0).fit(X, y)
    assert np.any(np.abs(model.inclusion_probabilities_ - 0.5) < 0.45)
    assert model.converged_
    assert model.n_iter_ <= 512


def test_a_weak_effect_in_many_rows_matches_quadrature():
    rng = np.random.default_rng(0)
    x = stats.zscore(rng.normal(size=5000), ddof=1)
    y = stats.zscore(0.05 * x + rng.normal(size=5000), ddof=1)
    model = SpikeSlabQuantileRegressor(
        quantile=0.8, loss_weight=1.75, slab_variance=0.25, random_state=0
    ).fit(x[:, None], y)

    grid = np.linspace(-0.15, 0.15, 61)
    loss = np.empty((61, 61))
    for row, slope in zip(loss, grid, strict=True):
        residual = y - slope * x - np.quantile(y, 0.8) - grid[:, None]
        row[:] = (residual * (0.8 - (residual < 0))).sum(axis=1)
    likelihood = np.exp(-1.75 * (loss - loss.min())).sum(axis=1)
    mass = likelihood * stats.norm.pdf(grid, scale=0.5) * (grid[1] - grid[0])
    total = mass.sum() + likelihood[30]
    assert 0.1 < mass.sum() / total < 0.9
    assert_allclose(model.inclusion_probabilities_, mass.sum() / total, atol=0.02)
    assert_allclose(model.coef_, mass @ grid / total, atol=0.003)


@pytest.mark.parametrize(
    "trend", [0 * TIME, 2 * TIME, TIME + TIME**2, 3 * TIME**2, 3 * TIME**3]
)
def test_powers_of_a_year_are_as_quick_as_any_small_fit(trend):
    y = trend + 0.1 * np.random.default_rng(0).normal(size=len(trend))
    model = SpikeSlabQuantileRegressor(random_state=0).fit(POWERS, y)
    assert model.converged_
    assert model.n_iter_ <= 2 * SMALL_FIT


@pytest.mark.parametrize("seed", range(3))
def test_rows_that_come_twice_are_as_quick_as_any_small_fit(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(10, 40))
    y = seed * X[:, 0] + rng.normal(size=10)
    model = SpikeSlabQuantileRegressor(random_state=0).fit(X.repeat(2, 0), y.repeat(2))
    assert model.converged_
    assert model.n_iter_ <= 2 * SMALL_FIT


@pytest.mark.parametrize("repeats", [5, 100])
def test_repeats_of_too_few_rows_do_not_prove_an_exact_fit(repeats):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(10, 40)), rng.normal(size=10)
    model = SpikeSlabQuantileRegressor(random_state=0)
    with pytest.warns(UserWarning, match="10 distinct rows are too few for 40 columns"):
        model.fit(X.repeat(repeats, 0), y.repeat(repeats))
    once = SpikeSlabQuantileRegressor(random_state=1).fit(X, y)
    assert model.converged_
    assert model.n_iter_ <= 2 * SMALL_FIT
    assert model.loss_weight_ == pytest.approx(once.loss_weight_, rel=1e-3)
    assert_allclose(
        model.inclusion_probabilities_, once.inclusion_probabilities_, atol=0.03
    )
