"""Whether probabilities and intervals stay true where the spread depends on X."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.datasets import load_diabetes
from sklearn.model_selection import KFold

from skbvs import TwoPieceBVS
from tests.estimators import fit, fit_and_record
from tests.selection.spread.calibration import z_scores
from tests.shared import read_table
from tests.simulations import (
    COST_EFFECT,
    ERRORS,
    cost_trial_intervals,
    false_features,
    noisy_dummies,
    noisy_ends,
    with_spread,
)

each_errors = pytest.mark.parametrize("errors", ERRORS)


def default(X, y):
    return fit(TwoPieceBVS, X, y)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["log-normal", "gamma"])
def test_a_trial_of_costs_covers_the_difference_of_means(noise):
    found = cost_trial_intervals(noise, 200)
    assert np.mean((found.low < COST_EFFECT) & (found.high > COST_EFFECT)) >= 0.9
    assert found["mean"].mean() == pytest.approx(COST_EFFECT, rel=0.1)


@pytest.mark.slow
def test_a_slope_is_covered_where_a_few_noisy_rows_decide_it():
    covered = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(size=400)
        row = default(x[:, None], 2 * x + x * rng.normal(size=400)).summary().iloc[0]
        covered.append(row.low < 2 < row.high)
    assert np.mean(covered) >= 0.9


def test_gross_outliers_do_little_to_the_slopes():
    X, y = with_spread(0, "normal", 3)
    clean, spoilt = (
        fit_and_record(TwoPieceBVS, X, y + size * (np.arange(500) < 3))[0].summary()
        for size in (0, 9999)
    )
    assert_allclose(spoilt["mean"], clean["mean"], atol=0.04)
    assert (spoilt.eval("high - low") < 1.5 * clean.eval("high - low"))[:3].all()


def at_the_ends(seed):
    X = np.random.default_rng(seed).standard_t(5, size=(300, 12))
    return noisy_ends(X, {j: 0.5 * X[:, j] for j in range(3)}, seed)


@pytest.mark.slow
@pytest.mark.parametrize("design", [noisy_dummies, at_the_ends])
def test_noisy_rows_select_no_more_false_features_than_claimed(design):
    selected, false, claimed = false_features(map(design, range(40)), default)
    assert selected > 100
    assert false <= claimed + 0.05 * selected


@pytest.mark.slow
def test_intervals_cover_cheap_and_dear_houses_alike():
    table = read_table("data/tables/regression/saratoga_houses.csv.gz")
    X, y = table.iloc[:, 1:], table.iloc[:, 0].to_numpy()
    found = np.empty((len(y), 3))
    for train, test in KFold(3, shuffle=True, random_state=0).split(X):
        model, _ = fit_and_record(TwoPieceBVS, X.iloc[train], y[train])
        found[test] = model.predict_quantiles(X.iloc[test], [0.05, 0.5, 0.95])
    low, middle, high = found.T
    fifths = np.array_split(((low < y) & (y < high))[np.argsort(middle)], 5)
    assert_allclose([fifth.mean() for fifth in fifths], 0.9, atol=0.05)


@each_errors
def test_a_feature_that_doubles_the_scale_is_found(errors):
    model = default(*with_spread(0, errors, 2))
    assert model.spread_probabilities_[-1] > 0.9
    assert model.spread_probabilities_[:-1].max() < 0.5
    assert model.get_support()[[0, 1, 2, -1]].tolist() == [True, True, True, False]


@pytest.mark.slow
@each_errors
def test_equal_spread_selects_next_to_nothing(errors):
    models = [default(*with_spread(seed, errors, 1)) for seed in range(30)]
    assert np.mean([np.sum(m.spread_probabilities_ > 0.5) for m in models]) <= 0.15


@pytest.mark.slow
def test_simulation_based_calibration():
    assert z_scores(150).abs().max() < 3.3


@each_errors
def test_predictive_quantiles_follow_the_true_ones(errors):
    X, y = with_spread(0, errors, 3, n_rows=3000)
    new, levels = np.outer([-1, 0, 1], np.eye(10)[-1]), [0.1, 0.5, 0.9]
    scales = 3 ** (new[:, -1:] / 2)
    found = default(X, y).predict_quantiles(new, levels)
    assert_allclose(found / scales, [ERRORS[errors].ppf(levels)] * 3, atol=0.22)


def test_the_deviation_follows_the_row():
    X, y = with_spread(1, "normal", 3, n_rows=2000)
    central = np.abs(X[:, -1]) < 2
    _, found = default(X, y).predict(X[central], return_std=True)
    assert_allclose(found, 3 ** (X[central, -1] / 2), rtol=0.15)


def test_a_spread_that_grows_with_the_mean_is_due_to_its_features():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(1000, 12))
    y = (1 + X[:, :6].sum(axis=1)) ** 2 * rng.gamma(30, 1 / 30, 1000)
    model, _ = fit_and_record(TwoPieceBVS, X, y)
    assert model.spread_probabilities_[:6].min() > 0.9
    assert_allclose(
        model.spread_probabilities_, model.inclusion_probabilities_, atol=0.1
    )


def test_a_spread_that_grows_at_both_ends_is_found():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 4))
    model = default(X, X[:, 0] + (0.3 + np.abs(X[:, 1])) * rng.normal(size=600))
    assert np.flatnonzero(model.spread_probabilities_ > 0.5).tolist() == [1]
    low, middle, high = model.effects(1, [-1.5, 0, 1.5], part="spread")["mean"]
    assert min(low, high) > middle + 0.8


def test_a_null_feature_of_a_narrow_table_is_not_kept():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    model, _ = fit_and_record(TwoPieceBVS, X, y)
    assert model.summary().loc["age"].iloc[0] < 0.25


def test_many_strong_features_do_not_bring_in_the_rest():
    found = []
    for seed in range(20):
        X = stats.norm.rvs(size=(200, 11), random_state=seed)
        model = default(X[:, :10], X[:, :7].sum(axis=1) + X[:, 10])
        found.append(model.inclusion_probabilities_)
    assert np.min(found, axis=0)[:7].min() > 0.99
    assert np.mean(found, axis=0)[7:].mean() < 0.25


def coverage(X, y, n_train):
    model, new = default(X[:n_train], y[:n_train]), y[n_train:]
    low, high = model.predict_quantiles(X[n_train:], [0.05, 0.95]).T
    return np.mean((low < new) & (new < high))


def test_the_error_of_the_fit_is_not_counted_twice():
    """The noisy rows' errors reach the precise rows' residuals through the slopes."""
    covered = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = np.c_[rng.normal(size=(1300, 10)), rng.random(1300) < 0.1]
        y = X[:, :10].sum(axis=1) + rng.laplace(size=1300) * np.where(X[:, 10], 1, 0.1)
        covered.append(coverage(X, y, 300))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.02)


@pytest.mark.filterwarnings("ignore::skbvs.DataWarning")
@pytest.mark.parametrize("growth", [0.6, 1, 1.4])
def test_intervals_cover_where_the_errors_are_mostly_misfit(growth):
    """The pilot fit leaves the largest rows out, so its residuals would not serve."""
    for seed in range(3):
        X = np.random.default_rng(seed).normal(size=(3000, 5))
        assert coverage(X, np.exp(growth * X[:, 0]), 1000) > 0.85
