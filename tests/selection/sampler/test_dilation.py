"""A default run finds the size of a linear predictor that the data hardly bound."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skbvs import CoxBVS, LogisticBVS, OrdinalBVS
from tests.selection.model.test_cluster_posterior import SIZES, exact

N_ROWS = 200
X = stats.zscore(np.random.default_rng(0).normal(size=(N_ROWS, 1)))
SLOPES = np.geomspace(1, 3000, 300)


def mean_slope(log_likelihoods, unit):
    """Integrate over SLOPES, and over the default prior's variance."""
    g = np.geomspace(9 / N_ROWS, 1e7, 400)[:, None]
    logs = stats.norm.logpdf(np.log(g / 0.133), scale=1.5)
    logs = logs + stats.norm.logpdf(SLOPES, scale=np.sqrt(g * unit))
    logs = special.logsumexp(logs, axis=0) + np.log(SLOPES) + log_likelihoods
    return special.softmax(logs) @ SLOPES


def slopes(kind, y):
    return [kind(random_state=seed).fit(X, y).coef_.item() for seed in range(4)]


def test_separated_classes_match_quadrature():
    y = X[:, 0] > 0.7
    cuts = np.linspace(-0.3, 1.7, 400)[:, None]
    margins = np.where(y, 1, -1) * (X[:, 0] - cuts)
    logs = [special.logsumexp(special.log_expit(b * margins).sum(1)) for b in SLOPES]
    expected = mean_slope(logs + np.log(SLOPES), 1 / y.var())
    assert_allclose(slopes(LogisticBVS, y), expected, rtol=0.1)


def test_separated_grades_match_quadrature():
    y = np.digitize(X[:, 0], [-0.5, 0.5])
    cuts = np.linspace(-0.45, 0.45, 61)
    low, high = cuts[:, None, None] - 0.5, cuts[:, None] + 0.5
    logs = []
    for b in SLOPES:
        first, second = b * (X[:, 0] - low), b * (X[:, 0] - high)
        rows = special.log_expit(-first) * (y == 0) + special.log_expit(first) * (
            y == 1
        )
        rows = rows + special.log_expit(np.where(y == 2, second, -second)) * (y > 0)
        width = (first - second)[..., 0]
        middle = np.sum(y == 1) * np.log(-np.expm1(-width))
        logs.append(special.logsumexp(rows.sum(axis=2) + middle - width / 10))
    unit = 3 / (1 - np.sum((np.bincount(y) / N_ROWS) ** 3))
    expected = mean_slope(logs + 2 * np.log(SLOPES), unit)
    assert_allclose(slopes(OrdinalBVS, y), expected, rtol=0.1)


def test_nearly_ordered_times_match_quadrature():
    time = np.exp(0.02 * np.random.default_rng(1).normal(size=N_ROWS) - X[:, 0])
    linear = SLOPES[:, None] * X[np.argsort(-time), 0]
    logs = np.sum(linear - np.logaddexp.accumulate(linear, axis=1), axis=1)
    y = pd.DataFrame({"time": time, "event": True})
    assert_allclose(slopes(CoxBVS, y), mean_slope(logs, 1), rtol=0.03)


@pytest.mark.parametrize("seed", range(2))
def test_the_scale_of_nearly_pure_clusters_matches_quadrature(seed):
    n = np.reshape(SIZES, (-1, 1, 1))
    k = n * (np.arange(len(n)) % 2)[:, None, None]
    k[-1] -= 1
    y = np.concatenate([np.arange(b) < a for a, b in zip(k.flat, SIZES, strict=True)])
    expected = exact(lambda eta: k * eta - n * np.logaddexp(0, eta), 1 / y.var())
    labels = np.arange(len(SIZES)).repeat(SIZES)[:, None]
    model = LogisticBVS(clusters=0, random_state=seed).fit(labels, y)
    assert np.log(model.cluster_scale_) == pytest.approx(expected[0][1], abs=0.15)
