"""Intervals where the spread of the errors depends on X."""

import tracemalloc
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from statsmodels.regression.linear_model import OLS
from statsmodels.tools import add_constant

from skbvs import EPRegressor, SpikeSlabQuantileRegressor, TwoPieceBVS
from skbvs._data.scaling import standardize
from skbvs._inference import sandwich
from tests.estimators import REGRESSORS, assert_finite, each, fit, fit_and_record

EXACT = [(EPRegressor, {}), (TwoPieceBVS, {"prior": "mom"})]
SLOPE = 2


def growing(rng, n_rows=400):
    x = rng.lognormal(size=n_rows)
    return x[:, None], SLOPE * x + x * rng.normal(size=n_rows)


def small_group(rng, n_rows=200):
    group, others = np.arange(n_rows) < n_rows // 8, rng.normal(size=(n_rows, 2))
    errors = np.where(group, 1, 0.25) * rng.normal(size=n_rows)
    return np.column_stack([group, others]), SLOPE * group + others[:, 0] + errors


def both_ends(rng, n_rows=150):
    X = rng.normal(size=(n_rows, 2))
    errors = (0.1 + X[:, 0] ** 2) / 2 * rng.laplace(size=n_rows)
    return X, SLOPE * X[:, 0] + errors


def sample(design, seed=0, **size):
    return design(np.random.default_rng(seed), **size)


def interval(model):
    return model.summary().loc["x0"].to_numpy()[-2:]


def slopes(model):
    return model._draws["coef"].toarray()


@cache
def off_and_on(kind):
    """With one scale for every row, so that only the sandwich allows for the spread."""
    settings = {"spread": False} if kind is TwoPieceBVS else {}
    data = sample(small_group)
    return [fit(kind, *data, sandwich=on, **settings) for on in (False, True)]


def least_squares(X, y, n_draws=1000):
    """The arguments of `sandwich.apply` for normal errors and a flat prior."""
    result = OLS(y, add_constant(X)).fit()
    noise = np.random.default_rng(1).normal(size=(n_draws, X.shape[1] + 1))
    # With the intercept factored last, a shift of X changes no draw of a slope.
    root = np.linalg.cholesky(result.cov_params()[::-1, ::-1])[::-1]
    coef = result.params + noise @ root.T
    draws = {
        "coef": sparse.csr_array(coef[:, 1:]),
        "intercept": coef[:, 0],
        "scale": np.full(n_draws, np.sqrt(result.scale)),
    }
    data = standardize(X, y, center=True)
    return data, draws, [(slice(None), lambda r: r * data.y_scale**2 / result.scale)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@each(REGRESSORS)
def test_intervals_cover_under_unequal_spread(kind):
    """Of 18, a rate of 95% misses over 3 once in 90 times, and 60% nearly always."""
    settings = {"sandwich": True} if kind is EPRegressor else {"max_iter": 640}
    misses = 0
    for design, n_sets in [(growing, 8), (small_group, 5), (both_ends, 5)]:
        for seed in range(n_sets):
            low, high = interval(fit(kind, *sample(design, seed), **settings))
            misses += not low <= SLOPE <= high
    assert misses <= 3


@pytest.mark.parametrize("design", [growing, small_group, both_ends])
def test_least_squares_covers_over_many_data_sets(design):
    covered = []
    for seed in range(60):
        draws = sandwich.apply(True, *least_squares(*sample(design, seed))).draws
        low, high = np.quantile(draws["coef"].toarray()[:, 0], [0.025, 0.975])
        covered.append(low <= SLOPE <= high)
    assert np.mean(covered) >= 0.9


def test_equal_spread_is_seldom_warned_of_and_barely_widened():
    rng, warned, factors = np.random.default_rng(0), [], []
    for distribution in [stats.norm(), stats.t(3), stats.lognorm(1)] * 70:
        X = np.column_stack([rng.lognormal(size=150), np.arange(150) < 6])
        arguments = least_squares(
            X, X @ [2, 3] + distribution.rvs(150, random_state=rng)
        )
        warned.append(sandwich.apply("auto", *arguments, exact=True).too_narrow.size)
        factors.append(sandwich.apply(True, *arguments).factors[1:])
    assert np.mean(np.array(warned) > 0) <= 0.01
    assert np.mean(factors, axis=0).max() < 1.1


def test_normal_errors_get_the_covariance_of_statsmodels():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 2)) @ [[1, 0.6], [0, 0.8]] + 3
    y = X @ [1, -1] + (0.2 + np.abs(X[:, 0] - 3)) * rng.normal(size=5000)
    expected = OLS(y, add_constant(X)).fit(cov_type="HC3").cov_params()
    draws = fit(TwoPieceBVS, X, y, errors="normal").sample_posterior(4000, 0)
    found = draws[["intercept", "x0", "x1"]].cov().to_numpy()
    deviations = np.sqrt(np.diag(expected))
    assert np.abs((found - expected) / np.outer(deviations, deviations)).max() < 0.12


@pytest.mark.parametrize("quantile", [0.5, 0.8])
def test_a_quantile_gets_the_variance_of_each_groups_density(quantile):
    rng = np.random.default_rng(0)
    group = np.arange(5000) < 1000
    y = 3 * group + np.where(group, 4, 1) * rng.normal(size=5000)
    model = fit(SpikeSlabQuantileRegressor, group[:, None], y, quantile=quantile)
    density = stats.norm.pdf(stats.norm.ppf(quantile))
    variance = quantile * (1 - quantile) / density**2 * (16 / 1000 + 1 / 4000)
    assert slopes(model).std() == pytest.approx(np.sqrt(variance), rel=0.15)


@each(REGRESSORS)
def test_only_the_spread_of_the_draws_changes(kind):
    off, on = off_and_on(kind)
    for name in (name for name in vars(off) if name.endswith("_")):
        assert_array_equal(getattr(on, name), getattr(off, name))
    assert_array_equal(slopes(on) == 0, slopes(off) == 0)
    assert_allclose(slopes(on).mean(axis=0), slopes(off).mean(axis=0), atol=1e-12)
    assert_allclose(on._draws["intercept"].mean(), off._draws["intercept"].mean())
    often = np.mean(slopes(off) != 0, axis=0) > 0.1  # Few draws give a rough deviation.
    assert (slopes(on).std(axis=0) > 0.99 * slopes(off).std(axis=0))[often].all()
    assert np.ptp(interval(on)) > 1.5 * np.ptp(interval(off))


@each(REGRESSORS)
def test_new_rows_keep_their_coverage(kind):
    X, y = sample(small_group, 1, n_rows=400)
    ends = [model.predict_quantiles(X, [0.05, 0.95]).T for model in off_and_on(kind)]
    off, on = (np.mean((low <= y) & (y <= high)) for low, high in ends)
    assert off - 0.005 <= on <= off + 0.03


def test_the_marginals_agree_with_the_widened_draws():
    _, model = off_and_on(EPRegressor)
    grid, density = model.marginal_density("x0")
    assert np.diff(grid) @ density[1:] == pytest.approx(1, abs=0.02)
    ends = np.quantile(slopes(model)[:, 0], [0.025, 0.975])
    assert_allclose(interval(model), ends, atol=0.06 * np.ptp(ends))


@pytest.mark.parametrize(("kind", "settings"), EXACT)
def test_an_exact_posterior_stays_and_warns(kind, settings):
    X, y = sample(small_group)
    X = pd.DataFrame(X, columns=["treated", "age", "dose"])
    with pytest.warns(
        UserWarning, match="'treated' are too narrow.*sandwich=True"
    ) as w:
        model = kind(random_state=0, **settings).fit(X, y)
    assert [warning.filename for warning in w] == [__file__]
    off, messages = fit_and_record(kind, X, y, sandwich=False, **settings)
    assert not messages
    assert model.summary().equals(off.summary())
    on = fit(kind, X, y, sandwich=True, **settings)
    assert slopes(on)[:, 0].std() > 1.5 * slopes(off)[:, 0].std()


@each(REGRESSORS)
def test_weights_are_repeats(kind):
    X, y = sample(small_group)
    counts = np.arange(len(y)) % 4
    weighted = kind(sandwich=True, random_state=0).fit(X, y, sample_weight=counts)
    repeated = fit(kind, X.repeat(counts, axis=0), y.repeat(counts), sandwich=True)
    assert weighted.summary().equals(repeated.summary())


def test_a_weight_counts_as_rows_that_were_never_merged():
    X, y = sample(small_group)
    counts = 1 + np.arange(len(y)) % 3
    data, *rest = least_squares(X.repeat(counts, axis=0), y.repeat(counts))
    merged = standardize(X, y, center=True, weights=counts.astype(float))
    expected = sandwich.apply(True, data, *rest).factors
    assert expected[1] > 1.5
    assert_allclose(sandwich.apply(True, merged, *rest).factors, expected, rtol=1e-3)


def test_units_do_not_matter():
    X, y = sample(small_group)
    expected = sandwich.apply(True, *least_squares(X, y)).factors
    found = sandwich.apply(
        True, *least_squares(X * [1e-3, 1, 1e3] + 5, 1e9 * y)
    ).factors
    assert_allclose(found[1:], expected[1:], rtol=1e-6)


@each(REGRESSORS)
@pytest.mark.parametrize("case", ["duplicates", "leverage", "ties", "exact", "origin"])
def test_awkward_data_give_finite_results(kind, case):
    X, y = sample(growing, n_rows=80)
    settings = (
        {"fit_intercept": False} if "fit_intercept" in kind().get_params() else {}
    )
    lone = np.arange(80) == 0
    X, y, settings = {
        "duplicates": (X * [1, 1, 0], y, {}),
        "leverage": (np.column_stack([X, lone]), y + 50 * lone, {}),
        "ties": (X.round(), (y / 3).round(), {}),
        "exact": (X, 3 * X[:, 0], {}),
        "origin": (X, y, settings),
    }[case]
    if kind is not EPRegressor:
        settings = settings | {"max_iter": 200}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = fit(kind, X, y, sandwich=True, **settings)
    assert_finite(model, X, y)
    if not settings.get("fit_intercept", True):
        assert not model._draws["intercept"].any()


@pytest.mark.parametrize("spread", [False, True])
def test_slopes_that_cancel_still_do(spread):
    rng = np.random.default_rng(0)
    year = rng.uniform(1950, 2020, size=300)
    X = np.column_stack([year, year**2])
    y = ((year - 1980) / 5) ** 2 + np.exp((year - 1985) / 20) * rng.normal(size=300)
    settings = {"errors": "normal", "always_include": [0, 1]}
    off = fit(TwoPieceBVS, X, y, sandwich=False, spread=False, **settings)
    on = fit(TwoPieceBVS, X, y, spread=spread, **settings)
    assert slopes(on)[:, 0].std() > 1.1 * slopes(off)[:, 0].std()
    variances = [np.mean(m.predict(X, return_std=True)[1] ** 2) for m in (off, on)]
    assert_allclose(*variances, rtol=0.15)
    if not spread:  # A modelled spread gives each row a deviation of its own.
        std = [model.predict(X, return_std=True)[1] for model in (off, on)]
        assert_allclose(*std, rtol=0.1)


def test_too_few_rows_are_left_alone():
    data, draws, scores = least_squares(*sample(growing, n_rows=12))
    assert sandwich.apply(True, data, draws, scores).draws is draws


def test_many_large_models_take_bounded_memory():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 300))
    y = X[:, :30].sum(axis=1) + (0.1 + X[:, 0] ** 2) * rng.normal(size=1500)
    data, draws, scores = least_squares(X, y)
    kept = (rng.random((1000, 300)) < 0.7) | (np.arange(300) < 30)
    draws["coef"] = sparse.csr_array(draws["coef"].toarray() * kept)
    tracemalloc.start()
    factors = sandwich.apply(True, data, draws, scores).factors
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert factors[1] > 1.5
    assert peak < 150e6  # Inverting every model in full would take 400 MB.


@each(REGRESSORS)
def test_a_pickle_without_the_parameter_has_it_off(kind):
    state = kind().__getstate__()
    del state["sandwich"]
    model = kind.__new__(kind)
    model.__setstate__(state)
    assert model.sandwich is False


@each(REGRESSORS)
@pytest.mark.parametrize("value", ["yes", None, 1])
def test_a_bad_setting_is_refused(kind, value):
    with pytest.raises(ValueError, match="sandwich must be 'auto' or True or False"):
        kind(sandwich=value).fit(*sample(growing))


@pytest.mark.parametrize("seed", range(4))
def test_tied_responses_do_not_inflate_the_intervals(seed):
    """Most of y is zero, so a log-linear spread overshoots in the other rows."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=(1000, 3)), rng.random(1000) < 0.2]
    amounts = rng.lognormal(0.5 * X[:, 0], 1)
    y = amounts * (rng.random(1000) < np.where(X[:, 3], 0.7, 0.03))
    model, _ = fit_and_record(TwoPieceBVS, X, y, always_include=[3])
    low, high = model.summary().loc["x3", ["low", "high"]]
    error = OLS(y, add_constant(X)).fit(cov_type="HC3").bse[-1]
    assert (high - low) / (2 * 1.96 * error) == pytest.approx(1.1, abs=0.5)
