"""A sparse X stays sparse, and gives what its dense copy gives."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skbvs import (
    CountBVS,
    CoxBVS,
    DataWarning,
    LogisticBVS,
    OrdinalBVS,
    SurvivalBVS,
    TwoPieceBVS,
)
from skbvs._data import columns, sparse_table
from skbvs._data.scaling import standardize_columns
from skbvs._data.sparse_table import SparseTable, as_cells, ends_of, row_keys
from skbvs._kernels.arrays import padded
from skbvs.selection.model import _background
from skbvs.selection.sampler import _plan


@pytest.fixture(autouse=True)
def _none_is_small(monkeypatch):
    monkeypatch.setattr(sparse_table, "SMALL", 0)


def awkward(seed=0, n_rows=300, n_columns=24):
    """With an empty, a constant, a full and a far column, and one of a single entry."""
    rng = np.random.default_rng(seed)
    shares = np.geomspace(0.4, 0.02, n_columns)
    X = rng.lognormal(0, 0.3, (n_rows, n_columns))
    X *= rng.random(X.shape) < shares
    signal = X[:, :4] @ [1.2, -0.9, 0.5, 0.3]
    X[:, -1], X[:, -2], X[:, -3] = 0, 3, 1e9 + rng.normal(size=n_rows)
    X[:, -4] = np.arange(n_rows) == 5
    X[:, 1] *= 1e-12
    return X, signal, rng


def cells(X):
    table = as_cells(sparse.csr_array(X), True)
    assert isinstance(table, SparseTable)
    return table


@pytest.mark.parametrize("center", [True, False])
def test_sparse_columns_have_the_algebra_of_dense_ones(center):
    X, _, rng = awkward()
    X = X if center else X[:, :-3]
    weights = rng.uniform(0.5, 2, len(X))
    dense, ours = (
        standardize_columns(x, center, weights=weights) for x in (X, cells(X))
    )
    assert_allclose(ours.center, dense.center)
    assert_allclose(ours.scale, dense.scale)
    ones, shift = padded(np.sqrt(weights)), rng.normal(size=X.shape[1])
    extra = rng.normal(size=(1, len(X)))
    dense, ours = (
        columns.weighted(columns.stacked(x.values, extra), ones) for x in (dense, ours)
    )
    dense, ours = (columns.shifted(x, np.append(shift, 1), ones) for x in (dense, ours))
    rows, coef = rng.normal(size=(2, len(ones))), rng.normal(size=(3, len(dense)))
    for operation in [
        lambda x: x[:],
        lambda x: x[2],
        lambda x: x[np.array([[3], [0]]), np.arange(5)],
        lambda x: x[:, 4:9],
        lambda x: x @ rows[0],
        lambda x: x @ rows.T,
        lambda x: rows @ x.T,
        lambda x: coef @ x,
        lambda x: coef[0] @ x,
        lambda x: columns.combine(sparse.csr_array(coef), x),
        lambda x: columns.select(x, np.array([4, 1]))[:],
        lambda x: columns.products_with(x, np.array([4, 1])),
        columns.squared_norms,
    ]:
        assert_allclose(operation(ours), operation(dense), rtol=1e-9, atol=1e-9)


def test_a_sparse_table_is_indexed_and_clipped_as_an_array():
    X = awkward()[0]
    table, mask = cells(X), np.arange(len(X)) % 3 == 0
    for key in [np.s_[:, 2], np.s_[4, :], np.s_[mask, 1:3], np.ix_([5, 1], [0, 7])]:
        assert_array_equal(table[key], X[key])
    assert_array_equal(ends_of(table), ends_of(X))
    low, high = np.sort(np.random.default_rng(0).normal(size=(2, X.shape[1])), axis=0)
    assert_array_equal(table.clip(low, high)[:, :], X.clip(low, high))
    with pytest.raises(TypeError, match="made dense only by indexing"):
        np.asarray(table)


def test_rows_have_equal_keys_only_if_they_are_equal():
    X = np.random.default_rng(0).choice([0, 1, 2.0], (3000, 6), p=[0.8, 0.1, 0.1])
    keys = row_keys(cells(X))
    assert len(np.unique(X, axis=0)) == len(np.unique(keys, axis=0))
    assert len(np.unique(X, axis=0)) == len(np.unique(np.c_[X, keys], axis=0))


def measurements(signal, rng):
    return signal + rng.normal(size=len(signal))


def unequal(signal, rng):
    return signal + np.exp(signal / 2) * rng.normal(size=len(signal))


def skewed(signal, rng):
    return signal + rng.exponential(size=len(signal))


def grades(n_grades):
    cuts = np.linspace(-1, 1, n_grades + 1)[1:-1]
    return lambda s, rng: np.digitize(s + rng.logistic(size=len(s)) / 2, cuts)


def counts(signal, rng):
    return rng.poisson(np.exp(signal / 2))


def times(signal, rng):
    time, limit = np.exp(signal) * rng.weibull(1.5, len(signal)), 4
    return pd.DataFrame({"time": np.minimum(time, limit), "event": time < limit})


CASES = {
    "normal": (TwoPieceBVS, measurements, {}),
    "unequal": (TwoPieceBVS, unequal, {}),
    "skewed": (TwoPieceBVS, skewed, {}),
    "paper": (TwoPieceBVS, skewed, {"prior": "mom"}),
    "integrated": (TwoPieceBVS, skewed, {"integration": "laplace", "errors": "normal"}),
    "no intercept": (TwoPieceBVS, measurements, {"fit_intercept": False}),
    "curves": (TwoPieceBVS, measurements, {"curves": [0], "interactions": [(0, 2)]}),
    "groups": (TwoPieceBVS, measurements, {"feature_groups": np.arange(24) // 2}),
    "treatment": (TwoPieceBVS, measurements, {"treatment": 2}),
    "binary": (LogisticBVS, grades(2), {"always_include": [6]}),
    "classes": (LogisticBVS, grades(3), {}),
    "grades": (OrdinalBVS, grades(3), {}),
    "counts": (CountBVS, counts, {}),
    "hazards": (CoxBVS, times, {}),
    "times": (SurvivalBVS, times, {}),
}


def assert_same_posterior(ours, dense):
    errors = np.hypot(ours.inclusion_std_errors_, dense.inclusion_std_errors_)
    gaps = np.abs(ours.inclusion_probabilities_ - dense.inclusion_probabilities_)
    assert (gaps < 4 * errors + 0.01).all()


def predictions(model, X):
    return getattr(model, "predict_proba", model.predict)(X)


@pytest.mark.parametrize("case", CASES)
def test_a_sparse_fit_agrees_with_the_dense_one(case, monkeypatch):
    monkeypatch.setattr(_plan, "_MAX_PRODUCTS", 72)  # The kernel must find the others.
    kind, outcome, settings = CASES[case]
    X, signal, rng = awkward()
    X[:, -3] -= 1e9 * (case == "no intercept")
    y, weights = outcome(signal, rng), rng.integers(0, 3, len(X))
    matrix = sparse.csc_matrix(X)
    ours, dense = (
        kind(random_state=0, **settings).fit(x, y, sample_weight=weights)
        for x in (matrix, X)
    )
    assert_array_equal(matrix.toarray(), X)
    assert_same_posterior(ours, dense)
    expected = predictions(dense, X)
    assert np.std(predictions(ours, matrix) - expected) < 0.06 * expected.std()
    assert_allclose(predictions(dense, matrix), expected, rtol=1e-5, atol=1e-6)
    if hasattr(dense, "predict_quantiles"):
        found, expected = (dense.predict_quantiles(x[:9], [0.2]) for x in (matrix, X))
        assert_allclose(found, expected, rtol=1e-5)
    assert_array_equal(pickle.loads(pickle.dumps(ours)).coef_, ours.coef_)


def many_small_effects(size):
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((400, 300)) < 0.1)
    return X, X @ rng.normal(0, size, 300) + 3 * X[:, 0] + rng.normal(size=400)


def test_a_background_is_kept_where_there_is_room():
    X, y = many_small_effects(0.4)
    ours, dense = (
        TwoPieceBVS(random_state=0).fit(x, y) for x in (sparse.csr_array(X), X)
    )
    assert_same_posterior(ours, dense)
    assert np.corrcoef(ours.background_coef_, dense.background_coef_)[0, 1] > 0.99


def test_a_background_that_is_called_for_is_not_dropped_in_silence(monkeypatch):
    monkeypatch.setattr(_background, "_MAX_CELLS", 0)
    model = TwoPieceBVS(random_state=0)
    X, y = many_small_effects(0.4)
    with pytest.warns(DataWarning, match="too large for a background"):
        model.fit(sparse.csr_array(X), y)
    X, y = many_small_effects(0)
    assert model.fit(sparse.csr_array(X), y).get_support(indices=True).tolist() == [0]


@pytest.mark.parametrize(
    ("kind", "outcome"),
    [
        (TwoPieceBVS, unequal),
        (LogisticBVS, grades(2)),
        (CoxBVS, times),
        (CountBVS, counts),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_no_step_makes_the_whole_table_dense(kind, outcome):
    rng, shape = np.random.default_rng(0), (6000, 12_000)
    rows = rng.integers(shape[0], size=30_000)
    places = np.where(
        rng.random(len(rows)) < 0.1, 0, rng.integers(shape[1], size=len(rows))
    )
    X = sparse.csr_array((np.ones(len(rows)), (rows, places)), shape)
    y = outcome(X[:, [0]].toarray()[:, 0].clip(0, 2), rng)
    tracemalloc.start()
    model = kind(max_iter=4, n_chains=2, random_state=0).fit(X, y)
    model.predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.inclusion_probabilities_[0] > 0.9
    assert peak < 8 * shape[0] * shape[1] / 2


def test_a_code_among_zeros_is_named():
    X, signal, rng = awkward()
    X[7, 15] = 999
    with pytest.warns(DataWarning, match="variance of column 'x15' is in rows 7"):
        TwoPieceBVS(random_state=0).fit(sparse.csr_array(X), measurements(signal, rng))


@pytest.mark.parametrize("settings", [{}, {"categorical_features": [20]}])
def test_missing_values_and_factors_are_fitted_as_in_a_dense_table(settings):
    X, signal, rng = awkward()
    X[3, 0], y = 0 if settings else np.nan, measurements(signal, rng)
    ours, dense = (
        TwoPieceBVS(random_state=0, **settings).fit(x, y).predict(x)
        for x in (sparse.csr_array(X), X)
    )
    assert_array_equal(ours, dense)
