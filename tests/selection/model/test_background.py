"""The background has no cliffs, and serves every outcome."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import RidgeCV

from skbvs import CountBVS, LogisticBVS, SurvivalBVS, TwoPieceBVS
from skbvs._kernels.arrays import padded
from skbvs.selection.likelihoods._rows import make_rows
from skbvs.selection.model._background import _z_score
from tests.data.encoding.tables import predict
from tests.estimators import OUTCOMES, each, tune
from tests.simulations import many_small_effects, outcome


def skill(model, X, y):
    if isinstance(model, LogisticBVS):
        return 1 - np.mean((model.predict_proba(X)[:, 1] - y) ** 2) / y.var()
    return model.score(X, y)


def test_one_more_row_than_features_changes_little():
    X, y = many_small_effects(TwoPieceBVS, 0, 101, 100, size=2)
    fits = {n: TwoPieceBVS(random_state=0).fit(X[:n], y[:n]) for n in (99, 100, 101)}
    for n, model in fits.items():
        ridge = RidgeCV(np.geomspace(1, 1e4, 17)).fit(X[:n], y[:n])
        assert model.score(X[101:], y[101:]) > ridge.score(X[101:], y[101:]) - 0.03
    sizes = [model.inclusion_probabilities_.sum() for model in fits.values()]
    assert_allclose(sizes, sizes[0], rtol=0.25)


@pytest.mark.slow
def test_it_serves_thousands_of_rows():
    X, y = many_small_effects(TwoPieceBVS, 0, 2100, 1200)
    model = TwoPieceBVS(random_state=0).fit(X[:2100], y[:2100])
    ridge = RidgeCV([1200]).fit(X[:2100], y[:2100])
    assert model.score(X[2100:], y[2100:]) > ridge.score(X[2100:], y[2100:]) - 0.01


@pytest.mark.slow
@each(OUTCOMES)
def test_it_predicts_many_small_effects_on_every_outcome(kind):
    X, y = many_small_effects(kind, 1, 200, 200, size=2)
    model = kind(random_state=0).fit(X[:200], y[:200])
    sparse = kind(max_features=20, tol=0.1, random_state=0).fit(X[:200], y[:200])
    assert model.converged_
    assert model.background_coef_.shape == model.coef_.shape
    assert not sparse.background_coef_.any()
    gain = skill(model, X[200:], y[200:]) - skill(sparse, X[200:], y[200:])
    assert gain > (0.02 if kind is SurvivalBVS else 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@each([TwoPieceBVS, *OUTCOMES])
def test_its_columns_need_no_centring(kind):
    X, y = many_small_effects(kind, 0, 100, 120, size=2, n_new=0)
    # tol does not bound the error of the background's slopes, so the length is fixed.
    settings = {"max_iter": 5120, "tol": 1e-9, "random_state": 0}
    plain, moved = (kind(**settings).fit(x, y) for x in (X, 3 * X + 50))
    assert plain.background_coef_.any()
    found = np.array([predict(plain, X), predict(moved, 3 * X + 50)])
    first, second = np.log(found) if kind in (CountBVS, SurvivalBVS) else found
    assert abs(first.mean() - second.mean()) < 0.1 * first.std()
    assert np.corrcoef(first, second)[0, 1] > 0.99


@each([TwoPieceBVS, *OUTCOMES])
def test_a_sparse_truth_loses_nothing(kind, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 60))
    y = outcome(kind, X[:, :3] @ [0.8, -0.6, 0.5], rng)
    model = kind(random_state=0).fit(X, y)
    tune(monkeypatch, kind, background_rows=1e-9)
    without = kind(random_state=0).fit(X, y)
    assert not without.background_coef_.any()
    assert_allclose(
        model.inclusion_probabilities_, without.inclusion_probabilities_, atol=0.08
    )


def test_there_is_none_where_least_squares_loses_little():
    X, y = many_small_effects(TwoPieceBVS, 0, 120, 30, size=6)
    model = TwoPieceBVS(random_state=0).fit(X[:120], y[:120])
    ridge = RidgeCV().fit(X[:120], y[:120])
    assert not model.background_coef_.any()
    assert model.score(X[120:], y[120:]) > ridge.score(X[120:], y[120:]) - 0.01


def test_clear_effects_do_not_bias_the_score_test():
    rng = np.random.default_rng(0)
    weights, scores = np.ones(100), []
    for _ in range(100):
        X = stats.zscore(rng.normal(size=(40, 100)), axis=1)
        y = X[:15].sum(axis=0) + rng.normal(size=100)
        rows = make_rows(weights, fit_intercept=True)
        problem = SimpleNamespace(
            X=padded(X), y=padded(y), rows=rows, squared_norms=np.full(40, 100)
        )
        scores.append(_z_score(problem, np.arange(15), np.full(40, 1 / 40)))
    assert abs(np.mean(scores)) < 0.3
    assert 0.5 < np.std(scores) < 1.2


def test_it_is_sampled_beside_clusters():
    X, y = many_small_effects(TwoPieceBVS, 0, 150, 150, size=2)
    sites = np.arange(len(y)) % 25
    X, y = np.c_[X, sites], y + 2 * np.random.default_rng(1).normal(size=25)[sites]
    model, sparse = (
        TwoPieceBVS(clusters=150, max_features=most, tol=0.1, random_state=0)
        for most in (None, 10)
    )
    scores = [m.fit(X[:150], y[:150]).score(X[150:], y[150:]) for m in (model, sparse)]
    assert scores[0] > scores[1] + 0.05
    low, high = model.predict_quantiles(X[150:650], [0.05, 0.95]).T
    assert 0.85 < np.mean((low < y[150:650]) & (y[150:650] < high)) < 0.95
