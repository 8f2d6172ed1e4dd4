"""Several classes, grades and hazards get all that the other outcomes have."""

import pickle
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

from skbvs import TwoPieceBVS, plotting
from tests.selection.estimators.simulations import KINDS, of_kind, sparse_truth
from tests.simulations import false_features

matplotlib.use("agg")

each_kind = pytest.mark.parametrize("kind", ["classes", "grades", "hazards, delayed"])


def fit(kind, X, y, weights=None, **settings):
    return KINDS[kind](random_state=0, **settings).fit(X, y, weights)


def predict(model, X):
    return getattr(model, "predict_proba", model.predict)(X)


@cache
def raw(kind):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 3)), columns=["dose", "bmi", "noise"])
    X[["height", "weight", "age"]] = rng.normal(size=(400, 3))
    X["region"] = rng.choice(["north", "south", "east"], 400)
    y = of_kind(kind, (X.dose + X.bmi / 2 + (X.region == "east")).to_numpy(), rng)
    X.loc[::7, "bmi"] = np.nan
    return fit(kind, X, y), X, y


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@each_kind
def test_a_raw_table(kind):
    model, X, y = raw(kind)
    assert model.get_feature_names_out().tolist() == ["dose", "bmi", "region"]
    assert sorted(model.credible_sets().features) == [("bmi",), ("dose",), ("region",)]
    assert model.top_models(1).features[0] == ("dose", "bmi", "region")
    assert model.score(X, y) > {"grades": 0.4, "classes": 0.5}.get(kind, 0.7)
    assert np.isfinite(predict(model, X[:3].assign(dose=np.nan))).all()
    assert_allclose(model.summary()["mean"], model.coef_.ravel())


@each_kind
def test_a_pickle_holds_no_private_class(kind):
    model, X, _ = raw(kind)
    stored = pickle.dumps(model)
    assert b"skbvs._" not in stored
    assert b"skbvs.selection" not in stored
    assert_array_equal(predict(pickle.loads(stored), X), predict(model, X))
    assert pickle.loads(stored).summary().equals(model.summary())


@each_kind
def test_every_plot(kind):
    model, X, y = raw(kind)
    assert len(plotting.plot_effects(model)) == 3
    for plot in ("inclusion", "top_models", "chains", "coefficients"):
        assert getattr(plotting, f"plot_{plot}")(model).has_data()
    bars = plotting.plot_residuals(model, X, y).patches
    centers, heights = np.transpose([(b.get_center()[0], b.get_height()) for b in bars])
    assert np.average(centers, weights=heights) == pytest.approx(0, abs=0.15)
    assert np.average(centers**2, weights=heights) == pytest.approx(1, abs=0.2)


@pytest.mark.slow
@each_kind
def test_curves_and_interactions(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 8))
    y = of_kind(kind, 1.5 * np.abs(X[:, 0]) - 1 + 0.8 * X[:, 1] * X[:, 2], rng)
    model = fit(kind, X, y, curves=True, interactions=True)
    assert np.flatnonzero(model.inclusion_probabilities_ > 0.9).tolist() == [0, 1, 2]
    assert np.flatnonzero(model.curve_probabilities_ > 0.9).tolist() == [0]
    assert [*model.top_interactions().query("probability > 0.5").features] == [
        ("x1", "x2")
    ]
    assert len(plotting.plot_effects(model, [0, (1, 2)])) == 2


@each_kind
def test_clusters(kind):
    rng = np.random.default_rng(0)
    site, effects = np.arange(900) % 30, rng.normal(size=30)
    X = np.c_[site, rng.normal(size=900), rng.normal(size=(30, 3))[site]]
    model = fit(kind, X, of_kind(kind, X[:, 1] + effects[site], rng), clusters=0)
    assert model.get_support(indices=True).tolist() == [0, 1]
    # Four classes share out the slopes of `of_kind`, over three degrees of freedom.
    slope = {"classes": np.sqrt(1.98 / 3), "grades": 1.5}.get(kind, 1)
    assert model.cluster_scale_[0] == pytest.approx(slope * effects.std(), rel=0.2)
    assert abs(np.corrcoef(model.effects(0)["mean"][:30], effects)[0, 1]) > 0.85
    assert np.isfinite(predict(model, X[:2] + np.eye(5)[0] * 99)).all()


@each_kind
def test_weights_are_repeats(kind):
    X, y, _ = sparse_truth(kind, 0, 80, 6)
    counts = np.random.default_rng(0).integers(0, 4, 80)
    rows = np.random.default_rng(0).permutation(np.arange(80).repeat(counts))
    weighted = fit(kind, X, y, counts, weight_type="frequency", max_iter=64, tol=1)
    repeated = fit(kind, X[rows], np.take(y, rows, axis=0), max_iter=64, tol=1)
    assert_array_equal(weighted.coef_, repeated.coef_)
    assert_allclose(predict(weighted, X), predict(repeated, X))


@each_kind
def test_a_treatment_is_forced(kind):
    X, y, causes = sparse_truth(kind, 0, 150, 8)
    null = np.setdiff1d(range(8), causes)[0]
    table = fit(kind, X, y, treatment=null).summary().query("forced == 1")
    assert f"x{null}" in table.index.get_level_values(-1)


@pytest.mark.slow
@each_kind
def test_a_background_predicts_many_small_effects(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 150))
    y = of_kind(kind, X @ rng.normal(size=150) / 5, rng)
    dense, sparse = (
        fit(kind, X[:200], y[:200], max_features=most, max_iter=64, tol=1)
        for most in (None, 10)
    )
    assert dense.background_coef_.any()
    assert dense.score(X[200:], y[200:]) > sparse.score(X[200:], y[200:]) + 0.04


@pytest.mark.parametrize(
    ("kind", "label"),
    [
        ("classes", "Odds"),
        ("grades", "Odds"),
        ("hazards", "Hazard"),
        ("Poisson", "Rate"),
        ("accelerated, delayed", "Time"),
    ],
)
def test_ratios_and_their_forest_plot(kind, label):
    model = fit(kind, *sparse_truth(kind, 0, 150, 5)[:2])
    logs, ratios = model.summary(0.9), model.summary(0.9, exponentiate=True)
    assert_allclose(ratios.iloc[:, 1:], np.exp(logs.iloc[:, 1:]))
    assert ratios.inclusion_probability.equals(logs.inclusion_probability)
    ax = plotting.plot_coefficients(model, level=0.9, exponentiate=True)
    assert ax.get_xlabel() == f"{label} ratio, and 90% interval"
    assert ax.get_xscale() == "log"
    drawn = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    assert_allclose(np.sort(drawn, axis=0), np.sort(ratios[["low", "high"]], axis=0))


def test_measurements_have_no_ratios():
    model = TwoPieceBVS(random_state=0).fit(*sparse_truth("Poisson", 0, 60, 5)[:2])
    with pytest.raises(TypeError, match="needs a fitted LogisticBVS or"):
        plotting.plot_coefficients(model, exponentiate=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "hazards"])
def test_the_false_discovery_rate_is_as_claimed(kind):
    sets = (sparse_truth(kind, seed, n_features=30) for seed in range(16))
    selected, false, claimed = false_features(sets, KINDS[kind](random_state=0).fit)
    assert selected > 20
    # So few sets need room for chance. benchmarks/outcomes/kinds.py has a hundred.
    assert false <= claimed + 2.5 * np.sqrt(claimed)
