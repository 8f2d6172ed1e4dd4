"""Rows that depend on their order, and new rows far outside the data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbvs import (
    CountBVS,
    DataWarning,
    EPRegressor,
    QuantileGraphicalModel,
    SurvivalBVS,
    TwoPieceBVS,
)
from skbvs._data.dependence import variance_inflation
from skbvs._kernels.arrays import column_ends
from tests.estimators import OUTCOMES, REGRESSORS, each, fit, simulate
from tests.simulations import outcome, series

SUPERVISED = REGRESSORS + OUTCOMES


def warns_of_order(model, X, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.set_params(random_state=0).fit(X, y)
    return any("autocorrelated in the order" in str(w.message) for w in caught)


@each([*SUPERVISED, QuantileGraphicalModel])
def test_independent_series_get_a_warning(kind):
    rng = np.random.default_rng(0)
    X, y = series(rng, (500, 20)), outcome(kind, np.zeros(500), rng, series(rng, 500))
    assert warns_of_order(kind(), X, None if kind is QuantileGraphicalModel else y)


@each(SUPERVISED)
@pytest.mark.parametrize("with_label", [False, True])
def test_rows_that_are_sorted_by_cluster_get_a_warning(kind, with_label):
    rng, site = np.random.default_rng(0), np.arange(900) // 30
    X = np.c_[rng.normal(size=(30, 5))[site], rng.normal(size=(900, 5))]
    y = outcome(kind, 0.7 * X[:, 0] + rng.normal(size=30)[site], rng)
    assert warns_of_order(kind(), np.c_[X, site] if with_label else X, y)


@each(SUPERVISED)
@pytest.mark.parametrize(
    "key", ["y", "y in blocks", "x0", "x2", "only x", "only noise"]
)
def test_sorted_rows_get_none(kind, key):
    """Nor do series in which either the columns or the errors are independent."""
    rng = np.random.default_rng(0)
    X = series(rng, (600, 6), 0.9 * (key == "only x"))
    X[:, 2] += X[:, 0]
    noise = series(rng, 600, 0.9 * (key == "only noise"))
    y = outcome(kind, X[:, 0] - X[:, 1] / 2, rng, noise)
    level = np.asarray(y.time if kind is SurvivalBVS else y)
    keys = {"y": [level], "y in blocks": [level, np.arange(600) % 3]}
    keys |= {"x0": [X[:, 0]], "x2": [-X[:, 2]]}
    order = np.lexsort(keys.get(key, [np.arange(600)]))
    assert not warns_of_order(kind(), X[order], y.take(order, 0))


def test_the_inflation_is_that_of_two_autoregressions():
    x, errors = series(np.random.default_rng(0), (20_000, 2), 0.8).T
    found = variance_inflation(x[:, None], np.arange(1), errors[:, None], errors)
    assert found == pytest.approx((1 + 0.64) / (1 - 0.64), rel=0.15)


@each(SUPERVISED)
@pytest.mark.parametrize(("column", "value"), [(7, 99999), (7, -1e6), (0, 99), (1, 60)])
def test_a_new_row_far_outside_the_data_is_named(kind, column, value):
    X, y = simulate(230, 12)
    table = pd.DataFrame(X).add_prefix("c")
    model, new = fit(kind, table[:200], y[:200]), table[200:].copy()
    model.predict(new)
    new.iloc[4, column] = value
    with pytest.warns(
        DataWarning, match=f"Rows 4 lie far.*columns 'c{column}' "
    ) as caught:
        model.predict(new)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_far_cell_that_moves_nothing_is_not_named():
    X, y = simulate(200, 12)
    model, new = fit(TwoPieceBVS, X, y, prior_inclusion=[0.5] * 11 + [0]), X[:3].copy()
    new[:, -1], new[:, -2] = 99999, 60
    assert_allclose(model.predict(new), model.predict(X[:3]), atol=1)


@each([TwoPieceBVS, EPRegressor, CountBVS, SurvivalBVS])
def test_a_pipeline_gives_quantiles(kind):
    X = simulate(100, 3)[0]
    y = outcome(kind, X[:, 0], np.random.default_rng(1))
    pipeline = make_pipeline(StandardScaler(), kind(random_state=0)).fit(X, y)
    expected = pipeline[-1].predict_quantiles(pipeline[0].transform(X), [0.1, 0.9])
    assert_allclose(pipeline.predict(X, quantiles=[0.1, 0.9]), expected)
    if kind is not SurvivalBVS:
        with pytest.raises(ValueError, match="not both"):
            pipeline.predict(X, return_std=True, quantiles=0.5)


@each(OUTCOMES)
def test_clusters_whose_rows_of_x_are_equal_get_a_warning(kind):
    rng, site = np.random.default_rng(0), np.arange(500) // 10
    y = outcome(kind, 1.5 * rng.normal(size=50)[site], rng)
    assert warns_of_order(kind(), rng.normal(size=(50, 20))[site], y)


def test_a_graph_of_raw_columns_names_a_far_cell():
    X, y = simulate(200, 3)
    model = fit(QuantileGraphicalModel, X, y, marginals="standardize")
    new = np.c_[X, y]
    new[4, 0] = 99999
    with pytest.warns(DataWarning, match="Rows 4 lie far.*columns 'x0' "):
        model.predict(new)


@pytest.mark.parametrize("shape", [(3, 2), (5000, 1), (2049, 7), (30, 600)])
@pytest.mark.parametrize("order", "CF")
def test_the_ends_of_columns_are_numpys(shape, order):
    X = np.asarray(np.random.default_rng(0).normal(size=shape), order=order)
    X[-1, 0] = 9
    assert_allclose(column_ends(X), [X.min(axis=0), X.max(axis=0)], rtol=0)
