"""The predicted probabilities of wide, separated classes are calibrated."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.metrics import log_loss

from skbvs import LogisticBVS
from skbvs.selection.sampler._sharpening import _best_power
from tests.selection.sampler.test_quick import markers

pytestmark = pytest.mark.filterwarnings("ignore::skbvs.DataWarning")


@pytest.mark.parametrize("power", [1.5, 3])
def test_it_finds_the_power_that_made_the_labels(power):
    rng = np.random.default_rng(0)
    logs = special.log_softmax(rng.normal(size=(3, 20_000)), axis=0)
    labels = np.argmax(power * logs + rng.gumbel(size=logs.shape), axis=0)
    assert_allclose(_best_power(logs, labels, np.ones(20_000), 0.5), power, rtol=0.04)


def test_it_never_softens():
    logs = np.log([[0.99] * 10, [0.01] * 10])
    assert _best_power(logs, np.arange(10) % 2, np.ones(10), 0.5) == 1


@pytest.mark.parametrize("n_classes", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_many_markers_are_predicted_better(n_classes):
    X, y = markers(560, 200, noise=0.4)
    y %= n_classes
    model = LogisticBVS(random_state=0).fit(X[:60], y[:60])
    sharpened = pickle.loads(pickle.dumps(model)).predict_proba(X[60:])
    model._power = 1.0
    plain = model.predict_proba(X[60:])
    assert log_loss(y[60:], sharpened) < 0.7 * log_loss(y[60:], plain)
    assert_array_equal(sharpened.argmax(axis=1), plain.argmax(axis=1))


@pytest.mark.slow
def test_a_true_sparse_model_loses_nothing():
    """Its margin is narrow, so the posterior's own probabilities are the true ones."""
    ratios = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(1060, 200))
        y = X[:, :2] @ [6, 4] > rng.logistic(size=1060)
        model = LogisticBVS(random_state=0).fit(X[:60], y[:60])
        loss = log_loss(y[60:], model.predict_proba(X[60:]))
        model._power = 1.0
        ratios.append(loss / log_loss(y[60:], model.predict_proba(X[60:])))
    assert np.mean(ratios) < 1.05


@pytest.mark.parametrize(
    ("n_features", "n_rare", "settings"),
    [(30, 20, {}), (100, 3, {}), (100, 20, {"prior_scale": 1.0})],
    ids=["more rows than features", "a class of three rows", "a fixed prior"],
)
def test_it_is_left_out(n_features, n_rare, settings):
    X, y = markers(60, n_features, noise=0.3)
    rows = (y > 0) | (np.arange(60) < 3 * n_rare)
    assert LogisticBVS(random_state=0, **settings).fit(X[rows], y[rows] > 0)._power == 1
