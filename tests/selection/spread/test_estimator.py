"""The spread as users meet it: its parameter, its effects, and awkward tables."""

import pickle
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

from skbvs import EPRegressor, LogisticBVS, TwoPieceBVS, plotting
from skbvs.selection.adaptive import _spread
from skbvs.selection.adaptive._mean import MeanFit
from tests.estimators import assert_finite, each, fit, fit_and_record
from tests.simulations import with_spread

X, Y = with_spread(0, "normal", 3)
LOG_SLOPE = np.log(3) / 2


@cache
def fitted():
    return fit(TwoPieceBVS, X, Y)


def widths(model, rows):
    return np.ptp(model.predict_quantiles(rows, [0.05, 0.95]), axis=1)


@pytest.mark.parametrize("settings", [{"spread": False}, {"prior": "imom"}], ids=str)
def test_without_it_every_row_has_one_scale(settings):
    model, _ = fit_and_record(TwoPieceBVS, X[:150, -4:], Y[:150], **settings)
    assert not model.spread_probabilities_.any()
    assert not model.effects(3, part="spread")[["mean", "low", "high"]].any(axis=None)
    found = widths(model, np.outer([-1, 1], np.eye(4)[3]))
    assert found[0] == pytest.approx(found[1], rel=0.05)


def test_the_papers_model_refuses_it():
    with pytest.raises(ValueError, match="spread=True belongs to the default model"):
        fit(TwoPieceBVS, X, Y, spread=True, prior="imom")


def test_its_effect_is_the_slope_of_the_log_scale():
    table = fitted().effects(9, X[:, 9].mean() + np.array([-1, 1]), part="spread")
    assert_allclose(table["mean"], [-LOG_SLOPE, LOG_SLOPE], atol=0.08)
    # Under normal errors, the slope's variance is at least 1 / 2n.
    assert_allclose(table.high - table.low, 2 * 1.96 / np.sqrt(1000), rtol=0.2)
    assert fitted().effects(5, part="spread")["mean"].abs().max() < 0.03


def test_a_factor_has_an_effect_for_each_level():
    rng = np.random.default_rng(0)
    site, x = rng.integers(3, size=900), rng.normal(size=900)
    table = pd.DataFrame({"x": x, "site": np.array(["a", "b", "c"])[site]})
    model = fit(TwoPieceBVS, table, x + 2.0**site * rng.normal(size=900))
    assert model.spread_probabilities_.round().tolist() == [0, 1]
    found = model.effects("site", part="spread")["mean"]
    assert_allclose(np.diff(found), np.log(2), atol=0.15)


@each([EPRegressor, LogisticBVS])
def test_other_estimators_say_that_they_have_none(kind):
    model, _ = fit_and_record(kind, X[:80, :3], Y[:80])
    with pytest.raises(ValueError, match="has no predictor of the spread"):
        model.effects(0, part="spread")


def test_the_plot_shows_the_features_that_change_it():
    matplotlib.use("agg")
    (panel,) = plotting.plot_effects(fitted(), part="spread")
    pyplot.close(panel.figure)
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("x9", "Effect on the log scale")
    values, effects = max((line.get_data() for line in panel.lines), key=np.size)
    assert np.polyfit(values, effects, 1)[0] == pytest.approx(LOG_SLOPE, abs=0.08)


def test_the_plot_says_why_it_has_nothing_to_show():
    with pytest.raises(ValueError, match="plots single features"):
        plotting.plot_effects(fitted(), [(0, 1)], part="spread")
    model = fit(TwoPieceBVS, *with_spread(0, "normal", 1))
    with pytest.raises(ValueError, match="No feature is likely to change the spread"):
        plotting.plot_effects(model, part="spread")


def test_an_unknown_part_is_refused():
    with pytest.raises(ValueError, match="part must be"):
        fitted().effects(0, part="scale")


def test_a_pickle_keeps_it():
    model = pickle.loads(pickle.dumps(fitted()))
    assert_array_equal(widths(model, X[:5]), widths(fitted(), X[:5]))
    assert model.effects(9, part="spread").equals(fitted().effects(9, part="spread"))


def test_the_scale_stays_within_that_of_the_training_rows():
    found = widths(fitted(), np.outer([-30, 30], np.eye(10)[9]))
    seen = widths(fitted(), X[np.argsort(X[:, 9])[[0, -1]]])
    assert 0.7 * seen[0] < found[0] < found[1] < 1.5 * seen[1]


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_units_change_nothing(unit):
    model = fit(TwoPieceBVS, X / unit, Y * unit**0.5)
    assert_allclose(
        model.spread_probabilities_, fitted().spread_probabilities_, atol=0.05
    )
    found = widths(model, X[:5] / unit) / unit**0.5
    assert_allclose(found, widths(fitted(), X[:5]), rtol=0.05)


def with_clusters():
    codes = np.arange(len(X)) % 25
    effects = np.random.default_rng(0).normal(size=25)
    return np.c_[codes, X], Y + effects[codes], {"clusters": [0]}


def with_missing():
    missing = np.random.default_rng(0).random(X.shape) < 0.05
    return np.where(missing, np.nan, X), Y, {}


CASES = {
    "no intercept": lambda: (X, Y, {"fit_intercept": False}),
    "Laplace errors": lambda: (X, Y, {"errors": "laplace"}),
    "a quantile": lambda: (X, Y, {"quantile": 0.5}),
    "curves": lambda: (X, Y, {"curves": True}),
    "a constant column": lambda: (np.c_[np.ones(len(X)), X], Y, {}),
    "fixed odds": lambda: (X, Y, {"prior_inclusion": 0.2}),
    "clusters": with_clusters,
    "missing values": with_missing,
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_found_with(case):
    features, y, settings = CASES[case]()
    model, _ = fit_and_record(TwoPieceBVS, features, y, **settings)
    assert_finite(model, features, y)
    assert model.spread_probabilities_[-1] > 0.9
    assert model.spread_probabilities_[:-1].max() < 0.5
    low, high = model.predict_quantiles(features, [0.05, 0.95]).T
    for rows in (X[:, -1] < -0.5, X[:, -1] > 0.5):
        assert 0.84 < np.mean(((low < y) & (y < high))[rows]) < 0.97


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "ratio"), [(0.05, 1), (0.25, 1), (0.25, 3)])
def test_the_error_of_filled_cells_is_counted_once(rate, ratio):
    full, y = with_spread(0, "normal", ratio, n_rows=4000)
    missing = np.random.default_rng(0).random(full.shape) < rate
    features, y = np.where(missing, np.nan, full), y + full[:, 2]
    model, _ = fit_and_record(TwoPieceBVS, features[:600], y[:600])
    assert model.spread_probabilities_[:-1].max() < 0.5
    low, high = model.predict_quantiles(features[600:], [0.05, 0.95]).T
    covered = (low < y[600:]) & (y[600:] < high)
    for rows in (missing[600:, 2], ~missing[600:, 2]):
        assert covered[rows].mean() == pytest.approx(0.9, abs=0.04)


def test_no_tol_makes_its_run_endless():
    model, _ = fit_and_record(TwoPieceBVS, X, Y, tol=1e-9, max_iter=700)
    assert_allclose(
        model.spread_probabilities_, fitted().spread_probabilities_, atol=0.02
    )


def test_a_barred_feature_stays_out_of_it():
    model = fit(TwoPieceBVS, X, Y, prior_inclusion=[0.5] * 9 + [0])
    assert model.spread_probabilities_[-1] == 0


def test_a_group_whose_rows_have_no_noise_is_predicted():
    rng = np.random.default_rng(0)
    features = np.c_[np.arange(200) < 80, rng.normal(size=(200, 2))]
    y = np.where(features[:, 0], 0, 3 + rng.normal(size=200))
    model, _ = fit_and_record(TwoPieceBVS, features, y)
    assert_finite(model, features, y)
    found = widths(model, features)
    assert np.median(found[:80]) < 0.1 * np.median(found[80:])
    assert model.coef_[0] == pytest.approx(-3, abs=0.3)


def test_one_curve_is_offered_for_correlated_columns(monkeypatch):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(1000, 1)) + 0.05 * rng.normal(size=(1000, 10))
    features[:, 9] = rng.normal(size=1000)
    scales = np.exp(0.7 * np.abs(features[:, [0, 9]]).sum(axis=1))
    offered, find = [], _spread._curved_features

    def record(*arguments):
        offered.extend(found := find(*arguments))
        return found

    monkeypatch.setattr(_spread, "_curved_features", record)
    fit_and_record(TwoPieceBVS, features, scales * rng.normal(size=1000))
    assert len(offered) == 2
    assert 9 in offered


def test_skewed_errors_are_stretched_about_their_mode():
    """About their mean, the precise rows' intervals would lie above those rows."""
    rng = np.random.default_rng(0)
    features = rng.normal(size=(4500, 3))
    y = np.exp(0.7 * features[:, 0]) * rng.exponential(size=4500)
    model, _ = fit_and_record(
        TwoPieceBVS, features[:500], y[:500], errors="twopiece_laplace"
    )
    low, high = model.predict_quantiles(features[500:], [0.05, 0.95]).T
    assert np.mean(y[500:] < low) == pytest.approx(0.05, abs=0.03)
    assert np.mean(y[500:] > high) == pytest.approx(0.05, abs=0.03)


def test_the_rows_keep_their_scales_whatever_the_final_slopes(monkeypatch):
    """The spread was fitted to the pilot's mean, so it must not follow another."""
    rng = np.random.default_rng(0)
    features = rng.normal(size=(600, 6))
    mean = features.sum(axis=1) / 2
    y = mean + np.exp(mean / 2) * rng.normal(size=600)
    usual, sample = fit(TwoPieceBVS, features, y), MeanFit.sample

    def reversed_slopes(*arguments, **settings):
        found = sample(*arguments, **settings)
        return found._replace(draws=found.draws | {"coef": -found.draws["coef"]})

    monkeypatch.setattr(MeanFit, "sample", reversed_slopes)
    other, _ = fit_and_record(TwoPieceBVS, features, y, sandwich=False)
    assert usual._spread.with_mean.mean() > 0.3
    assert np.corrcoef(widths(usual, features), widths(other, features))[0, 1] > 0.95
    effects = (model.effects(0, part="spread")["mean"] for model in (usual, other))
    assert_allclose(*effects, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_row_of_very_uncertain_scale_hides_no_effect(seed):
    """y is exact in most rows, so the scale of a rare dummy's rows is all but free."""
    rng = np.random.default_rng(seed)
    features = np.c_[rng.normal(size=(2000, 2)), rng.random((2000, 20)) < 0.001]
    y = features[:, 0] - 0.3 * ((features[:, 1] > 1) & (rng.random(2000) < 0.2))
    model, _ = fit_and_record(TwoPieceBVS, features, y)
    assert model.inclusion_probabilities_[0] > 0.99
    assert model.coef_[0] == pytest.approx(1, abs=0.02)
