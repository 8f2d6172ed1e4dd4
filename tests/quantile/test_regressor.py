import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import QuantileRegressor

from skbvs import SpikeSlabQuantileRegressor
from skbvs._data.scaling import standardize
from skbvs._kernels.arrays import padded
from skbvs.datasets import make_twopiece_regression
from skbvs.quantile import _sampling
from skbvs.quantile._design import make_design
from skbvs.quantile._fits import make_kernel, start_fits
from skbvs.quantile._settings import make_settings
from skbvs.quantile._start import dense_start

METHODS = ["vb", "mean_field", "mcmc"]
X, Y = make_twopiece_regression(300, 12, random_state=0)
SAMPLE_WEIGHTS = {
    "equal": np.ones(30),
    "whole": np.resize([1, 4, 0, 2], 30),
    "fractional": np.resize([0.1, 2.6, 0.45, 1.7], 30),
}


def quadrature(X, y, quantile, weight, slab, prior_inclusion, sample_weight):
    """Inclusion probabilities and mean slopes of two columns, and the slopes' unit."""
    n_samples = sample_weight.sum()
    table = np.column_stack([X, y])
    table -= np.average(table, axis=0, weights=sample_weight)
    scales = np.sqrt(sample_weight @ table**2 / (n_samples - 1))
    X, y = table[:, :2] / scales[:2], table[:, 2] / scales[2]
    grid = np.linspace(-2, 2, 101)
    log_masses, means = [], []
    models = list(itertools.product([0, 1], repeat=2))
    for model in models:
        axes = np.meshgrid(grid, *(grid if g else [0.0] for g in model))
        points = np.column_stack([axis.ravel() for axis in axes])
        residual = y - points[:, :1] - points[:, 1:] @ X.T
        loss = (residual * (quantile - (residual < 0))) @ sample_weight
        learned = -n_samples * np.log(loss + 1e-5 * n_samples)
        log_density = learned if weight == "learned" else -weight * loss
        log_density += (slab.logpdf(points[:, 1:]) + np.log(grid[1] - grid[0])) @ model
        if prior_inclusion is None:
            log_density -= np.log(special.comb(2, sum(model)))
        else:
            log_density += stats.bernoulli.logpmf(model, prior_inclusion).sum()
        log_masses.append(special.logsumexp(log_density))
        means.append(special.softmax(log_density) @ points[:, 1:])
    posterior = special.softmax(log_masses)
    return posterior @ models, posterior @ means, scales[:2] / scales[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quantile", "weight", "variance", "prior_inclusion"),
    [
        (0.5, 1.0, 1.0, None),
        (0.2, 3.0, 0.1, [0.2, 0.7]),
        (0.7, "learned", 0.5, 0.4),
        (0.4, 2.0, "auto", None),
    ],
)
@pytest.mark.parametrize("weights", SAMPLE_WEIGHTS)
def test_gibbs_matches_quadrature(
    quantile, weight, variance, prior_inclusion, weights, monkeypatch
):
    features, y = make_twopiece_regression(30, 2, coef=[0.9], random_state=2)
    regressions = []
    regression = _sampling.Regression
    monkeypatch.setattr(
        _sampling,
        "Regression",
        lambda *fields: regressions.append(regression(*fields)) or regressions[-1],
    )
    model = SpikeSlabQuantileRegressor(
        quantile=quantile,
        loss_weight=weight,
        slab_variance=variance,
        prior_inclusion=prior_inclusion,
        weight_type="frequency",
        max_iter=400_000,
        tol=0.002,
        random_state=0,
    ).fit(features, y, SAMPLE_WEIGHTS[weights])
    slab = stats.cauchy if variance == "auto" else stats.norm
    slab = slab(scale=np.sqrt(regressions[0].slab_variance))
    inclusion, slopes, unit = quadrature(
        features, y, quantile, weight, slab, prior_inclusion, SAMPLE_WEIGHTS[weights]
    )
    assert_allclose(model.inclusion_probabilities_, inclusion, atol=0.01)
    assert_allclose(model.coef_ * unit, slopes, atol=0.02)


def test_slopes_settle_even_if_the_probabilities_do_at_once():
    features, y = make_twopiece_regression(100, 2, coef=[2, -2], random_state=0)
    models = [
        SpikeSlabQuantileRegressor(random_state=seed).fit(features, y)
        for seed in range(20)
    ]
    error = np.std([model.coef_ for model in models], axis=0)
    spread = models[0].sample_posterior(4000, 0)[["x0", "x1"]].std()
    assert np.all(error < 0.04 * spread)


@pytest.mark.parametrize("method", ["vb", "mean_field"])
@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.8])
@pytest.mark.parametrize("prior_inclusion", [None, 0.3])
@pytest.mark.parametrize("shape", [(300, 12), (40, 60)])
@pytest.mark.parametrize("weights", [[1.0], [0.2, 3.0, 1.1]], ids=str)
def test_the_bound_never_falls(method, quantile, prior_inclusion, shape, weights):
    data = standardize(*make_twopiece_regression(*shape, random_state=0), center=True)
    estimator = SpikeSlabQuantileRegressor(
        method=method, loss_weight=2.0, prior_inclusion=prior_inclusion, tol=1e-6
    )
    settings = make_settings(estimator.get_params(), shape[1], for_graph=False)
    design = make_design(data.X, False, np.resize(weights, shape[0]))
    log_odds = np.full((1, shape[1]), special.logit(prior_inclusion or 0.5))
    # From the cold start, so that the columns are dropped along the way.
    cold = settings._replace(method="mean_field")
    fits = start_fits(
        design, cold, padded(data.y)[None], log_odds, np.array([quantile])
    )
    bounds = np.zeros(settings.max_iter)
    make_kernel(design, settings).run(fits, np.arange(1, dtype=np.intp), bounds)
    steps = np.diff(bounds[: fits.n_iter[0]])
    assert steps.sum() > 1
    assert steps.min() > -1e-8


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_fit_mirrors_that_of_minus_y(method):
    tolerance = 0.03 if method == "mcmc" else 1e-4
    settings = {"method": method, "tol": 0.006 if method == "mcmc" else None}
    first, second = (
        SpikeSlabQuantileRegressor(quantile=quantile, random_state=0, **settings)
        for quantile in (0.2, 0.8)
    )
    first.fit(X, Y)
    second.fit(X, -Y)
    assert_allclose(
        first.inclusion_probabilities_, second.inclusion_probabilities_, atol=tolerance
    )
    assert_allclose(first.coef_, -second.coef_, atol=max(tolerance, 0.01))
    assert first.intercept_ == pytest.approx(-second.intercept_, abs=tolerance)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weight", ["calibrated", "learned"])
@pytest.mark.parametrize("quantile", [0.15, 0.5])
def test_slopes_are_those_of_linear_programming(method, weight, quantile):
    features, y = make_twopiece_regression(1000, 5, random_state=0)
    model = SpikeSlabQuantileRegressor(
        quantile=quantile,
        method=method,
        loss_weight=weight,
        prior_inclusion=[1, 1, 1, 0, 0],
        random_state=0,
    ).fit(features, y)
    exact = QuantileRegressor(quantile=quantile, alpha=0).fit(features[:, :3], y)
    assert_allclose(model.coef_, [*exact.coef_, 0, 0], atol=0.03)
    assert model.intercept_ == pytest.approx(exact.intercept_, abs=0.03)


@pytest.mark.parametrize("method", ["vb", "mean_field"])
@pytest.mark.parametrize("weight", ["auto", "calibrated", "learned", 2.0])
def test_variational_weights_are_as_repeats_that_do_not_merge(method, weight):
    """The last column shows only in the tail, so that `"vb"` has to recall it."""
    rng = np.random.default_rng(0)
    features, counts = rng.uniform(size=(300, 4)), rng.integers(1, 6, size=300)
    y = 3 * features[:, 0] + (0.2 + features[:, 3]) * rng.normal(size=300)
    jittered = y.repeat(counts) + 1e-9 * rng.normal(size=counts.sum())
    found, expected = (
        SpikeSlabQuantileRegressor(
            quantile=0.9, method=method, loss_weight=weight, random_state=0
        ).fit(*data)
        for data in [(features, y, counts), (features.repeat(counts, 0), jittered)]
    )
    assert method != "vb" or found.get_support()[3]
    assert found.n_iter_ == expected.n_iter_
    assert found.loss_weight_ == pytest.approx(expected.loss_weight_, rel=1e-4)
    assert_allclose(*(m.sample_posterior(50, 0) for m in (found, expected)), atol=1e-4)
    assert_allclose(found._residual_knots, expected._residual_knots, atol=1e-3)


def test_the_weighted_dense_start_is_that_of_repeated_rows():
    counts = np.random.default_rng(0).integers(1, 6, size=len(Y))
    data = standardize(X, Y, center=True, weights=np.float64(counts))
    settings = make_settings(SpikeSlabQuantileRegressor().get_params(), 12, False)
    (found, found_scores), (expected, expected_scores) = (
        dense_start(design, padded(y)[None], np.zeros((1, 12)), settings)
        for design, y in [
            (make_design(data.X, False, data.weights), data.y),
            (make_design(data.X.repeat(counts, 1), False), data.y.repeat(counts)),
        ]
    )
    assert_allclose(found, expected, atol=1e-4)
    assert_allclose(found_scores, expected_scores, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e6, 1e9, 1e12])
def test_huge_weights_give_the_slopes_of_linear_programming(method, factor):
    features, y = X[:60, :3], Y[:60]
    counts = np.random.default_rng(0).integers(1, 6, size=60)
    model = SpikeSlabQuantileRegressor(
        quantile=0.3, method=method, prior_inclusion=1, random_state=0
    ).fit(features, y, factor * counts)
    exact = QuantileRegressor(quantile=0.3, alpha=0).fit(features, y, counts)
    assert_allclose(model.coef_, exact.coef_, atol=1e-4)


def test_calibration_gives_the_sampling_spread():
    features, y = make_twopiece_regression(
        4000, 1, coef=[1], errors="normal", random_state=0
    )
    model = SpikeSlabQuantileRegressor(quantile=0.25, random_state=0).fit(features, y)
    expected = np.sqrt(0.25 * 0.75 / 4000) / stats.norm.pdf(stats.norm.ppf(0.25))
    assert model.sample_posterior(1000, 0).x0.std() == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize("method", ["vb", "mcmc"])
def test_a_feature_that_moves_the_spread_is_selected_in_the_tails_only(method):
    rng = np.random.default_rng(0)
    features = rng.uniform(size=(1000, 5))
    y = (0.2 + features[:, 0]) * rng.normal(size=1000)
    for quantile, selected in [(0.5, []), (0.9, [0])]:
        model = SpikeSlabQuantileRegressor(
            quantile=quantile, method=method, random_state=0
        )
        assert model.fit(features, y).get_support(indices=True).tolist() == selected


@pytest.mark.slow
@pytest.mark.parametrize("quantile", [0.5, 0.9])
def test_intervals_cover_whichever_quantile_is_fitted(quantile):
    features, y = make_twopiece_regression(5000, 5, random_state=0)
    model = SpikeSlabQuantileRegressor(quantile=quantile, random_state=0)
    model.fit(features[:2000], y[:2000])
    features, y = features[2000:], y[2000:]
    levels = [0.05, 0.5, 0.95]
    below = y[:, None] < model.predict_quantiles(features, levels)
    assert_allclose(below.mean(axis=0), levels, atol=0.025)
    prediction, std = model.predict(features, return_std=True)
    assert std.mean() == pytest.approx(np.std(y - prediction), rel=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_stopping_early_warns(method):
    model = SpikeSlabQuantileRegressor(method=method, max_iter=1, random_state=0)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        assert not model.fit(X, Y).converged_


@pytest.mark.parametrize("quantile", [0, 1])
def test_the_extremes_are_not_quantiles(quantile):
    with pytest.raises(ValueError, match="quantile must be"):
        SpikeSlabQuantileRegressor(quantile=quantile).fit(X, Y)


def test_mean_field_refuses_too_many_columns():
    wide = make_twopiece_regression(10, 2001, random_state=0)
    with pytest.raises(ValueError, match=r"2,000 columns.*method='vb'"):
        SpikeSlabQuantileRegressor(method="mean_field").fit(*wide)
