"""Effects of the difference of two correlated columns, among hundreds of others."""

import numpy as np
import pytest

from skbvs import SpikeSlabQuantileRegressor, TwoPieceBVS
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


@pytest.mark.filterwarnings("ignore::skbvs.DataWarning")
@pytest.mark.parametrize("prior", ["auto", "zellner"])
def test_no_column_need_vary(prior):
    model = TwoPieceBVS(prior=prior, search="mcmc", random_state=0)
    assert not model.fit(np.ones((9, 2)), np.arange(9.0)).get_support().any()
