"""The probabilities of factors and groups, against sums over all the models."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skbvs import LogisticBVS, TwoPieceBVS
from tests.data.encoding.tables import raw_table
from tests.estimators import OUTCOMES, each
from tests.selection.model.oracle import log_marginal_likelihoods
from tests.selection.oracle import log_size_prior
from tests.simulations import (
    autocorrelation_time,
    doubtful_feature,
    missing_cause_rates,
)

N_ROWS = 100


def exact_probabilities(roots, y):
    models = np.array(list(product([0, 1], repeat=len(roots))))
    sizes = models.sum(axis=1)
    logs = log_size_prior(sizes, len(roots))
    return special.softmax(logs + log_marginal_likelihoods(roots, y, models)) @ models


def sampled_probabilities(X, y, **settings):
    model = TwoPieceBVS(errors="normal", spread=False, tol=0.003, random_state=0)
    return model.set_params(**settings).fit(X, y).inclusion_probabilities_


@pytest.mark.parametrize("seed", range(4))
def test_factors_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=N_ROWS)
    few = np.digitize(x + rng.normal(size=N_ROWS), [-1, 0.3])
    many, grade = rng.permutation(N_ROWS) % 12, rng.permutation(N_ROWS) % 5
    two = (many < 4).astype(int)  # It is nested in another factor.
    y = (
        0.15 * x
        + 0.2 * few
        + 0.35 * np.sin(many)
        + 0.15 * grade
        + rng.normal(size=N_ROWS)
    )
    X = pd.DataFrame({"x": x, "few": few, "many": many, "two": two, "grade": grade})
    X["grade"] = pd.Categorical(grade, ordered=True)
    roots = [x[:, None], np.eye(3)[few], np.eye(12)[many], np.eye(2)[two]]
    exact = exact_probabilities([*roots, np.tri(5)[grade]], y)
    assert np.sum((exact > 0.1) & (exact < 0.9)) >= 2
    found = sampled_probabilities(X, y, categorical_features=["few", "many", "two"])
    assert_allclose(found, exact, atol=0.01)


@pytest.mark.parametrize("seed", range(2))
def test_feature_groups_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(N_ROWS, 24)) + 0.7 * rng.normal(size=(N_ROWS, 1))
    y = 0.15 * X[:, 0] + 0.2 * X[:, 1] + 0.15 * X[:, 10] + rng.normal(size=N_ROWS)
    exact = exact_probabilities(np.hsplit(stats.zscore(X), [1, 4]), y)
    assert np.sum((exact > 0.1) & (exact < 0.9)) >= 2
    groups = np.repeat([0, 1, 2], [1, 3, 20])
    found = sampled_probabilities(X, y, feature_groups=groups)
    assert_allclose(found, exact[groups], atol=0.01)


def test_a_named_prior_enumerates_factors_and_indicators():
    X, y = raw_table(60)
    y = y + 1.5 * np.random.default_rng(1).normal(size=60)
    sampled, enumerated = (
        TwoPieceBVS(prior="zellner", errors="normal", search=search, tol=0.004)
        .set_params(random_state=0)
        .fit(X, y)
        .summary()
        .inclusion_probability
        for search in ("mcmc", "enumerate")
    )
    assert_allclose(sampled, enumerated, atol=0.02)


@pytest.mark.parametrize("option", ["feature_groups", "feature_parents"])
def test_groups_and_parents_keep_the_background(option):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1150, 300))
    y = X @ rng.normal(size=300) / 8 + rng.normal(size=1150)
    value = np.arange(300) // 2 if option == "feature_groups" else {1: 0}
    plain, changed = (
        TwoPieceBVS(random_state=0, **settings).fit(X[:150], y[:150])
        for settings in ({}, {option: value})
    )
    skill = plain.score(X[150:], y[150:])
    assert skill > 0.2
    assert changed.score(X[150:], y[150:]) == pytest.approx(skill, abs=0.03)


def test_the_sandwich_leaves_rare_levels_to_their_prior():
    rng = np.random.default_rng(0)
    codes, x = np.r_[np.arange(30), rng.choice(5, 370)], rng.normal(size=400)
    y = rng.normal(0, 0.5, 30)[codes] + x + rng.normal(size=400) * np.exp(0.6 * x)
    X = pd.DataFrame({"x": x, "site": pd.Categorical(codes)})
    narrow, wide = (
        TwoPieceBVS(sandwich=sandwich, spread=False, random_state=0)
        .fit(X, y)
        .summary()
        .eval("high - low")
        for sandwich in (False, True)
    )
    assert wide["x"] > 1.2 * narrow["x"]
    assert np.median((wide / narrow)[6:]) < 1.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@each([TwoPieceBVS, LogisticBVS])
def test_a_factor_of_fifty_levels_mixes_nearly_as_a_line_does(kind):
    line, factor = (
        autocorrelation_time(kind, *doubtful_feature(kind, n_levels, 0))
        for n_levels in (0, 50)
    )
    assert factor < 5 * line


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skbvs.DataWarning")
@each([TwoPieceBVS, *OUTCOMES])
@pytest.mark.parametrize("at_random", [False, True])
def test_the_neighbor_of_an_incomplete_cause_stays_out(kind, at_random):
    selected, covered = missing_cause_rates(kind, at_random, 100)
    assert selected <= 0.1
    assert covered >= 0.88
