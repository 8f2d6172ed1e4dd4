import itertools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.inspection import partial_dependence

from skbvs import DataWarning, SurvivalBVS
from skbvs.selection.estimators._times import Times, concordance
from tests.estimators import assert_finite
from tests.simulations import cured, rare_events

RNG = np.random.default_rng(0)
X = RNG.normal(size=(400, 5))
TIME = np.exp(3 + X[:, 0] + RNG.normal(size=400))


def censored(limit=50, time=TIME):
    return pd.DataFrame({"time": np.minimum(time, limit), "event": time < limit})


def fit(y, **settings):
    return SurvivalBVS(random_state=0, **settings).fit(X, y)


def test_the_forms_of_y_give_the_same_fit():
    y = censored()
    for other in [
        np.rec.fromarrays([y.event, y.time], names=["died", "days"]),
        y.to_records(index=False),
        y.astype({"event": int}).assign(patient="a", center="b"),
        np.rec.fromarrays([y.event, y.time], names=["not_censored", "days"]),
        pa.Table.from_pandas(y.set_index(np.arange(400) ** 2)),
        y.convert_dtypes(),
        pl.from_pandas(y),
        pa.Table.from_pandas(y),
    ]:
        assert_array_equal(fit(other).coef_, fit(y).coef_)


def test_the_unit_of_time_changes_only_the_intercept():
    days, seconds = fit(censored()), fit(censored(50 * 86400, TIME * 86400))
    assert_allclose(seconds.coef_, days.coef_, atol=0.01)
    assert_allclose(seconds.predict(X) / 86400, days.predict(X), rtol=0.03)


def test_survival_curves_are_the_true_ones_and_invert_the_quantiles():
    model, times = fit(censored()), np.array([5, 20, 45])
    found = model.predict_survival(X, times)
    assert np.abs(found - stats.norm.sf(np.log(times) - 3 - X[:, :1])).mean() < 0.025
    assert_array_equal(model.predict_survival(X[:2], [0, 1e300]), [[1, 0], [1, 0]])
    quantiles = model.predict_quantiles(X[:1], [0.9, 0.1, 0.5])[0]
    assert_allclose(model.predict_survival(X[:1], quantiles), [[0.1, 0.9, 0.5]], 1e-4)
    assert model.predict(X[:1]) == pytest.approx(quantiles[2])
    with pytest.raises(ValueError, match="times must be"):
        model.predict_survival(X, [-1])


@pytest.mark.parametrize("errors", ["auto", "student"])
def test_heavy_censoring_widens_the_intervals(errors):
    widths = []
    for limit in (np.inf, np.quantile(TIME, 0.1)):
        model = fit(censored(limit), errors=errors)
        assert_finite(model, X, None)
        low, high = model.summary().iloc[0, 2:]
        assert low < 1 < high
        widths.append(high - low)
    assert widths[1] > 1.5 * widths[0]


def test_times_in_whole_days():
    model = fit(censored(100, np.ceil(TIME)))
    assert_allclose(model.coef_, fit(censored(100)).coef_, atol=0.08)


@pytest.mark.parametrize("step", [10, 25])
def test_coarse_times_hide_no_effect(step):
    y = censored(60, step * np.ceil(TIME / np.exp(0.6 * X[:, 0]) / step))
    with pytest.warns(DataWarning, match="at a single time, so the errors are taken"):
        model = fit(y)
    assert_finite(model, X, None)
    assert model.inclusion_probabilities_[0] > 0.95
    with pytest.warns(DataWarning, match="hides effects"):
        fit(y, errors="twopiece_laplace")


def test_weibull_times_have_a_long_lower_tail():
    time = np.exp(X[:, 0]) * np.random.default_rng(1).exponential(size=400)
    assert fit(censored(3, time)).skew_ > 0.15


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (censored().assign(time=np.r_[1, 0, -1, TIME[3:]]), "zero, neg.*rows 1, 2"),
        (censored().assign(time=np.r_[np.nan, TIME[1:]]), "missing.*rows 0"),
        (censored().assign(event=np.r_[2, np.ones(399)]), "neither 0 nor 1 in rows 0"),
        (censored().assign(event="dead"), "event in y.*not text"),
        (censored(1e-9), "no events: rows 0 to 399"),
        (censored()[1:], "X has 400 rows, and y has 399"),
        (censored().rename(columns={"event": "died"}), "'time' and 'event'.*'died'"),
        (TIME, "got ndarray"),
        (censored().assign(time=np.r_[0, TIME[1:]], event=1), "rows 0.*half the small"),
        *[
            (censored().assign(**{name: 0.1}), f"'{name}'.*delayed entry")
            for name in ("start", "tstart", "Entry_age", "t0", "left")
        ],
        (censored().assign(start=0.1).to_records(index=False), "'start'.*delayed"),
        (censored().assign(weights=1.0), "'weights'.*sample_weight"),
        *[
            (
                np.rec.fromarrays([TIME > 50, TIME], names=[name, "t"]),
                f"'{name}'.*invert",
            )
            for name in ("censored", "is_censored", "isAlive", "cnsr", "no_event")
        ],
    ],
)
def test_faulty_times_are_named(y, message):
    with pytest.raises(ValueError, match=message):
        fit(y)


@pytest.mark.parametrize("n_levels", [3, 1000])
def test_concordance_is_that_of_every_pair(n_levels):
    rng = np.random.default_rng(0)
    time, predicted = rng.integers(n_levels, size=(2, 60))
    event, weights = rng.random(60) < 0.6, rng.exponential(size=60)
    pairs = [
        (np.sign(predicted[j] - predicted[i]) / 2 + 0.5, weights[i] * weights[j])
        for i, j in itertools.permutations(range(60), 2)
        if event[i] and (time[i] < time[j] or (time[i] == time[j] and not event[j]))
    ]
    right, mass = np.transpose(pairs)
    times = Times(time, 0 * time, event, weights)
    expected = np.average(right, weights=mass)
    assert concordance(times, predicted) == pytest.approx(expected)
    with pytest.raises(ValueError, match="no pair to compare"):
        concordance(times._replace(event=event & False), predicted)


def test_columns_of_y_that_may_matter_are_named():
    with pytest.warns(DataWarning, match="'age_in' of y are not used"):
        fit(censored().assign(age_in=1.0))
    y = censored()
    with pytest.warns(DataWarning, match="'cens' is read as an event"):
        model = fit(np.rec.fromarrays([y.event, y.time], names=["cens", "time"]))
    assert_array_equal(model.coef_, fit(y).coef_)


def test_durations_are_read_as_days():
    y = censored(50, np.ceil(TIME * 16) / 16)
    durations = y.assign(time=pd.to_timedelta(y.time * 1440, unit="min"))
    expected = fit(y)
    for given in (
        durations,
        durations.astype({"time": object}),
        durations.to_records(index=False),
        pl.from_pandas(durations),
        pa.Table.from_pandas(durations),
    ):
        model = fit(given)
        assert_allclose(model.predict(X[:5]), expected.predict(X[:5]))
        assert model.score(X[:50], given[:50]) == expected.score(X[:50], y[:50])
    for times in (pd.Timedelta(weeks=2), np.array([336], dtype="m8[h]")):
        assert_allclose(model.predict_survival(X, times), model.predict_survival(X, 14))


def test_rows_that_are_censored_at_time_zero_say_nothing():
    y = censored()
    y.loc[:9, "time"], y.loc[:9, "event"] = 0, False
    model = fit(y)
    assert_array_equal(
        model.coef_, SurvivalBVS(random_state=0).fit(X[10:], y[10:]).coef_
    )
    assert model.score(X, y) == model.score(X[10:], y[10:])


def test_survival_functions_are_called_as_scikit_survival_calls_them():
    model, times = fit(censored()), np.array([0, 5, 20, 45, 1e4])
    functions = model.predict_survival_function(X[:130])
    assert functions.shape == (130,)
    expected = model.predict_survival(X[:130], times)
    assert_allclose([function(times) for function in functions], expected)
    assert functions[3](20) == pytest.approx(expected[3, 2])
    grid = model.predict_survival_function(X[:2], return_array=True)
    assert_allclose(grid, model.predict_survival(X[:2], model.unique_times_))
    assert_allclose(functions[1].y, grid[1])
    assert_allclose(functions[1].x[[0, -1]], [TIME.min(), 50])


def test_partial_dependence_follows_the_slope():
    found = partial_dependence(fit(censored()), X[:20], [0], grid_resolution=3)
    slope = np.polyfit(found["grid_values"][0], np.log(found["average"][0]), 1)[0]
    assert slope == pytest.approx(1, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_rare_events_cost_little_more_than_under_normal_errors(seed):
    default, normal = (
        SurvivalBVS(errors=errors, random_state=0).fit(*rare_events(seed))
        for errors in ("auto", "normal")
    )
    assert default.converged_
    assert default.get_support()[:2].all()
    assert default._move_counts[:, 2].sum() < 3 * normal._move_counts[:, 2].sum()


@pytest.mark.parametrize("log_odds", [-1, 0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_a_cured_fraction_hides_no_effect(seed, log_odds):
    model = SurvivalBVS(random_state=0).fit(*cured(seed, log_odds))
    assert (model.inclusion_probabilities_[:2] > 0.9).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(4))
def test_the_choice_of_normal_errors_does_not_rest_on_the_final_run(seed):
    model = SurvivalBVS(n_chains=1, max_iter=1, random_state=seed).fit(*cured(4, -1))
    assert model.error_probabilities_["normal"] == 1


def test_a_named_skew_that_hides_an_effect_is_warned_of():
    with pytest.warns(DataWarning, match="'x0' are not selected.*errors='normal'"):
        SurvivalBVS(errors="twopiece_laplace", random_state=0).fit(*cured(6))
