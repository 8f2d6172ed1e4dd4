"""Curves and interactions as a user meets them."""

import pickle
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

from skbvs import CountBVS, TwoPieceBVS, plotting
from skbvs._inference.curvature import find_stand_ins
from skbvs._inference.influence import measure_influence
from skbvs.plotting._effects import _bulk
from tests.data.encoding.tables import NAMES, predict, raw_table
from tests.data.encoding.test_traps import AWKWARD
from tests.estimators import OUTCOMES, each, fit, fit_and_record
from tests.simulations import with_pair

matplotlib.use("agg")

X, Y = raw_table(500)
Y = Y + (2 * np.sin(2 * X.dose) + 2 * X.dose * (X.region == "north")).to_numpy()
BOTH = {"curves": True, "interactions": True}
SEARCHING = [TwoPieceBVS, *OUTCOMES]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@cache
def fitted(kind):
    return fit(kind, X, Y, **BOTH)


@each(SEARCHING)
def test_results_keep_their_shapes_on_a_raw_table(kind):
    model = fitted(kind)
    assert list(model.summary().index) == NAMES
    assert list(model.sample_posterior(3).columns[1:13]) == NAMES
    assert model.chain_draws()["coef"].shape[-1] == len(NAMES)
    assert model.curve_probabilities_[0] > 0.99
    assert_array_equal(model.curve_probabilities_[[2, 3]], 0)
    assert (model.curve_probabilities_ <= model.inclusion_probabilities_).all()
    assert model.top_interactions(1).features[0] == ("dose", "region")
    copy = pickle.loads(pickle.dumps(model))
    assert_array_equal(predict(copy, X), predict(model, X))


def test_a_linear_fit_has_no_curves_or_pairs():
    model = fit(TwoPieceBVS, *raw_table())
    assert_array_equal(model.curve_probabilities_, np.zeros(5))
    assert list(model.top_interactions().columns) == ["features", "probability"]
    assert model.top_interactions().empty


def test_effects_add_up_to_the_prediction_and_are_centered():
    rows, y = X[X.bmi.notna()], Y[X.bmi.notna()]
    model = fit(TwoPieceBVS, rows, y, curves=True)
    total = sum(model.effects(name, rows[name])["mean"] for name in X)
    assert np.ptp(model.predict(rows) - total) < 1e-9
    assert abs(total.mean()) < 1e-9


def test_intervals_follow_the_prediction_across_blocks_of_rows():
    model = fit(TwoPieceBVS, X, Y, errors="normal", **BOTH)
    new = raw_table(8300, seed=2)[0]
    mean, std = model.predict(new, return_std=True)
    assert_allclose(
        model.predict(new[-5:], return_std=True), [mean[-5:], std[-5:]], atol=0.01
    )
    assert_allclose(
        model.predict_quantiles(new[-200:], 0.5)[:, 0], mean[-200:], atol=0.1
    )


def test_lists_name_the_candidates():
    model = fit(
        TwoPieceBVS, X, Y, curves=["bmi"], interactions=[("region", 0), [1, 4], (0, 2)]
    )
    assert_array_equal(np.flatnonzero(model.curve_probabilities_), [1])
    assert list(model.top_interactions().features) == [
        ("dose", "region"),
        ("bmi", "noise"),
    ]


def test_the_pairs_that_are_tried_depend_on_no_setting_of_the_sampler():
    X, y = with_pair(TwoPieceBVS, 0, 0.5)
    model = TwoPieceBVS(curves=True, interactions=True)
    first, second = (
        set(model.set_params(**settings).fit(X, y).top_interactions(45).features)
        for settings in [{"random_state": 0}, {"random_state": 1, "n_chains": 2}]
    )
    assert first == second
    assert ("x0", "x2") in first
    assert len(first) < 45


def test_forced_barred_and_grouped_features_keep_their_meaning():
    model = fit(
        TwoPieceBVS,
        X,
        Y,
        always_include=["dose"],
        prior_inclusion=[0.5, 0, 0.5, 0.5, 0.5],
        feature_groups=[0, 1, 2, 3, 3],
        **BOTH,
    )
    assert model.curve_probabilities_[0] > 0.99
    assert model.curve_probabilities_[1] == 0
    assert model.top_interactions(1).features[0] == ("dose", "region")
    assert not any("bmi" in pair for pair in model.top_interactions(99).features)


@each(SEARCHING)
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"curves": "dose"}, "curves must be"),
        ({"curves": ["height"]}, "curves must hold.*'height'"),
        ({"curves": ["region"]}, "'region' are factors"),
        ({"interactions": ("dose", "bmi")}, "interactions must be"),
        ({"interactions": [("dose", "bmi", "ward")]}, "interactions must be"),
        ({"interactions": [("dose", 9)]}, "interactions must hold"),
        ({"interactions": [("dose", 0)]}, "'dose' with itself"),
        ({"curves": True, "prior": "mom"}, "default model"),
    ],
)
def test_bad_requests_are_refused(kind, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(kind, X, Y, **settings)


@each(SEARCHING)
@pytest.mark.parametrize("name", ["dose", "bmi"])
def test_far_values_are_flat(kind, name):
    rows = X.dropna().iloc[:20]
    for edge, sign in (X[name].min(), -1), (X[name].max(), 1):
        at_edge, far, farther = (
            predict(fitted(kind), rows.assign(**{name: edge + sign * step}))
            for step in (0, 1e3, 1e300)
        )
        assert_array_equal(far, farther)
        if kind is TwoPieceBVS:
            assert np.abs(far - at_edge).max() < Y.std()


def test_beyond_the_data_an_effect_goes_on_along_its_tangent():
    edge = X.dose.max()
    near = fitted(TwoPieceBVS).effects("dose", edge + np.array([-1e-4, 0, 0.05, 0.1]))
    slopes = np.diff(near["mean"]) / np.diff(near.value)
    assert_allclose(slopes, slopes[0], rtol=0.01)


def test_the_basis_follows_the_rows_of_a_skewed_column():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 3, (2000, 1))
    y = np.log(x[:, 0]) + rng.normal(size=2000)
    model, _ = fit_and_record(TwoPieceBVS, x[:500], y[:500], curves=True)
    assert np.std(model.predict(x[500:]) - np.log(x[500:, 0])) < 0.45


def test_two_values_have_no_curve_and_three_have_one():
    rng = np.random.default_rng(0)
    Z = np.column_stack([rng.integers(2, size=300), rng.integers(3, size=300)])
    y = Z[:, 0] + 2 * (Z[:, 1] == 1) + rng.normal(size=300)
    model = fit(TwoPieceBVS, Z, y, curves=True)
    assert_allclose(model.curve_probabilities_, [0, 1], atol=1e-6)
    assert_allclose(np.diff(model.effects(1, [0, 1, 2])["mean"]), [2, -2], atol=0.4)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_do_not_matter(unit):
    table = X.assign(dose=unit * (X.dose + 100))
    found = fit(TwoPieceBVS, table, Y, **BOTH).predict(table)
    assert_allclose(found, fitted(TwoPieceBVS).predict(X), atol=0.2)


@each([TwoPieceBVS, CountBVS])
def test_whole_weights_count_as_repeated_rows(kind):
    rows, counts = X.dropna().iloc[:150], np.arange(150) % 3
    y = np.random.default_rng(0).poisson(np.exp(Y[rows.index] / 6))
    model = kind(random_state=0, **BOTH)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kind, "_warn_of_rows", lambda *_: None)
        weighted = model.fit(rows, y, sample_weight=counts).predict(rows)
        repeated = model.fit(rows.loc[rows.index.repeat(counts)], y.repeat(counts))
    assert_allclose(repeated.predict(rows), weighted)


@pytest.mark.exhaustive
@each(SEARCHING)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables_give_finite_results(kind, name):
    table = AWKWARD[name](X.iloc[:80])
    model, _ = fit_and_record(kind, table, Y[: len(table)], max_iter=32, **BOTH)
    assert np.isfinite(predict(model, table)).all()
    for j in range(table.shape[1]):
        assert np.isfinite(model.effects(j).iloc[:, 1:]).all(axis=None)


@pytest.mark.parametrize(
    ("table", "y"),
    [
        (X, np.ones(500)),
        (X[["dose"]], Y),
        (X[["dose"]] * 0, Y),
        (X.iloc[:3], Y[:3]),
        (X[["dose", "noise"]], X.dose * X.noise),
    ],
)
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_degenerate_problems_are_fitted(table, y, fit_intercept):
    model, _ = fit_and_record(
        TwoPieceBVS, table, y, fit_intercept=fit_intercept, max_iter=64, **BOTH
    )
    assert np.isfinite(model.predict(table, return_std=True)).all()


def test_a_pair_is_drawn_as_a_heat_map_of_what_it_adds():
    table = X[["dose", "region"]]
    model = fit(TwoPieceBVS, table, Y, **BOTH)
    curve, _, pair = plotting.plot_effects(model)
    assert (pair.get_xlabel(), pair.get_ylabel()) == ("dose", "region")
    assert pair.get_yticklabels()[1].get_text() == "north"
    rug = np.array(curve.collections[0].get_segments())[:, 0, 0]
    assert np.isin(rug, X.dose).all()

    grid = pd.DataFrame({"dose": _bulk(model, 0)})
    assert_allclose(pair.get_xlim(), X.dose.quantile([0.01, 0.99]), atol=0.5)
    added = (
        model.predict(grid.assign(region="north")) - model.effects(0, grid.dose)["mean"]
    )
    assert np.ptp(pair.collections[0].get_array()[1] - added.to_numpy()) < 1e-9
    pair.figure.draw_without_rendering()


def test_any_pair_can_be_asked_for():
    panels = plotting.plot_effects(
        fitted(TwoPieceBVS), ["ward", ("ward", "noise"), (0, 1)]
    )
    assert [panel.get_xlabel() for panel in panels] == ["ward", "ward", "dose"]
    with pytest.raises(ValueError, match="or pairs of them"):
        plotting.plot_effects(fitted(TwoPieceBVS), [(0, 1, 2)])


@pytest.mark.parametrize("sign", [1, -1])
def test_values_too_close_beside_a_huge_one_share_a_knot(sign):
    x = sign * np.array([[1], [4e307], [0], [2], [3]])
    model, _ = fit_and_record(TwoPieceBVS, x, np.arange(5.0), curves=True)
    assert np.isfinite(model.predict(x)).all()


def test_a_line_that_is_left_out_does_not_pass_for_a_curve():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(400, 1)) + 0.3 * rng.normal(size=(400, 2))
    residual = features[:, 1] - features[:, 0] + 0.1 * rng.normal(size=400)
    influence = measure_influence(residual / residual.var(), np.ones(400))
    coef, probabilities = np.array([1.0, 0]), np.array([1, 0.01])
    found = find_stand_ins(features, coef, probabilities, np.ones(2, bool), influence)
    assert not any(map(len, found))
