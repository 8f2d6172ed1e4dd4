"""Effects of the difference of correlated columns, among hundreds of others."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skbvs import SpikeSlabQuantileRegressor, TwoPieceBVS
from skbvs._mcmc.differences import find_suppressors
from tests.selection.estimators.simulations import KINDS, of_kind


def simulate(seed, noise=0.1):
    """Return X, and the standardised difference of its columns 0 and 1."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(400, 300))
    difference = X[:, 1].copy()
    X[:, 1] = X[:, 0] + noise * difference
    return X, difference, rng


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("settings", [{}, {"errors": "laplace"}, {"prior": "imom"}])
def test_a_difference_is_found_in_the_mean(settings, seed):
    X, difference, rng = simulate(seed)
    y = difference + rng.laplace(size=len(X))
    model = TwoPieceBVS(random_state=seed, **settings).fit(X, y)
    assert model.converged_
    assert model.inclusion_probabilities_[:2].min() > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_a_difference_is_found_in_the_spread(seed):
    X, difference, rng = simulate(seed)
    y = X[:, 2] + np.exp(difference / 2) * rng.normal(size=len(X))
    model = TwoPieceBVS(random_state=seed).fit(X, y)
    assert model.spread_probabilities_[:2].min() > 0.8


@pytest.mark.parametrize("kind", ["classes", "grades", "hazards", "extra zeros"])
def test_a_difference_is_found_for_other_outcomes(kind):
    X, difference, rng = simulate(0)
    model = KINDS[kind](random_state=0).fit(X, of_kind(kind, difference, rng))
    assert model.inclusion_probabilities_[:2].min() > 0.9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("quantile", [0.5, 0.8])
def test_a_difference_is_found_in_a_quantile(quantile, seed):
    X, difference, rng = simulate(seed)
    model = SpikeSlabQuantileRegressor(quantile=quantile, random_state=seed)
    model.fit(X, difference + rng.normal(size=len(X)))
    assert model.converged_
    assert model.inclusion_probabilities_[:2].min() > 0.9


def simulate_total(n_columns, seed=0):
    """Return X, and the standardised excess of column 4 over the total before it."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(600, n_columns))
    excess = X[:, 4].copy()
    X[:, 4] = X[:, :4].sum(axis=1) + 0.1 * excess
    return X, excess, rng


@pytest.mark.parametrize("n_columns", [20, 200])
@pytest.mark.parametrize("settings", [{}, {"errors": "laplace"}, {"prior": "imom"}])
def test_the_difference_of_a_total_and_its_parts_is_found(settings, n_columns):
    X, excess, rng = simulate_total(n_columns)
    model = TwoPieceBVS(random_state=0, **settings)
    model.fit(X, excess + rng.laplace(size=len(X)))
    assert model.inclusion_probabilities_[:5].min() > 0.9


@pytest.mark.parametrize("kind", ["grades", "hazards", "extra zeros"])
def test_such_a_difference_is_found_for_other_outcomes(kind):
    X, excess, rng = simulate_total(100)
    model = KINDS[kind](random_state=0).fit(X, of_kind(kind, excess, rng))
    assert model.inclusion_probabilities_[:5].min() > 0.9


@pytest.mark.parametrize("kind", ["classes", "quantile"])
def test_chains_that_miss_such_a_difference_disagree_with_the_others(kind):
    X, excess, rng = simulate_total(100)
    if kind == "quantile":
        model, y = SpikeSlabQuantileRegressor(), excess + rng.laplace(size=len(X))
    else:
        model, y = KINDS[kind](), of_kind(kind, excess, rng)
    with pytest.warns(ConvergenceWarning):
        model.set_params(max_iter=500, random_state=0).fit(X, y)
    assert model.inclusion_probabilities_[:5].min() > 0.4


def test_suppressors_are_those_of_least_squares():
    X, excess, rng = simulate_total(10)
    y = excess + X[:, 9] + rng.normal(size=len(X))
    assert [*find_suppressors(X.T @ X, X.T @ y, y @ y, len(X))] == [0, 1, 2, 3, 4, 9]
    y -= excess
    assert not len(find_suppressors(X.T @ X, X.T @ y, y @ y, len(X)))
    assert not len(find_suppressors(-X.T @ X, X.T @ y, y @ y, len(X)))


@pytest.mark.filterwarnings("ignore::skbvs.DataWarning")
@pytest.mark.parametrize("prior", ["auto", "zellner"])
def test_no_column_need_vary(prior):
    model = TwoPieceBVS(prior=prior, search="mcmc", random_state=0)
    assert not model.fit(np.ones((9, 2)), np.arange(9.0)).get_support().any()
