import os
import pickle
import subprocess
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from skbvs import DataWarning, EPRegressor, QuantileGraphicalModel, TwoPieceBVS
from skbvs._data.reduced import sums
from skbvs._data.reduced.distributed import RemoteRows, moments_of
from tests.data.reduced.test_summaries import ON_ROWS, assert_alike, regression


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def _no_collecting(monkeypatch):
    def collect(*_):
        pytest.fail("The rows were brought to the client.")

    monkeypatch.setattr("skbvs.selection.estimators._twopiece.collect", collect)


def fit(X, y, weights=None, **settings):
    X = da.from_array(X, (70, 3)) if isinstance(X, np.ndarray) else X
    settings = {"errors": "normal", "random_state": 0, "tol": 0.01} | settings
    return TwoPieceBVS(**settings).fit(X, y, weights)


def assert_equals_the_fit_in_memory(model, X, y, weights=None, **settings):
    expected = TwoPieceBVS(random_state=1, tol=0.01, **ON_ROWS, **settings)
    assert_alike(model, expected.fit(X, y, weights))
    assert model.scale_ == pytest.approx(expected.scale_, rel=0.01)
    found, wanted = (each.predict(X, return_std=True) for each in (model, expected))
    assert_allclose(found, wanted, rtol=0, atol=0.05 * expected.scale_)


def too_large():
    """Eight terabytes, of which nothing may be computed."""

    def chunk(block):
        pytest.fail("A chunk was computed.")

    X = da.zeros((10**10, 100), chunks=(10**9, 100))
    X = X.map_blocks(chunk, meta=np.empty((0, 0)))
    return X, X[:, 0]


def test_the_moments_are_those_of_numpy(monkeypatch):
    monkeypatch.setattr(sums, "_BLOCK", 0)
    monkeypatch.setattr(sums, "_LEAST_ROWS", 7)
    rng = np.random.default_rng(0)
    values = np.sort(rng.integers(-99, 99, (300, 5)), axis=0) / 64
    values[:, 1:] = rng.permutation(values[:, 1:]) + values[:, :1]
    weights = rng.integers(4, size=300) * (np.arange(300) > 40)
    units = np.array([1, 2.0**-700, 2.0**700, 1, 1])
    rows = values * units + [1e9, 0, 0, 0, -1e9]
    X = da.from_array(rows[:, :-1], ((20, 0, 1, *[9] * 31), 3))
    totals = RemoteRows(X, rows[:, -1], weights, np.array([*"abcd"])).totals()
    _, means, root = moments_of(totals, weights.sum())
    root /= units
    assert_allclose(root.T @ root, np.cov(values.T, fweights=weights), rtol=1e-6)
    assert_allclose(means, np.average(rows, 0, weights), rtol=1e-12)
    assert_array_equal(totals.low, rows[weights > 0].min(axis=0))


@pytest.mark.usefixtures("_no_collecting")
@pytest.mark.parametrize(
    "settings",
    [{}, {"fit_intercept": False}, {"prior": "mom"}, {"always_include": [6]}],
    ids=str,
)
def test_it_equals_the_fit_in_memory(settings):
    X, y = regression()
    X, y = X + 0.2, y + 0.3
    model = fit(X, da.from_array(y, 45), **settings)
    assert_equals_the_fit_in_memory(model, X, y, **settings)


@pytest.mark.usefixtures("_no_collecting")
@pytest.mark.parametrize("kind", ["counts", "importances", "one number"])
def test_weights_are_read_as_in_memory(kind):
    X, y = regression()
    rng = np.random.default_rng(1)
    weights = {
        "counts": rng.integers(4, size=len(y)),
        "importances": 1e-9 * rng.uniform(0.2, 1, len(y)),
        "one number": 2,
    }[kind]
    lazy = da.from_array(weights, 33) if np.ndim(weights) else weights
    model = fit(X, y, lazy, spread=False, sandwich=False)
    assert_equals_the_fit_in_memory(model, X, y, weights)


@pytest.mark.usefixtures("_no_collecting")
def test_heavy_rows_with_large_errors_count_for_less():
    X, y = regression(1000)
    weights = 0.1 + np.abs(y - X[:, :4] @ [0.5, 0, 0.18, -0.6])
    settings = ON_ROWS | {"always_include": range(8), "tol": 0.03}
    found, expected = (
        model.sample_posterior(4000, 0).std(numeric_only=True)[:9]
        for model in (
            fit(X, y, weights, **settings),
            TwoPieceBVS(random_state=0, **settings).fit(X, y, weights),
        )
    )
    assert_allclose(found, expected, rtol=0.08)


@pytest.mark.usefixtures("_no_collecting")
def test_offset_constant_and_duplicated_columns():
    X, y = regression()
    X = np.column_stack([X, np.full(len(y), 0.1), X[:, 3]])
    X[:, 0] += 1e9
    X[:, 2] *= 1e-12
    model = fit(X, y + 1e9)
    assert_equals_the_fit_in_memory(model, X, y + 1e9)
    assert model.inclusion_probabilities_[8] == model.coef_[8] == 0
    assert {"x3", "x9"} in map(set, model.credible_sets().features)


@pytest.mark.usefixtures("_no_collecting")
def test_a_constant_and_an_exact_y_are_predicted():
    X, _ = regression()
    with pytest.warns(DataWarning, match="y is constant"):
        assert_array_equal(fit(X, np.full(len(X), 0.1)).predict(X), 0.1)
    y = 2 * X[:, 0] - X[:, 3] + 1
    assert_allclose(fit(X, y, tol=0.03).predict(X), y, atol=1e-4)


@pytest.mark.usefixtures("_no_collecting")
def test_frames_with_unknown_and_unequal_chunks():
    X, y = regression()
    table = pd.DataFrame(X, columns=list("abcdefgh")).assign(
        g=lambda t: t.g > 0, h=lambda t: t.h.round().astype("Int64"), y=y
    )
    lazy = dd.from_pandas(table, npartitions=5)
    lazy, table = lazy[lazy.e > -1], table[table.e > -1]
    model = fit(lazy.drop(columns="y"), lazy.y.repartition(npartitions=2))
    X = table.drop(columns="y")
    assert_equals_the_fit_in_memory(model, X, table.y)
    assert model.feature_names_in_.tolist() == list("abcdefgh")
    assert_allclose(model.predict(lazy.drop(columns="y")), model.predict(X))
    assert_array_equal(model.transform(lazy.drop(columns="y")), model.transform(X))
    assert model.effects("a").value.iloc[[0, -1]].tolist() == [X.a.min(), X.a.max()]

    unknown = lazy.astype(float).to_dask_array()
    assert_alike(fit(unknown[:, :-1], unknown[:, -1]), model)
    assert np.isnan(unknown.shape[0])


@pytest.mark.usefixtures("_no_collecting")
def test_unequal_spread_gives_whites_intervals_and_a_warning():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 3)) @ [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]
    y = X[:, 0] + X[:, 1] * rng.normal(size=4000)
    reference = sm.OLS(y, sm.add_constant(X)).fit(cov_type="HC0")
    lazy, settings = da.from_array(X, 1000), {"always_include": [0, 1, 2]}
    with pytest.warns(DataWarning, match="spread.*'x1'.*intervals allow for that"):
        draws = fit(lazy, y, **settings).sample_posterior(4000, 0).iloc[:, 1:4]
    assert_allclose(draws.std(), reference.bse[1:], rtol=0.06)
    assert_allclose(draws.mean(), reference.params[1:], atol=0.003)

    for other in [{"spread": False}, {"prior": "imom"}]:
        with pytest.warns(DataWarning, match="assume equal spread, so"):
            fit(lazy, y, **other)
    plain = fit(lazy, y, **settings, **ON_ROWS).sample_posterior(4000, 0).x1.std()
    assert plain == pytest.approx(reference.model.fit().bse[2], rel=0.06)
    assert plain < 0.7 * reference.bse[2]


def test_an_outlier_that_dominates_the_scale_gets_a_warning():
    X, y = regression()
    y[7] = 1e6
    with pytest.warns(DataWarning, match="outlier dominates the scale"):
        fit(X, y)


def spoiled(values, value):
    values = np.array(values, dtype=float)
    values[(150, 2)[: values.ndim]] = value
    return values


@pytest.mark.usefixtures("_no_collecting")
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X, y: (spoiled(X, np.inf), y), "infinity in columns 'x2'\\."),
        (lambda X, y: (X, spoiled(y, np.nan)), "y contains NaN"),
        (lambda X, y: (X, None), "requires y"),
        (lambda X, y: (X, y.astype(str)), "y must hold a real number"),
        (lambda X, y: (X, da.from_array(y[1:])), "each of the 200 rows"),
        (lambda X, y: (X, y, spoiled(y**2, -1)), "sample_weight is negative"),
        (lambda X, y: (X, y, spoiled(y**2, np.nan)), "sample_weight is negative, NaN"),
        (lambda X, y: (X, y, 0 * y), "zero in every row"),
    ],
)
def test_bad_data_get_a_clear_error(spoil, message):
    with pytest.raises(ValueError, match=message):
        fit(*spoil(*regression()))


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ("NaN", "NaN in columns 'x2'"),
        ("text", "categories or dates in columns 'site'"),
        ("wide", "rows for each column"),
        ("laplace", "errors='laplace'"),
        ("spread", "spread=True"),
    ],
)
def test_what_cannot_be_reduced_is_fitted_in_memory_if_there_is_room(
    case, reason, monkeypatch
):
    X, y = regression(*{"wide": (40, 30)}.get(case, ()))
    settings = {"errors": "normal", "random_state": 0}
    settings |= {"laplace": {"errors": case}, "spread": {"spread": True}}.get(case, {})
    X = spoiled(X, np.nan) if case == "NaN" else X
    lazy = da.from_array(X, 70)
    if case == "text":
        X = pd.DataFrame(X, columns=list("abcdefgh")).assign(site=["u", "v"] * 100)
        lazy = dd.from_pandas(X, npartitions=3)
    found, expected = (TwoPieceBVS(**settings).fit(each, y) for each in (lazy, X))
    assert_allclose(found.predict(lazy), expected.predict(X))

    monkeypatch.setattr("skbvs._data.reduced.lazy._COPIES", 1e12)
    with pytest.raises(ValueError, match=f"{reason}.*GiB.*errors='normal'"):
        found.fit(lazy, y)


def test_too_many_rows_are_refused_before_they_are_computed():
    X, y = too_large()
    with pytest.raises(ValueError, match=r"errors='auto'.*GiB.*errors='normal'"):
        TwoPieceBVS().fit(X, y)
    with pytest.raises(ValueError, match="get_support"):
        fit(*regression()).transform(X)


@pytest.mark.parametrize("kind", [EPRegressor, QuantileGraphicalModel])
def test_other_estimators_refuse_too_many_rows(kind):
    with pytest.raises(ValueError, match=r"GiB.*TwoPieceBVS\(errors='normal'\)"):
        kind().fit(*too_large())


class Exponentiated(TwoPieceBVS):
    def predict(self, X):
        return np.exp(super().predict(X))


def test_predictions_are_those_of_the_rows():
    X, y = regression()
    model, lazy = fit(X, y), da.from_array(X, ((150, 0, 50), 5))
    for options in [{}, {"return_std": True}, {"quantiles": [0.1, 0.9]}]:
        assert_allclose(model.predict(lazy, **options), model.predict(X, **options))
    assert_allclose(model.predict_quantiles(lazy, 0.2), model.predict_quantiles(X, 0.2))
    assert model.score(lazy, da.from_array(y)) == pytest.approx(model.score(X, y))
    model = Exponentiated(errors="normal", random_state=0).fit(lazy, y)
    assert_allclose(model.predict(lazy), model.predict(X))


class StaysOnTheWorker(np.ndarray):
    def __reduce__(self):
        raise pickle.PicklingError("Rows were sent.")


def chunk_of_a_worker(client_id, block_id):
    assert os.getpid() != client_id
    return np.random.default_rng(block_id).normal(size=(500, 6)).view(StaysOnTheWorker)


def test_the_rows_stay_on_a_cluster():
    values = da.map_blocks(
        chunk_of_a_worker,
        os.getpid(),
        chunks=((500,) * 10, (6,)),
        meta=np.empty((0, 0)),
    )
    X, y = values[:, :5], values[:, 0] + values[:, 5]
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            scheduler_kwargs=options,
        ) as cluster,
        Client(cluster),
    ):
        model = fit(X, y)
        assert model.predict(X).shape == (5000,)
    assert model.get_support(indices=True).tolist() == [0]
    assert b"dask" not in pickle.dumps(model)


def test_dask_is_not_imported_unasked():
    code = (
        "import sys, skbvs; X, y = [[0], [1], [3], [2]], [0, 1, 2, 4]; "
        "skbvs.TwoPieceBVS(errors='normal').fit(X, y).predict(X); "
        "sys.exit('dask' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
