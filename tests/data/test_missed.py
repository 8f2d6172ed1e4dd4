"""The warning that a fit misses an effect on the mean of y."""

import numpy as np
import pytest

from skbvs import EPRegressor, TwoPieceBVS
from skbvs.datasets import make_twopiece_regression
from tests.estimators import fit_and_record

RNG = np.random.default_rng(0)
X = RNG.normal(size=(1500, 3))
BOUNDED = RNG.random(1500) ** np.exp(0.4 * X[:, 0])
POSITIVE = np.exp(0.4 * X[:, 0]) * RNG.exponential(size=1500)


def warns(kind, X, y, **settings):
    messages = fit_and_record(kind, X, y, **settings)[1]
    return any("misses most of the effect of columns 'x0' on" in m for m in messages)


def test_flat_errors_that_span_the_range_of_y_are_reported():
    assert warns(EPRegressor, X, BOUNDED)


@pytest.mark.parametrize(
    "settings", [{"prior": "imom"}, {"errors": "twopiece_laplace"}]
)
def test_skewed_errors_with_their_mode_at_a_bound_are_reported(settings):
    assert warns(TwoPieceBVS, X, POSITIVE, **settings)


@pytest.mark.parametrize("settings", [{}, {"errors": "normal"}, {"quantile": 0.02}])
def test_a_fit_that_finds_the_mean_or_does_not_seek_it_is_not_reported(settings):
    assert not warns(TwoPieceBVS, X, POSITIVE, **settings)


@pytest.mark.parametrize("seed", range(5))
def test_a_true_model_is_not_reported(seed):
    features, y = make_twopiece_regression(300, 20, random_state=seed)
    assert not fit_and_record(TwoPieceBVS, features, y, prior="imom")[1]
