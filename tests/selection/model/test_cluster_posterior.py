"""The posterior of the clusters' scale and intercepts, against quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skbvs import CountBVS, LogisticBVS
from skbvs.selection._tuning import RunLength
from tests.simulations import clustered

pytestmark = pytest.mark.slow

SIZES = np.array([1, 2, 3, 5, 8, 8, 12, 20])
LEVELS = [0.1, 0.5, 0.9]


def exact(log_likelihood, unit):
    """Quantiles of the log scale, and the mean of each cluster's linear predictor.

    `log_likelihood` has a row for each cluster, at the linear predictors it is given.
    """
    log_scales = np.linspace(-6, 7, 131)
    normals = special.ndtri((np.arange(400) + 0.5) / 400)
    masses, means = [], []
    for scale in np.exp(log_scales):
        intercepts = np.linspace(-4, 4, 81) * (1 + scale)
        linear = intercepts[:, None] + scale * normals
        logs = log_likelihood(linear)
        joint = special.logsumexp(logs, axis=2).sum(axis=0)
        prior = stats.t.logpdf(scale, 2, scale=np.sqrt(unit / 2)) + np.log(scale)
        masses.append(special.logsumexp(joint) + np.log(1 + scale) + prior)
        within = np.sum(special.softmax(logs, axis=2) * linear, axis=2)
        means.append(within @ special.softmax(joint))
    masses = special.softmax(masses)
    below = np.cumsum(masses) - masses / 2
    return np.interp(LEVELS, below, log_scales), masses @ means


def sampled(model, y):
    """From a long run, so that the tails are precise."""
    model._tuning = model._tuning._replace(ample=RunLength(40_000, np.inf))
    X = np.arange(len(SIZES)).repeat(SIZES)[:, None]
    model.set_params(clusters=0, random_state=0).fit(X, y)
    quantiles = np.log(np.quantile(model._draws["_cluster_scales"], LEVELS))
    return quantiles, model.intercept_ + model._clusters.means


@pytest.mark.parametrize(
    "successes",
    [[1, 1, 1, 3, 4, 3, 7, 9], [0, 2, 0, 4, 1, 7, 3, 15], [1, 0, 3, 0, 8, 0, 11, 1]],
    ids=["alike", "different", "nearly separated"],
)
def test_classes_match_quadrature(successes):
    k, n = np.reshape([successes, SIZES], (2, -1, 1, 1))
    y = np.concatenate(
        [np.arange(n) < k for k, n in zip(successes, SIZES, strict=True)]
    )
    expected = exact(lambda eta: k * eta - n * np.logaddexp(0, eta), 1 / y.var())
    found = sampled(LogisticBVS(), y)
    assert_allclose(found[0], expected[0], atol=0.15)
    assert_allclose(found[1], expected[1], atol=0.1, rtol=0.1)


def test_forced_slopes_do_not_inflate_the_scale_of_classes():
    found = []
    for seed in range(16):
        X, y = clustered(LogisticBVS, seed, 100, 4, scale=2 / 1.7)
        noise = np.random.default_rng([seed, 1]).normal(size=(400, 10))
        model = LogisticBVS(clusters=16, always_include=range(16), random_state=0)
        found += [*model.fit(np.c_[noise, X], y).cluster_scale_]
    assert np.mean(found) == pytest.approx(2, abs=0.25)


def test_counts_match_quadrature():
    rng = np.random.default_rng(0)
    y = rng.poisson(np.exp(rng.normal(size=len(SIZES)) / 1.5).repeat(SIZES))
    k = np.add.reduceat(y, SIZES.cumsum() - SIZES)[:, None, None]
    n = SIZES[:, None, None]
    expected = exact(lambda eta: k * eta - n * np.exp(eta.clip(max=50)), 1 / y.mean())
    found = sampled(CountBVS(errors="poisson"), y)
    assert_allclose(found[0], expected[0], atol=0.15)
    assert_allclose(found[1], expected[1], atol=0.05)
