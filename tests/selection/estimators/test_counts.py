import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn import config_context
from sklearn.metrics import d2_tweedie_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from statsmodels.discrete.count_model import ZeroInflatedNegativeBinomialP

from skbvs import CountBVS, DataWarning
from skbvs._data.names import listing
from skbvs.selection.estimators._count_predictions import CountNoise
from tests.estimators import assert_finite
from tests.selection.estimators.simulations import of_kind
from tests.selection.likelihoods.rowwise.oracle import (
    COUNT_FORMS,
    count_parameters,
    log_likelihoods,
)
from tests.simulations import skewed_counts

RNG = np.random.default_rng(1)
X = RNG.normal(size=(400, 20))
MEAN = np.exp(0.5 + 0.5 * X[:, 0])
Y = RNG.poisson(MEAN)
EXPOSURE = RNG.lognormal(2, 1, 400)


def fit(*arguments, exposure=None, **settings):
    return CountBVS(random_state=0, **settings).fit(*arguments, exposure=exposure)


def test_poisson_counts():
    model = fit(X, Y)
    assert model.get_support(indices=True).tolist() == [0]
    assert model.error_probabilities_["poisson"] > 0.6
    assert model.score(X, Y) == d2_tweedie_score(Y, model.predict(X), power=1)


def test_overdispersed_counts_that_are_half_zeros():
    rng = np.random.default_rng(2)
    y = rng.poisson(2 * MEAN**2 * rng.gamma(0.25, 4, 400))
    assert np.mean(y == 0) == pytest.approx(0.5, abs=0.05)
    model = fit(X, y)
    shares = model.error_probabilities_
    assert shares["negative_binomial"] > 0.25  # Two of the others contain it.
    assert shares["poisson"] == 0
    plain = fit(X, y, errors=["poisson", "negative_binomial"])
    assert plain.error_probabilities_["negative_binomial"] > 0.99
    assert plain.dispersion_ == pytest.approx(4, rel=0.2)
    assert model.get_support(indices=True).tolist() == [0]
    assert np.mean(y <= model.predict_quantiles(X, 0.9)[:, 0]) == pytest.approx(
        0.9, 0.04
    )
    with pytest.warns(DataWarning, match="no effect. Use errors='auto'"):
        assert fit(X, y, errors="poisson").get_support().sum() > 4


@pytest.mark.parametrize("size", [1e6, 1e12])
@pytest.mark.parametrize("dispersion", [1e-30, 0.5])
def test_counts_in_the_millions(size, dispersion):
    rng = np.random.default_rng(0)
    y = rng.poisson(size * MEAN * rng.gamma(1 / dispersion, dispersion, 400))
    model = fit(X, y)
    assert_finite(model, X, y)
    assert model.get_support(indices=True).tolist() == [0]
    assert_allclose(model.predict(X), size * MEAN, rtol=1e-3 + dispersion / 2)


def test_the_mean_is_proportional_to_the_exposure():
    y = np.random.default_rng(1).poisson(MEAN * EXPOSURE)
    model = fit(X, y, exposure=EXPOSURE)
    assert_allclose([model.intercept_, model.coef_[0]], 0.5, atol=0.03)
    rates = model.predict(X, exposure=1)
    assert_allclose(model.predict(X, exposure=EXPOSURE), EXPOSURE * rates)
    in_days = fit(X, y, exposure=365 * EXPOSURE)
    assert_allclose(in_days.predict(X, exposure=365), rates, rtol=0.01)
    with config_context(enable_metadata_routing=True):
        model.set_fit_request(exposure=True).set_score_request(exposure=True)
        scores = cross_val_score(model, X, y, cv=2, params={"exposure": EXPOSURE})
    assert scores.min() > 0.75


def test_numbers_that_vary_too_little_to_be_counts():
    with pytest.warns(DataWarning, match="too cautious.*exposure"):
        assert_finite(fit(X, Y / 10), X, Y)
    with pytest.warns(DataWarning, match="too cautious"):
        assert_allclose(fit(X, np.full(400, 3)).predict(X), 3, rtol=0.02)


@pytest.mark.parametrize(
    ("y", "exposure", "message"),
    [
        (np.r_[1, -1, Y[2:]], None, "negative in rows 1"),
        (np.r_[1e16, Y[1:]], None, "above 1e.15 in rows 0"),
        (np.r_[np.nan, Y[1:]], None, r"\by\b"),
        (0 * Y, None, "0 in every row"),
        (Y + 1, np.r_[1, 1, 0, EXPOSURE[3:]], "exposure is not a positive.*rows 2"),
        (Y, np.r_[1, -1, EXPOSURE[2:]], "exposure is not a positive.*rows 1"),
        (Y, np.r_[np.nan, EXPOSURE[1:]], "exposure is not a positive.*rows 0"),
        (Y, EXPOSURE[1:], r"exposure.*shape \(400,\)"),
        (Y, "days", "exposure.*not text"),
    ],
)
def test_faulty_input_is_named(y, exposure, message):
    with pytest.raises(ValueError, match=message):
        fit(X, y, exposure=exposure)


@pytest.mark.parametrize("level", [1e-4, 0.3, 0.5, 0.999])
def test_the_distribution_of_a_new_count_is_that_of_scipys_mixture(level):
    means = np.array([[0.01, 0.03, 0.02], [2, 5, 3], [300, 100, 150]])
    dispersion, counts = np.array([0, 0.1, 2]), np.arange(20_000)[:, None]
    pmf = stats.poisson.pmf(counts, means[:, 0])
    for mean, d in zip(means.T[1:], dispersion[1:], strict=True):
        pmf += stats.nbinom.pmf(counts, 1 / d, 1 / (1 + d * mean))
    pmf /= 3
    expected = (pmf.cumsum(axis=0) < level).sum(axis=0)
    noise = CountNoise.of({"dispersion": dispersion})
    assert_array_equal(noise.quantile(means, level), expected)
    variance = np.sum(pmf * (counts - means.mean(axis=1)) ** 2, axis=0)
    assert_allclose(noise.std(means), np.sqrt(variance))


@pytest.mark.parametrize("form", COUNT_FORMS[1:])
def test_each_family_predicts_and_scores_as_its_likelihood(form):
    scale, *others = count_parameters(form, 4, 0.6, -0.5)
    noise = CountNoise(*np.c_[[scale**2, *others]])
    counts, logs = np.arange(20_000.0), np.log(3) + np.array([[0], [-1e-5], [1e-5]])
    logs = log_likelihoods(form, counts, logs, scale, -0.5, mean=4)
    pmf, means = np.exp(logs[0]), np.full((30, 1000), 3.0)
    assert_allclose([pmf.sum(), pmf @ counts], [1, 3])
    draws = CountNoise(*np.repeat(noise, 1000, axis=1))
    assert_allclose(draws.cdf(counts[:30], means), pmf.cumsum()[:30], atol=3e-4)
    assert_allclose(draws.std(means) ** 2, pmf @ (counts - 3) ** 2)
    slopes = (logs[2] - logs[1])[:30] / 2e-5
    assert_allclose(noise.scores(counts[:30], means[:, 0]), slopes, atol=1e-6)


def test_extra_zeros_agree_with_maximum_likelihood():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(2000, 3))
    y = of_kind("extra zeros", features @ [0.6, -0.4, 0], rng)
    peer = ZeroInflatedNegativeBinomialP(y, np.c_[np.ones(2000), features])
    expected = peer.fit([-0.6, 1, 0.4, -0.3, 0, 0.2], maxiter=200, disp=0)
    model = fit(features, y, errors="zero_inflated", always_include=[0, 1, 2])
    table, errors = model.summary(), expected.bse[2:5]
    assert (np.abs(table["mean"] - expected.params[2:5]) < errors / 4).all()
    assert_allclose(table.high - table.low, 2 * 1.96 * errors, rtol=0.1)
    zero = special.expit(expected.params[0])
    assert model.zero_probability_ == pytest.approx(zero, abs=0.005)
    intercept = expected.params[1] + np.log1p(-zero)
    assert model.intercept_ == pytest.approx(intercept, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("Poisson", "poisson"),
        ("extra zeros", "zero_inflated"),
        ("log-normal mixing", "heavy_tailed"),
        ("five times the mean", "heavy_tailed"),
    ],
)
def test_the_family_is_found_and_its_intervals_cover(kind, family):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(2000, 2))
    y = of_kind(kind, 1.5 * features[:, 0], rng)
    model = fit(features[:1500], y[:1500])
    assert model.error_probabilities_[family] > 0.8
    assert model.top_models(1).family[0] == family
    low, high = model.predict_quantiles(features[1500:1700], [0.1, 0.9]).T
    assert np.mean((low <= y[1500:1700]) & (y[1500:1700] <= high)) > 0.78
    assert np.mean((low < y[1500:1700]) & (y[1500:1700] < high)) < 0.82


def test_extra_zeros_that_fall_with_the_mean_keep_its_slope():
    rng = np.random.default_rng(0)
    y = rng.poisson(MEAN + 5) * (rng.random(400) < MEAN / (MEAN + 5))
    model = fit(X, y)
    assert model.error_probabilities_["zero_inflated"] > 0.99
    assert model.coef_[0] == pytest.approx(0.5, abs=0.15)
    assert model.zero_probability_ == pytest.approx(np.mean(y == 0), abs=0.02)


@pytest.mark.slow
def test_no_mean_explodes_for_skewed_columns_of_noise():
    for seed in range(12):
        features, y, new = skewed_counts(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            means, stds = fit(features, y).predict(new, return_std=True)
        assert means.max() < 30  # ten times the truth
        assert stds.max() < 40


@pytest.mark.parametrize("exposure", [1, 50])
def test_a_line_that_explodes_in_a_skewed_column_is_capped(exposure):
    rng = np.random.default_rng(0)
    features = rng.lognormal(0, 1.2, (1000, 2))
    means = 3 * features[:, 0]
    y, sizes = rng.poisson(means * rng.gamma(1, 1, 1000)), np.full(1000, exposure)
    with pytest.warns(DataWarning, match="fitted mean reaches.*curves=True"):
        model = fit(features, y, exposure=sizes)
    assert model.predict(features, exposure=sizes).max() == pytest.approx(y.max())
    assert model.predict_quantiles(features, 0.5, exposure=sizes).max() <= y.max()
    assert model.score(features, y, exposure=sizes) > 0.2


def test_a_true_trend_is_extrapolated():
    years = np.arange(50.0)[:, None]
    for seed in range(10):
        y = np.random.default_rng(seed).poisson(np.exp(3 + years[:40, 0] / 10))
        found = fit(years[:40], y).predict(years[45:46])
        assert found == pytest.approx(np.exp(7.5), rel=0.1)


def test_a_prediction_far_above_every_count_is_named():
    model, rows = fit(X, Y), X[:3].copy()
    rows[1, 0] = 5 * X[:, 0].max()
    with pytest.warns(DataWarning, match="Rows 1 lie far .* in their predicted mean"):
        model.predict(rows)
    assert model.predict(X, exposure=1e6).min() > 1e3 * Y.max()  # Only rates count.


def test_ordinary_rows_get_the_posterior_mean():
    model = fit(X, Y)
    draws = model.sample_posterior(20_000, 0)
    logs = X[:50] @ draws.iloc[:, 1:21].T.to_numpy() + draws.intercept.to_numpy()
    assert_allclose(model.predict(X[:50]), np.exp(logs).mean(axis=1), rtol=0.01)


@pytest.mark.parametrize("errors", ["auto", "poisson"])
@pytest.mark.parametrize(
    ("rows", "value"),
    [([17], 999), ([17], 99), ([17], 1e6), ([3, 17, 250], 999), (range(5, 45), 999)],
)
def test_an_outlying_count_is_named(errors, rows, value):
    y, weights = Y * 1.0, np.arange(400) > 1
    y[rows] = value
    names = listing(rows, quote=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(X, y, weights, errors=errors)
    assert sum(f" {names} (y = {value:g})" in str(w.message) for w in caught) == 1


def test_a_gross_outlier_is_left_out_unless_the_families_are_named():
    y = np.r_[9999, Y[1:]]
    with pytest.warns(DataWarning, match="row 0 .* was left out"):
        model = fit(X, y)
    clean = fit(X[1:], y[1:])
    assert_allclose(model.coef_, clean.coef_, atol=0.01)
    assert_allclose(
        model.inclusion_probabilities_, clean.inclusion_probabilities_, atol=0.1
    )
    assert model.error_probabilities_["heavy_tailed"] < 0.5
    with pytest.warns(DataWarning, match="row 0 .* can hide effects"):
        kept = fit(X, y, errors=["poisson", "heavy_tailed"])
    assert kept.error_probabilities_["heavy_tailed"] > 0.99


def test_a_large_count_that_its_row_explains_is_no_outlier():
    features = np.vstack([np.eye(20)[0] * 9, X[1:]])
    fit(features, np.random.default_rng(0).poisson(np.exp(0.5 + features[:, 0] / 1.5)))
    exposure = np.r_[500, np.ones(399)]
    fit(X, np.random.default_rng(0).poisson(MEAN * exposure), exposure=exposure)


@pytest.mark.parametrize("unit", [1, 100, 0.01, 0.001])
def test_amounts_are_fitted_with_extra_zeros_or_get_a_warning(unit):
    rng = np.random.default_rng(0)
    claims = np.round((rng.random(400) < 0.2) * rng.gamma(2, 1000 * MEAN))
    errors = "auto" if unit < 1 else ["poisson", "negative_binomial"]
    with pytest.warns(DataWarning, match="like an amount.*unit"):
        fit(X, claims * unit, errors=errors)
    if unit >= 1:
        model = fit(X, claims * unit)
        assert np.flatnonzero(model.inclusion_probabilities_ > 0.9).tolist() == [0]
        assert model.zero_probability_ == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("unit", [1, 0.013])
def test_rates_that_are_weighted_by_their_exposure_are_pointed_to_it(unit):
    rng = np.random.default_rng(0)
    size = unit * rng.integers(500, 50_000, 400)
    rates = rng.poisson(size * MEAN * rng.gamma(5, 0.002, 400)) / size
    with pytest.warns(DataWarning, match="Pass the counts as y.*exposure") as caught:
        fit(X, rates, size)
    assert not [w for w in caught if "cautious" in str(w.message)]


def test_rounded_rates_that_are_weighted_by_population_are_pointed_to_it():
    size = np.random.default_rng(0).integers(500, 50_000, 400)
    with pytest.warns(
        DataWarning, match="pass the counts, with these as their exposure"
    ):
        fit(X, np.round(100 * MEAN * EXPOSURE), size, max_features=1)


def test_a_missing_exposure_is_named():
    y = np.random.default_rng(1).poisson(MEAN * EXPOSURE)
    model = fit(X, y, exposure=EXPOSURE)
    for call in (model.predict, partial(model.predict_quantiles, quantiles=0.5)):
        with pytest.warns(DataWarning, match="given none.*exposure_feature"):
            call(X)
    with pytest.warns(DataWarning, match="given none"):
        cross_val_score(model, X, y, cv=2, params={"exposure": EXPOSURE})
    model.fit(X, Y).predict(X)


@pytest.mark.parametrize("column", ["years", 1])
def test_the_exposure_may_be_a_column(column):
    y = np.random.default_rng(1).poisson(MEAN * EXPOSURE)
    table = pd.DataFrame(X).add_prefix("x")
    table.insert(1, "years", EXPOSURE)
    model, given = fit(table, y, exposure_feature=column), fit(X, y, exposure=EXPOSURE)
    assert_array_equal(table.years, EXPOSURE)
    assert_array_equal(model.coef_, np.insert(given.coef_, 1, 0))
    assert model.get_feature_names_out().tolist() == ["x0"]
    assert_allclose(model.predict(table), given.predict(X, exposure=EXPOSURE))
    assert_allclose(model.predict(table, exposure=1), given.predict(X, exposure=1))
    assert model.score(table, y) == pytest.approx(given.score(X, y, exposure=EXPOSURE))
    search = GridSearchCV(
        model, {"max_features": [0, 3]}, scoring="neg_mean_poisson_deviance", cv=2
    )
    assert search.fit(table, y).best_params_ == {"max_features": 3}
    with pytest.raises(ValueError, match="not both"):
        model.fit(table, y, exposure=EXPOSURE)
    with pytest.raises(ValueError, match="exposure_feature must be a column name"):
        fit(table, y, exposure_feature=21)
    with pytest.raises(ValueError, match="cannot be in always_include"):
        fit(table, y, exposure_feature=column, always_include=["years"])
    with pytest.raises(ValueError, match=r"exposure_feature is negative.*unscaled"):
        fit(table - table.mean(), y, exposure_feature=column)


def test_no_exposure_gives_no_count():
    exposure = EXPOSURE * (np.arange(400) >= 30)
    y = np.random.default_rng(1).poisson(MEAN * exposure)
    model = fit(X, y, exposure=exposure)
    assert_array_equal(model.coef_, fit(X[30:], y[30:], exposure=exposure[30:]).coef_)
    assert not np.any(model.predict(X[:30], return_std=True, exposure=0))
    assert not model.predict_quantiles(X[:30], [0.1, 0.99], exposure=0).any()
    assert model.score(X, y, exposure=exposure) == pytest.approx(
        model.score(X[30:], y[30:], exposure=exposure[30:])
    )


@pytest.mark.parametrize("value", [0, 4])
def test_a_fold_with_no_deviance_scores_zero(value):
    assert fit(X, Y).score(X[:10], np.full(10, value)) == 0
