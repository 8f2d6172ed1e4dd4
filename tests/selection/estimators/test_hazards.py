"""Cox's model, and delayed entry in both models of times."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from statsmodels.duration.hazard_regression import PHReg

from skbvs import CoxBVS, DataWarning, SurvivalBVS
from tests.estimators import each
from tests.selection.estimators.simulations import KINDS, crossing_hazards, of_kind

RNG = np.random.default_rng(0)
X = RNG.normal(size=(2000, 3)) + RNG.normal(size=(2000, 1)) / 2 + 1
LINEAR = (X - 1) @ [0.6, -0.4, 0]
each_kind = each([CoxBVS, SurvivalBVS])


@cache
def forced(kind):
    y = of_kind(kind, LINEAR, np.random.default_rng(1))
    return KINDS[kind](always_include=[0, 1, 2], random_state=0).fit(X, y), y


def fit(kind, y):
    return kind(random_state=0).fit(X[: len(y)], y)


@pytest.mark.parametrize("kind", ["hazards", "hazards, tied", "hazards, delayed"])
def test_it_agrees_with_the_maximum_partial_likelihood(kind):
    model, y = forced(kind)
    expected = PHReg(y.time, X, y.event, y.entry, ties="efron").fit()
    table = model.summary()
    assert (np.abs(table["mean"] - expected.params) < expected.bse / 4).all()
    assert_allclose(table.high - table.low, 2 * 1.96 * expected.bse, rtol=0.1)
    assert np.ptp(model.predict(X) - X @ model.coef_) < 1e-9
    assert list(model.sample_posterior(5, 0)) == ["x0", "x1", "x2"]


def most_likely_survival(y, times):
    """Of log-normal times with delayed entry."""

    def z(t, values):
        return (np.log(t) - values[0] - X @ values[1:-1]) / np.exp(values[-1])

    def loss(values):
        ends, starts = (z(t.to_numpy(), values) for t in (y.time, y.entry))
        events = stats.norm.logpdf(ends) - values[-1]
        logs = np.where(y.event, events, stats.norm.logsf(ends))
        return np.mean(stats.norm.logsf(starts) - logs)

    return stats.norm.sf(z(times[:, None], optimize.minimize(loss, np.zeros(5)).x)).T


@pytest.mark.parametrize(
    "kind", ["hazards", "hazards, delayed", "accelerated, delayed"]
)
def test_survival_is_the_true_one(kind):
    (model, y), times, linear = forced(kind), np.array([0.7, 1, 1.5]), LINEAR[:20, None]
    found = model.predict_survival(X[:20], times)
    if kind.startswith("hazards"):
        expected = np.exp(-np.exp(linear) * times**2)
        assert_allclose(found, expected, atol=0.07)
    else:  # Few rows are seen early, so the likelihood's own maximum is off by 0.07.
        expected = stats.norm.sf(np.log(times) - linear)
        assert_allclose(found, most_likely_survival(y, times)[:20], atol=0.025)
    found = model.predict_survival(X[:20], times, given=0.7)
    assert_allclose(found, expected / expected[:, :1], atol=0.05)


def test_ignoring_the_entry_would_bias_the_slopes():
    model, y = forced("accelerated, delayed")
    assert_allclose(model.coef_, [0.6, -0.4, 0], atol=0.08)
    assert fit(SurvivalBVS, y[["time", "event"]]).coef_[0] < 0.4


def test_ages_at_which_every_row_enters_late():
    """Gompertz's hazard, over ten years of follow-up."""
    rng = np.random.default_rng(0)
    entry = rng.uniform(50, 80, 600)
    time = 10 * np.log(
        np.exp(entry / 10) + rng.exponential(4000 * np.exp(-LINEAR[:600]))
    )
    y = pd.DataFrame({"entry": entry, "time": np.minimum(time, entry + 10)})
    for kind, sign in (CoxBVS, 1), (SurvivalBVS, -1):
        model = fit(kind, y.assign(event=time < entry + 10))
        assert model.get_support().tolist() == [True, True, False]
        assert sign * model.coef_[0] > 0 > sign * model.coef_[1]
        found = model.predict_survival([[1, 1, 1]], 80, given=70)
        assert found == pytest.approx(np.exp((np.exp(7) - np.exp(8)) / 4000), abs=0.07)


@pytest.mark.parametrize("kind", ["hazards, delayed", "accelerated, delayed"])
def test_survival_so_far_is_a_condition(kind):
    (model, _), times, given = forced(kind), [0, 0.5, 1, 2], np.array([0, 0.5, 1.0])
    plain = model.predict_survival(X[:3], times)
    expected = np.minimum(plain / np.diag(plain)[:, None], 1)
    assert_allclose(model.predict_survival(X[:3], times, given), expected)
    assert np.isfinite(model.predict_survival(X[:3], [1e300], given=1e200)).all()
    with pytest.raises(ValueError, match="given must be"):
        model.predict_survival(X[:3], times, given=-1)
    with pytest.raises(ValueError, match="inconsistent numbers"):
        model.predict_survival(X[:3], times, given=[1, 2])


def test_survival_functions_are_as_scikit_survival_calls_them():
    model, _ = forced("hazards")
    (function,), times = model.predict_survival_function(X[:1]), model.unique_times_
    assert_array_equal(function.x, times)
    assert_allclose(function(times), model.predict_survival_function(X[:1], True)[0])
    assert function(0) == 1


@pytest.mark.parametrize("kind", ["hazards, delayed", "accelerated, delayed"])
def test_concordance_compares_only_rows_that_are_at_risk(kind):
    model, y = forced(kind)
    (entry, time, event), risks = y[:200].to_numpy(float).T, model.predict(X[:200])
    risks = risks if kind.startswith("hazards") else -risks
    pairs = event[:, None] * (entry < time[:, None]) * (time[:, None] < time)
    expected = np.average(risks[:, None] > risks, weights=pairs)
    assert model.score(X[:200], y[:200]) == pytest.approx(expected)


@each_kind
def test_a_structured_array_may_hold_the_entry(kind):
    y = forced("hazards, delayed")[1][:150]
    array = y.rename(columns={"time": "age", "event": "died"}).to_records(index=False)
    assert_array_equal(fit(kind, array).coef_, fit(kind, y).coef_)


@each_kind
@pytest.mark.parametrize(
    ("entry", "message"),
    [(99, "not before the time"), (-1, "negative or missing"), (np.nan, "or missing")],
)
def test_a_bad_entry_names_its_row(kind, entry, message):
    y = forced("hazards")[1][:50].copy()
    y.loc[7, "entry"] = entry
    with pytest.raises(ValueError, match=f"The entry in y is.*{message}.*rows? 7"):
        fit(kind, y)


def test_times_that_are_all_tied_have_no_order_to_fit():
    with pytest.raises(ValueError, match="all the times are tied"):
        fit(CoxBVS, pd.DataFrame({"time": np.ones(50), "event": True}))


def test_tied_times_with_survivors_say_who_has_the_event():
    event = LINEAR[:500] > np.random.default_rng(0).gumbel(size=500)
    model = fit(CoxBVS, pd.DataFrame({"time": 0.0, "event": event}))
    assert model.get_support().tolist() == [True, True, False]
    assert model.predict_survival(X[:500], 0).mean() == pytest.approx(
        1 - event.mean(), abs=0.02
    )


def test_a_single_event_selects_nothing():
    y = pd.DataFrame({"time": np.arange(1.0, 61), "event": np.arange(60) == 5})
    model = fit(CoxBVS, y)
    assert not model.get_support().any()
    assert model.predict_survival(X[:60], 60).mean() > 0.9


def test_crossing_hazards_name_their_feature():
    features, y = crossing_hazards(0, 1 / np.e)
    table = pd.DataFrame(features[:, 1:]).add_prefix("x")
    table["arm"] = np.where(features[:, 0], "drug", "placebo")
    with pytest.warns(DataWarning, match="hazards cross for features 'arm':"):
        CoxBVS(random_state=0).fit(table, y)


@pytest.mark.parametrize("ratio", [np.e, 1.2])
def test_hazards_that_do_not_cross_give_no_warning(ratio):
    model = CoxBVS(random_state=0).fit(*crossing_hazards(0, ratio))
    assert model.get_support()[:2].all()
