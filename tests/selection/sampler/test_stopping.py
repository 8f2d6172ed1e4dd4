"""What a fit costs, in counted work, and whether its errors are true."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbvs import TwoPieceBVS
from skbvs.datasets import make_twopiece_regression
from skbvs.selection.sampler import _mcmc, _plan
from skbvs.selection.sampler._walker import MOVES
from tests.shared import read_table

X, Y = make_twopiece_regression(
    50, 6, coef=[0.4, 0.6, 0.8], errors="twopiece_normal", skew=-0.3, random_state=3
)
each_model = pytest.mark.parametrize("prior", ["auto", "imom"])


def work(model):
    return model._move_counts[:, 2].sum()


@pytest.mark.slow
@each_model
def test_standard_errors_match_the_spread_over_seeds(prior):
    fits = [TwoPieceBVS(prior=prior, random_state=s).fit(X, Y) for s in range(16)]
    spread = np.var([fit.inclusion_probabilities_ for fit in fits], axis=0, ddof=1)
    claimed = np.mean([fit.inclusion_std_errors_**2 for fit in fits], axis=0)
    assert 0.7 < np.sqrt(spread.sum() / claimed.sum()) < 1.4


@pytest.mark.slow
@each_model
@pytest.mark.parametrize("tol", [0.003, 0.0015])
def test_a_run_stops_near_tol(prior, tol):
    model = TwoPieceBVS(errors="normal", prior=prior, tol=tol, random_state=0).fit(X, Y)
    assert tol / 2 < model.inclusion_std_errors_.max() < tol


@each_model
def test_every_move_is_counted(prior):
    model = TwoPieceBVS(prior=prior, random_state=0).fit(X, Y)
    tries, acceptances, cost = model._move_counts.T
    assert (acceptances <= tries).all()
    assert (cost[tries > 0] > 0).all()
    found = dict(zip(MOVES, acceptances, strict=True))
    assert min(found[move] for move in ("swap", "slopes", "scale")) > 0


@each_model
def test_births_and_deaths_account_for_every_change_of_size(prior, monkeypatch):
    """With no exchanges, which alone can change it too."""
    monkeypatch.setattr(_plan, "_n_exchanges", lambda inclusion: 0)
    run_chain, rounds = _mcmc._run_chain, []

    def recording(shared, state, *arguments):
        result = run_chain(shared, state, *arguments)
        taken = dict(zip(MOVES, (result[0].counts - state.counts)[:, 1], strict=True))
        growth = len(result[0].columns) - len(state.columns)
        rounds.append([taken["birth"], taken["death"], growth])
        return result

    monkeypatch.setattr(_mcmc, "_run_chain", recording)
    TwoPieceBVS(prior=prior, random_state=0).fit(X, Y)
    births, deaths, growth = np.transpose(rounds)
    assert growth.any()
    assert_array_equal(births - deaths, growth)


@pytest.mark.slow
@each_model
@pytest.mark.filterwarnings(
    "ignore:.*are curved"
)  # The powers do stand in for a curve.
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("noise", ["normal", "exponential"])
def test_powers_of_a_year_are_as_quick_as_any_small_fit(prior, degree, noise):
    year = np.arange(1950.0, 2021)
    trend = np.polynomial.polynomial.polyval((year - 1985) / 20, [0, *[1] * degree])
    y = trend + getattr(np.random.default_rng(degree), noise)(size=len(year))
    models = [
        TwoPieceBVS(prior=prior, random_state=seed).fit(year[:, None] ** [1, 2, 3], y)
        for seed in range(5)
    ]
    assert all(model.converged_ for model in models)
    # One run in ten meets a rare mode, and which that is depends on the processor.
    assert np.median([work(model) for model in models]) < 1e9


@pytest.mark.slow
def test_large_slopes_of_nearly_collinear_columns_match_enumeration():
    year = np.arange(1950.0, 2021)
    features = year[:, None] ** [1, 2, 3]
    y = ((year - 1985) / 20) ** 2 + np.random.default_rng(0).normal(size=len(year))
    sampled, enumerated = (
        TwoPieceBVS(
            errors="normal", max_features=2, prior="imom", search=search, tol=0.005
        )
        .set_params(random_state=0)
        .fit(features, y)
        for search in ("mcmc", "enumerate")
    )
    assert_allclose(
        sampled.inclusion_probabilities_, enumerated.inclusion_probabilities_, atol=0.02
    )
    effects = [fit.coef_ * features.std(axis=0) for fit in (sampled, enumerated)]
    assert_allclose(*effects, atol=0.05 * np.abs(effects).max())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*autocorrelated in the order")  # as concrete is
@pytest.mark.parametrize(
    ("name", "most"), [("concrete", 3e8), ("medical_costs", 3e9), ("meatspec", 1e10)]
)
def test_real_data_converge_in_little_work(name, most):
    table = read_table(f"data/regression/{name}.csv.gz")
    model = TwoPieceBVS(random_state=0).fit(table.iloc[:, 1:], table.iloc[:, 0])
    assert model.converged_
    assert work(model) < most


def test_the_scale_is_found_at_once_however_many_the_rows():
    features, y = make_twopiece_regression(500, 4, random_state=0)
    few, many = (
        TwoPieceBVS(errors="twopiece_laplace", prior="imom", random_state=0).fit(
            features, y, np.full(len(y), weight)
        )
        for weight in (10, 1e5)
    )
    assert many.scale_ == pytest.approx(few.scale_, rel=0.01)


def test_a_weight_that_will_not_settle_is_taken_as_it_stands():
    rng = np.random.default_rng(6)
    x = rng.lognormal(size=400)
    y = 2 * x + x * rng.normal(size=400)  # The Student fit has several modes.
    model = TwoPieceBVS(random_state=6).fit(x[:, None], y)
    assert model.converged_
    assert work(model) < 1e10
