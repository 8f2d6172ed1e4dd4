import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import QuantileRegressor

from skbvs import SpikeSlabQuantileRegressor
from skbvs._common.scaling import standardize
from skbvs._common.vectors import padded
from skbvs.datasets import make_twopiece_regression
from skbvs.quantile import _sampling
from skbvs.quantile._design import make_design
from skbvs.quantile._fits import make_kernel, start_fits
from skbvs.quantile._settings import make_settings

METHODS = ["vb", "mean_field", "mcmc"]
X, Y = make_twopiece_regression(300, 12, random_state=0)


def quadrature(X, y, quantile, weight, slab, prior_inclusion):
    """Inclusion probabilities and mean slopes of two columns, on a grid."""
    X, y = stats.zscore(X, ddof=1), stats.zscore(y, ddof=1)
    grid = np.linspace(-2, 2, 101)
    log_masses, means = [], []
    models = list(itertools.product([0, 1], repeat=2))
    for model in models:
        axes = np.meshgrid(grid, *(grid if g else [0.0] for g in model))
        points = np.column_stack([axis.ravel() for axis in axes])
        residual = y - points[:, :1] - points[:, 1:] @ X.T
        loss = (residual * (quantile - (residual < 0))).sum(axis=1)
        learned = -len(y) * np.log(loss + 1e-5 * len(y))
        log_density = learned if weight == "learned" else -weight * loss
        log_density += (slab.logpdf(points[:, 1:]) + np.log(grid[1] - grid[0])) @ model
        if prior_inclusion is None:
            log_density -= np.log(special.comb(2, sum(model)))
        else:
            log_density += stats.bernoulli.logpmf(model, prior_inclusion).sum()
        log_masses.append(special.logsumexp(log_density))
        means.append(special.softmax(log_density) @ points[:, 1:])
    posterior = special.softmax(log_masses)
    return posterior @ models, posterior @ means


@pytest.mark.parametrize(
    ("quantile", "weight", "variance", "prior_inclusion"),
    [
        (0.5, 1.0, 1.0, None),
        (0.2, 3.0, 0.1, [0.2, 0.7]),
        (0.7, "learned", 0.5, 0.4),
        (0.4, 2.0, "auto", None),
    ],
)
def test_gibbs_matches_quadrature(
    quantile, weight, variance, prior_inclusion, monkeypatch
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
        max_iter=400_000,
        tol=0.002,
        random_state=0,
    ).fit(features, y)
    slab = stats.cauchy if variance == "auto" else stats.norm
    slab = slab(scale=np.sqrt(regressions[0].slab_variance))
    inclusion, slopes = quadrature(features, y, quantile, weight, slab, prior_inclusion)
    assert_allclose(model.inclusion_probabilities_, inclusion, atol=0.01)
    assert_allclose(model.coef_ * features.std(axis=0) / y.std(), slopes, atol=0.02)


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
def test_the_bound_never_falls(method, quantile, prior_inclusion, shape):
    data = standardize(*make_twopiece_regression(*shape, random_state=0), center=True)
    estimator = SpikeSlabQuantileRegressor(
        method=method, loss_weight=2.0, prior_inclusion=prior_inclusion, tol=1e-6
    )
    settings = make_settings(estimator.get_params(), shape[1], for_graph=False)
    design = make_design(data.X, for_graph=False)
    log_odds = np.full((1, shape[1]), special.logit(prior_inclusion or 0.5))
    # From the cold start, so that the columns are dropped along the way.
    cold = settings._replace(method="mean_field")
    fits = start_fits(
        design, cold, padded(data.y)[None], log_odds, np.array([quantile])
    )
    bounds = np.zeros(settings.max_iter)
    make_kernel(design, settings).run(fits, np.arange(1), bounds)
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
