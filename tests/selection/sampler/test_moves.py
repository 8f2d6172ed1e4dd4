"""The moves that cross between modes, against exact answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbvs import LogisticBVS, TwoPieceBVS
from skbvs.selection.sampler._walker import MOVES
from tests.estimators import tune
from tests.selection.adaptive.test_adaptive import exact_mean_fit


def accepted(model, move):
    return model._move_counts[MOVES.index(move), 1]


@pytest.mark.parametrize("prior_inclusion", [None, [0.2, 0.5, 0.7, 0.5]])
def test_swaps_of_the_mean_fit_leave_its_posterior(monkeypatch, prior_inclusion):
    """With ten times the usual number, against none; and against enumeration."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(30, 1)) + 0.6 * rng.normal(size=(30, 4))
    y = X @ [1.5, 0, 0.5, 0] + rng.normal(size=30)
    model = TwoPieceBVS(errors="normal", spread=False, sandwich=False, tol=0.003)
    model.set_params(prior_inclusion=prior_inclusion, random_state=0)
    found = []
    for rate in (0, 2):
        tune(monkeypatch, TwoPieceBVS, arrival_rate=rate, trades_per_member=0)
        found.append(model.fit(X, y).inclusion_probabilities_)
    assert accepted(model, "swap") > model.n_iter_
    assert_allclose(*found, atol=0.012)
    if prior_inclusion is None:
        assert_allclose(found[1], exact_mean_fit(X, y, [*range(4)])[0], atol=0.012)


def test_a_swap_fits_in_a_model_of_the_largest_size():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 1)) + 0.3 * rng.normal(size=(100, 30))
    y = X @ rng.normal(size=30) + 0.1 * rng.normal(size=100)
    model = TwoPieceBVS(errors="normal", max_features=8, tol=0.3, random_state=0)
    assert model.fit(X, y).chain_draws()["model_size"].max() == 8
    assert accepted(model, "swap")
    assert model.score(X, y) > 0.5


def with_an_outlier(size):
    """The last column marks the outlier's row."""
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(150, 2)), np.arange(150) == 0]
    return X, X[:, 0] + size * X[:, 2] + rng.standard_t(4, 150) * (1 - X[:, 2])


@pytest.mark.filterwarnings("ignore::skbvs.DataWarning")
def test_leaps_leave_the_posterior(monkeypatch):
    """The outlier is mild enough for births alone to find its mode."""
    model = TwoPieceBVS(errors="student", prior="mom", tol=0.004, random_state=0)
    found = []
    for count in (0, 3):
        tune(monkeypatch, TwoPieceBVS, leaps_per_sweep=count)
        found.append(model.fit(*with_an_outlier(4)).inclusion_probabilities_)
    assert accepted(model, "leap") > model.n_iter_ / 10
    assert 0.1 < found[0][2] < 0.9
    assert_allclose(*found, atol=0.016)


@pytest.mark.filterwarnings("ignore::skbvs.DataWarning")
def test_every_chain_finds_the_column_that_explains_an_outlier():
    X, y = with_an_outlier(15)
    model = TwoPieceBVS(errors="student", prior="imom", random_state=0).fit(X, y)
    assert model.converged_
    assert np.ptp(model._chain_probabilities[:, 2]) < 0.1


def test_the_prior_of_a_rare_column_is_that_of_one_in_a_hundredth_of_the_rows():
    """A single row says next to nothing against its slope, so the prior shows."""
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(2000, 2)), np.eye(2000)[:, :150]]
    y = 3 * X[:, 0] > rng.logistic(size=2000)
    model = LogisticBVS(prior_scale=0.25, prior_inclusion=0.05, random_state=0).fit(
        X, y
    )
    slopes = model.chain_draws()["coef"][..., 2:]
    expected = np.sqrt(0.25 / y.var() / 0.01)
    assert slopes[slopes != 0].std() == pytest.approx(expected, rel=0.15)


def test_a_rare_column_with_a_clear_effect_is_still_found():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(4000, 3)), np.arange(4000) < 16]
    y = rng.logistic(size=4000) < X @ [1, 0, 0, 4] - 2
    model = LogisticBVS(random_state=0).fit(X, y)
    assert model.get_support(indices=True).tolist() == [0, 3]
    low, high = model.summary().loc["x3", ["low", "high"]]
    assert low < 4 < high
