"""A frequency of 3 counts as three such rows. Importances count by their ratios."""

import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import AdaBoostClassifier
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbvs import EPRegressor, LogisticBVS, SpikeSlabQuantileRegressor, TwoPieceBVS
from skbvs._data.response import warn_of_dominant_row, warn_of_ties
from skbvs._data.scaling import standardize
from skbvs._data.statistics import order_statistics
from skbvs._data.table import Table, prepare
from skbvs._data.weights import merge_rows
from tests.estimators import (
    OUTCOMES,
    REGRESSORS,
    assert_finite,
    each,
    evidence,
    response,
    simulate,
)
from tests.simulations import discoveries

PAPERS = partial(TwoPieceBVS, prior="imom")

X, Y = simulate(60, 3)
COUNTS = np.random.default_rng(1).integers(0, 5, size=60)
FRACTIONS = np.random.default_rng(2).uniform(0.2, 1.8, size=60)
ENDS = np.isin(Y, [Y.min(), Y.max()])


def fit(kind, X, y, weights=None):
    return kind(random_state=0).fit(X, response(kind, y), sample_weight=weights)


def record(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments)
    return result, [str(warning.message) for warning in caught]


def assert_same(first, second):
    assert_array_equal(evidence(first), evidence(second))
    assert_array_equal(first.sample_posterior(50, 0), second.sample_posterior(50, 0))
    assert_array_equal(*(m.predict_quantiles(X[:3], 0.1) for m in (first, second)))


@each(REGRESSORS)
@pytest.mark.parametrize("y", [Y, np.round(Y)], ids=["distinct", "tied"])
def test_weights_are_repeats_in_any_order(kind, y):
    rows = np.random.default_rng(0).permutation(np.arange(60).repeat(COUNTS))
    assert_same(fit(kind, X, y, COUNTS), fit(kind, X[rows], y[rows]))


@each([*REGRESSORS, PAPERS])
def test_weights_are_as_repeats_that_do_not_merge(kind):
    counts = np.where(X[:, 2] * (Y - X @ [2, -1.5, 0] - 1) > 0, 5, 1)
    y = Y.repeat(counts)
    y += 1e-9 * np.random.default_rng(0).normal(size=len(y))
    with warnings.catch_warnings():  # Such repeats do make the spread depend on X.
        warnings.filterwarnings("ignore", "The spread of the errors")
        weighted, repeated = fit(kind, X, Y, counts), fit(kind, X.repeat(counts, 0), y)
    assert weighted.coef_[2] > fit(kind, X, Y).coef_[2] + 0.3
    assert_allclose(evidence(weighted), evidence(repeated), atol=0.02)
    found, expected = (m.sample_posterior(4000, 0) for m in (weighted, repeated))
    for name in ("intercept", "x0", "x1", "x2", "scale"):
        spread = expected[name].std()
        assert abs(found[name].mean() - expected[name].mean()) < 0.15 * spread
        assert found[name].std() == pytest.approx(spread, rel=0.1)
    assert_allclose(
        *(m.predict_quantiles(X[:5], [0.05, 0.5, 0.95]) for m in (weighted, repeated)),
        atol=0.05,
    )


@each(REGRESSORS + OUTCOMES)
def test_containers_give_the_same_result(kind):
    weights = np.float64(COUNTS > 0)
    original, expected = weights.copy(), fit(kind, X, Y, weights)
    for given in (
        weights.tolist(),
        weights.astype(bool),
        weights.astype(np.uint8),
        np.broadcast_to(weights, 60),
        pd.Series(weights, index=range(60, 0, -1)).astype("Int64"),
        pd.Series(weights).astype("boolean"),
        pl.Series(weights),
    ):
        assert_array_equal(fit(kind, X, Y, given).coef_, expected.coef_)
    assert_array_equal(weights, original)


@each(REGRESSORS)
def test_one_number_weighs_every_row(kind):
    assert_same(fit(kind, X, Y, 1), fit(kind, X, Y))
    assert_same(fit(kind, X, Y, 3), fit(kind, X, Y, [3] * 60))


@each(REGRESSORS)
def test_rows_of_weight_zero_have_no_effect(kind):
    features = np.column_stack([X, np.ones(60)])
    extra = np.full((200, 4), 1e308)
    extra_y = np.append(-1e308, np.zeros(199))
    weights = np.append(np.zeros(200), FRACTIONS)
    found = fit(kind, np.vstack([extra, features]), np.append(extra_y, Y), weights)
    expected = fit(kind, features, Y, FRACTIONS)
    assert_array_equal(found.sample_posterior(50, 0), expected.sample_posterior(50, 0))
    assert found.coef_[-1] == 0


@each(REGRESSORS)
def test_a_response_that_varies_only_without_weight_is_constant(kind):
    with pytest.warns(UserWarning, match="y is constant"):
        model = fit(kind, X, np.where(COUNTS, 2.5, Y), COUNTS)
    assert_allclose(model.predict(X), 2.5)


@each(REGRESSORS + OUTCOMES)
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1, 1, -2] + [1] * 56, "negative in rows 1, 3"),
        (-1, r"negative\."),
        ([1, np.nan, np.inf] + [1] * 57, "NaN or infinite in rows 1, 2"),
        ([None] + [1] * 59, "NaN or infinite in rows 0"),
        (pd.array([True] * 59 + [None]), "NaN or infinite in rows 59"),
        (np.zeros(60), "zero in every row"),
        (np.ones(59), r"shape \(60,\).*got shape \(59,\)"),
        (np.ones((60, 1)), r"got shape \(60, 1\)"),
        (["1"] * 60, "not text"),
        (pd.Series(["1"] * 60), "not text"),
        ("balanced", "not text"),
        ({0: 1}, "real number"),
        (1 * ENDS, "sum to 2,.*minimum of 3.*weight_type='importance'"),
        (9.5 * ENDS, "in 2 rows.*minimum of 3.*weight_type='frequency'"),
        (1e14, r"at most 1e\+15"),
        (1e308, r"at most 1e\+15"),
    ],
)
def test_faulty_weights_are_named(kind, weights, message):
    with pytest.raises(ValueError, match=f"sample_weight.*{message}"):
        fit(kind, X, Y, weights)


@each(REGRESSORS)
@pytest.mark.parametrize("n_rows", [1, 2])
def test_a_few_heavy_rows_are_enough(kind, n_rows):
    features, y = np.array([[0.0], [1.0]])[:n_rows], np.array([1.0, 3.0])[:n_rows]
    model, _ = record(fit, kind, features, y, 50)
    assert_finite(model, features, y)
    assert_allclose(model.predict(features), y, atol=0.01)


@each([*REGRESSORS, PAPERS])
def test_counts_from_a_huge_table(kind):
    cells = np.stack(np.meshgrid([0, 1], [0, 1, 2], range(-8, 14)), axis=-1)
    features, y = cells.reshape(-1, 3)[:, :2], cells[..., 2].ravel()
    counts = np.int64(1e9 * np.exp(-((y - 1 - 2 * features[:, 0]) ** 2) / 4))
    tracemalloc.start()
    model, _ = record(fit, kind, features, y, counts)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e8
    assert model.converged_
    assert_finite(model, features, y)
    assert_allclose([model.intercept_, *model.coef_], [1, 2, 0], atol=1e-3)


@pytest.mark.exhaustive
@each(REGRESSORS + OUTCOMES)
@pytest.mark.parametrize("weight", [1e-300, 1e-14, 1e9])
def test_one_extreme_weight_gives_finite_results(kind, weight):
    features = np.column_stack([X[:, :2], np.arange(60) == 0])
    model, messages = record(fit, kind, features, Y, np.append(weight, np.ones(59)))
    assert_finite(model, features, Y)
    assert not [message for message in messages if "encountered in" in message]


@each([PAPERS, SpikeSlabQuantileRegressor, EPRegressor])
def test_ties_are_counted_by_weight(kind):
    y = np.where(np.arange(60) < 10, 0, np.abs(Y))
    _, messages = record(fit, kind, X, y, np.where(y, 1, 20))
    assert any("80% of y" in message for message in messages)


@each([PAPERS, EPRegressor])
def test_an_outlier_is_named_by_the_users_row(kind):
    y, weights = Y.copy(), FRACTIONS.copy()
    y[[3, 17]], weights[:5] = 1e6, 0
    _, messages = record(fit, kind, X, y, weights)
    assert any("Row 17 " in message for message in messages)


@each(REGRESSORS)
def test_metadata_routing(kind):
    folds = KFold(2)
    train, _ = next(folds.split(X))
    weights = {"sample_weight": COUNTS}
    with sklearn.config_context(enable_metadata_routing=True):
        model = kind(random_state=0).set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=True)
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        pipeline = make_pipeline(scaler, model)
        parts = cross_validate(
            model, X, Y, cv=folds, params=weights, return_estimator=True
        )
        search = GridSearchCV(model, {"random_state": [0]}, cv=folds)
        search.fit(X, Y, **weights)
        pipeline.fit(X, Y, **weights)
    assert_same(parts["estimator"][0], fit(kind, X[train], Y[train], COUNTS[train]))
    assert_same(search.best_estimator_, fit(kind, X, Y, COUNTS))
    assert_same(pipeline[-1], fit(kind, pipeline[0].transform(X), Y, COUNTS))


@pytest.mark.parametrize("n_constants", [0, 5000])
def test_rows_merge_in_the_order_of_their_numbers(n_constants):
    table = np.random.default_rng(0).choice([-2.5, -1, -0.0, 0, 1e-300, 3], (60, 3))
    table[:5, 0] = Y[:5]
    features = np.hstack([np.full((60, n_constants), 0.1), table[:, 1:]])
    rows, weights = merge_rows(features, table[:, 0], np.float64(COUNTS))
    features, y = features[rows], table[rows, 0]
    rows, counts = np.unique(table.repeat(COUNTS, 0), axis=0, return_counts=True)
    assert_array_equal(np.column_stack([y, features[:, n_constants:]]), rows)
    assert_array_equal(weights, counts)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("robust", [False, True])
def test_scaling_is_that_of_repeated_rows(center, robust):
    y = np.where(np.arange(60) == COUNTS.argmax(), 1e4, Y)
    found = prepare(Table(X, y, 1.0 * COUNTS), center, "robust" if robust else "plain")
    expected = standardize(X.repeat(COUNTS, 0), y.repeat(COUNTS), center, robust)
    assert found.n_samples == expected.n_samples == COUNTS.sum()
    for name in ("x_center", "x_scale", "y_center", "y_scale"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-12)
    assert_allclose(found.y.repeat(found.weights.astype(int)), np.sort(expected.y))


def test_order_statistics_are_those_of_repeated_rows():
    levels, counts = np.linspace(0, 1, 41), COUNTS + 1
    found = order_statistics(X.T, np.float64(counts), levels * (counts.sum() - 1))
    assert_allclose(found, np.quantile(X.repeat(counts, 0), levels, axis=0).T)


@pytest.mark.parametrize("count", [0, 1, 2, 30])
def test_warnings_are_those_of_repeated_rows(count):
    y, counts = Y.copy(), COUNTS + 1
    y[[0, 1]], counts[[0, 1]] = [1e6, 0], [count, 3 * count]
    for warn, warning_count in [
        (warn_of_ties, 30),
        (warn_of_dominant_row, 1),
    ]:
        _, found = record(warn, y, 0 * y, np.float64(counts))
        rows = y.repeat(counts)
        _, expected = record(warn, rows, 0 * rows, np.ones(len(rows)))
        assert found == expected
        assert bool(found) == (count == warning_count)


@each(REGRESSORS + OUTCOMES)
def test_only_the_ratios_of_importances_matter(kind):
    def draws(weights, **settings):
        model = kind(random_state=0, **settings).fit(X, response(kind, Y), weights)
        return model.sample_posterior(50, 0)

    expected = draws(FRACTIONS)
    for unit in (1e-300, 1e-9, 1 / FRACTIONS.sum(), 1234.5):
        assert draws(unit * FRACTIONS).equals(expected)
    assert draws(np.full(60, 1 / 60)).equals(draws(None))
    assert draws(7 * COUNTS, weight_type="importance").equals(draws(COUNTS / 3))


def test_importances_count_as_their_effective_sample_size():
    """Least squares then has the variance that it shows over repeated samples."""
    rng = np.random.default_rng(0)
    x, errors = rng.normal(size=(2, 4000))
    for weights in (rng.lognormal(0, 0.7, 4000), np.exp(np.abs(errors) / 2)):
        model = TwoPieceBVS(errors="normal", always_include=[0], sandwich=False)
        model.set_params(random_state=0).fit(x[:, None], errors, weights)
        sandwich = np.sqrt(np.sum((weights * x * errors) ** 2)) / (weights @ x**2)
        assert model.sample_posterior(4000, 0).x0.std() == pytest.approx(sandwich, 0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@each([TwoPieceBVS, *OUTCOMES])
@pytest.mark.parametrize("weighting", ["class", "survey", "boosting by residual"])
def test_importances_keep_the_false_discovery_rate(kind, weighting):
    """benchmarks/data/weights.py has 100 data sets, and other kinds of weights."""
    n_selected, rate, claimed = discoveries(kind, weighting, 15)
    assert n_selected >= 15
    assert rate < claimed + 0.1 + 2 * np.sqrt(claimed / n_selected)


def test_adaboost():
    features, y = simulate(300, 6)
    boosted = AdaBoostClassifier(LogisticBVS(), n_estimators=10, random_state=0)
    boosted.fit(features[:200], y[:200] > 1)
    assert len(boosted.estimators_) > 1
    assert boosted.score(features[200:], y[200:] > 1) > 0.8


@each(REGRESSORS + OUTCOMES)
def test_a_surveys_whole_weights_get_a_warning(kind):
    weights = np.round(2000 * FRACTIONS)
    _, messages = record(fit, kind, X, Y, weights)
    assert sum("weight_type='importance'" in message for message in messages) == 1
    model = kind(weight_type="frequency", random_state=0)
    _, messages = record(model.fit, X, response(kind, Y), weights)
    assert not any("weight_type" in message for message in messages)


def test_importances_that_are_nearly_all_in_one_row_are_named():
    with pytest.warns(UserWarning, match="Rows 5 hold.*effective sample size is 1.0"):
        fit(LogisticBVS, X, Y, np.where(np.arange(60) == 5, 1e4, 0.5))


@each(REGRESSORS + OUTCOMES)
def test_scoring_has_no_rules_on_the_sum_of_the_weights(kind):
    model, y = fit(kind, X, Y), response(kind, Y)
    for weight in (2, 0.01, np.full(60, 1 / 60), 1e308):
        assert model.score(X, y, weight) == pytest.approx(model.score(X, y))
    expected = model.score(X, y, FRACTIONS)
    assert model.score(X, y, FRACTIONS / 1e6) == pytest.approx(expected)
    assert expected != model.score(X, y)
