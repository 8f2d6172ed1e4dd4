"""What the three share, on input as users bring it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbvs import DataWarning, LogisticBVS, SurvivalBVS
from tests.estimators import (
    OUTCOMES,
    assert_finite,
    assert_zero_is_covered,
    each,
    evidence,
    fit,
    fit_and_record,
    predict,
    response,
    simulate,
)

pytestmark = each(OUTCOMES)

X, Y = simulate(200)
Y += np.random.default_rng(1).normal(0, 2, 200)


def test_a_grid_search_over_a_pipeline(kind):
    pipeline = make_pipeline(StandardScaler(), kind(random_state=0))
    grid = {f"{kind.__name__.lower()}__max_features": [1, 4]}
    search = GridSearchCV(pipeline, grid, cv=3).fit(X, response(kind, Y))
    assert list(search.best_params_.values()) == [4]
    assert search.best_estimator_.get_feature_names_out()[:2].tolist() == ["x0", "x1"]


def test_weights_are_repeats_in_any_order(kind):
    rng, y = np.random.default_rng(0), response(kind, Y)
    counts = rng.integers(4, size=200)
    rows = rng.permutation(np.arange(200).repeat(counts))
    weighted = kind(random_state=0).fit(X, y, counts)
    repeated = kind(random_state=0).fit(X[rows], y.take(rows))
    assert weighted.sample_posterior(50, 0).equals(repeated.sample_posterior(50, 0))
    assert weighted.score(X, y, counts) == pytest.approx(
        repeated.score(X[rows], y.take(rows))
    )


def test_rows_of_weight_zero_may_hold_anything(kind):
    y, weights = response(kind, Y) * 1.0, 1.0 * (np.arange(200) >= 5)
    expected = kind(random_state=0).fit(X[5:], y[5:])
    features, y[:5] = np.vstack([np.full((5, 5), 1e308), X[5:]]), -7
    found = kind(random_state=0).fit(features, y, weights)
    assert_array_equal(found.coef_, expected.coef_)


def test_extreme_units(kind):
    units = np.array([1e-12, 1e12, 1, 1e-200, 1e200])
    plain, scaled = fit(kind, X, Y), fit(kind, X * units + [0, 0, 1e9, 0, 0], Y)
    assert_allclose(evidence(scaled), evidence(plain), atol=0.04)
    assert_allclose(scaled.coef_ * units, plain.coef_, atol=0.02)


def test_duplicates_share_their_probability(kind):
    model = fit(kind, np.c_[X, -2 * X[:, 0]], Y)
    first, *_, duplicate = evidence(model)
    assert first == pytest.approx(duplicate, abs=0.08)
    assert first + duplicate > 0.95


@pytest.mark.parametrize("grouped", [False, True])
def test_every_dummy_of_a_factor(kind, grouped):
    dummies = np.eye(3)[np.arange(200) % 3]
    features, y = np.c_[X, dummies], Y + dummies @ [0, 3, 6]
    groups = [*range(5), 5, 5, 5] if grouped else None
    model = fit(kind, features, y, feature_groups=groups)
    assert_finite(model, features, y)
    assert evidence(model)[5:].sum() > (2.99 if grouped else 1.5)
    assert (np.diff(np.ravel(model.coef_)[5:]) > 0).all()


def test_the_prior_on_models_is_obeyed(kind):
    frame = pd.DataFrame(X, columns=list("abcde"))
    settings = {"always_include": ["e"], "prior_inclusion": [0, 0.5, 0.5, 0.5, 0.5]}
    model = fit(kind, frame, Y, max_features=2, **settings)
    assert model.top_models().features[0] == ("b", "e")
    assert_allclose(evidence(model), [0, 1, 0, 0, 1], atol=0.01)


@pytest.mark.slow
def test_a_forced_column_with_no_effect_is_not_called_significant(kind):
    models = (
        fit_and_record(kind, *simulate(150, 3, seed), always_include=[2])[0]
        for seed in range(200)
    )
    assert_zero_is_covered(models, "x2")


def test_without_an_intercept_a_constant_column_is_a_feature(kind):
    plain = fit(kind, X + 3, Y, always_include=[0, 1])
    own = np.c_[X + 3, np.full(200, 5)]
    model = fit(kind, own, Y, always_include=[0, 1, 5], fit_intercept=False)
    assert_allclose(np.ravel(model.coef_)[:2], np.ravel(plain.coef_)[:2], atol=0.05)
    assert_allclose(predict(model, own, Y), predict(plain, X + 3, Y), 0.15, 0.03)


def test_a_code_for_missing_is_named(kind):
    features = X.copy()
    features[7, 1] = 999
    with pytest.warns(DataWarning, match="column 'x1' is in rows 7"):
        fit(kind, features, Y)


@pytest.mark.slow
def test_a_small_effect_in_many_rows(kind):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(20_000, 10))
    y = 0.07 * features[:, 0] + rng.normal(size=20_000)
    found = evidence(fit(kind, features, y))
    assert found[0] > 0.9 > 0.5 > found[1:].max()


@pytest.mark.slow
def test_wide_noise_selects_next_to_nothing(kind):
    """Many effects in few rows look like noise, so only the prior can rule them out."""
    noise = np.random.default_rng(0).normal(size=(10, 60, 201))
    models = [fit_and_record(kind, table[:, 1:], table[:, 0])[0] for table in noise]
    assert sum(model.get_support().sum() for model in models) <= 3


def test_repeated_rows_that_are_too_few(kind):
    features, y = simulate(10, 40)
    with pytest.warns(DataWarning, match="only 10 distinct"):
        model = kind(random_state=0).fit(features, response(kind, y), 2)
    assert model.converged_


def test_powers_of_a_year(kind):
    year = np.arange(1950.0, 2021)
    y = ((year - 1980) / 20) ** 2 + np.random.default_rng(0).normal(size=71)
    assert fit(kind, year[:, None] ** [1, 2, 3], y).converged_


def test_a_short_run_says_what_to_change(kind):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        assert not fit(kind, X, Y, max_iter=3).converged_


def test_draws_agree_with_the_coefficients_and_the_predictions(kind):
    model = fit(kind, X, Y)
    draws = model.sample_posterior(5000, 0)
    assert_allclose(draws.iloc[:, 1:6].mean(), np.ravel(model.coef_), atol=0.01)
    linear = X[:20] @ np.ravel(model.coef_) + model.intercept_
    if kind is LogisticBVS:
        assert_allclose(predict(model, X[:20], None), special.expit(linear), atol=0.03)
    else:
        assert_allclose(np.log(model.predict(X[:20])), linear, atol=0.03)


@pytest.mark.filterwarnings("ignore:Rows .* lie far outside")
def test_a_row_far_outside_the_data(kind):
    model = fit(kind, X, Y)
    assert_finite(model, 1e6 * X[:5], None)
    if kind is SurvivalBVS:
        assert np.isin(model.predict_survival(1e6 * X[:5], 1).round(1), [0, 1]).all()


def test_column_names_are_checked(kind):
    model = fit(kind, pd.DataFrame(X, columns=list("abcde")), Y)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(pd.DataFrame(X, columns=list("edcba")))
