"""The kernels of grades, several classes and Cox's model, against slow formulas."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skbvs import CoxBVS, LogisticBVS
from skbvs._kernels.arrays import padded
from skbvs.selection.likelihoods._rows import make_rows
from skbvs.selection.likelihoods.rowwise._classes import (
    multiclass_outcome,
    ordinal_outcome,
)
from skbvs.selection.likelihoods.rowwise._times import cox_outcome
from skbvs.selection.model._stack import Stack
from tests.selection.estimators.simulations import sparse_truth

N_ROWS = 37
RNG = np.random.default_rng(0)
WEIGHTS = RNG.integers(1, 4, N_ROWS) * 1.0
GRADES = np.sort(np.arange(N_ROWS) % 5) * 1.0


def evaluator(outcome):
    """From a linear predictor and the parameters to the log density and its scores."""
    steering = np.random.default_rng(1).uniform(0.1, 4, len(outcome.guess))
    kernel = outcome.families[0].likelihood(make_rows(steering, True))

    def evaluate(linear, parameters=(0.0, 0.0, 0.0)):
        residual = padded((outcome.guess - linear) * np.sqrt(steering))
        value, scores, _ = kernel.evaluate(residual, np.array(parameters))
        return value, scores[: len(linear)] * np.sqrt(steering), kernel.shape_scores()

    return evaluate, steering


def gradient(function, point):
    steps = 1e-5 * np.eye(len(point))
    return np.array([function(point + s) - function(point - s) for s in steps]) / 2e-5


def assert_matches(evaluate, expected, linear):
    value, scores, _ = evaluate(linear)
    assert value == pytest.approx(expected(linear), rel=1e-9)
    assert_allclose(scores, gradient(expected, linear), atol=1e-5)


@pytest.mark.parametrize("spread", [0.3, 4])
def test_grades(spread):
    outcome = ordinal_outcome(GRADES, WEIGHTS)
    (evaluate, _), family = evaluator(outcome), outcome.families[0]
    linear, shapes = spread * np.sin(np.arange(N_ROWS)), np.log([0.01, 1, 3])

    def thresholds(shapes):
        values = np.append(0, np.exp(shapes).cumsum())
        return values - family.anchors @ values

    def expected(linear, shapes=shapes):
        bounds = np.r_[-np.inf, thresholds(shapes), np.inf]
        masses = np.diff(special.expit(bounds - linear[:, None]))
        prior = np.sum(shapes / 3 - np.exp(shapes) / 10)
        return WEIGHTS @ np.log(masses[range(N_ROWS), GRADES.astype(int)]) + prior

    assert_matches(lambda x: evaluate(x, thresholds(shapes)), expected, linear)
    assert_allclose(
        evaluate(linear, thresholds(shapes))[2] / family.errors,
        gradient(lambda shapes: expected(linear, shapes), shapes),
        rtol=1e-6,
    )


@pytest.mark.parametrize("spread", [0.3, 30])
def test_several_classes(spread):
    def expected(linear):
        logs = special.log_softmax(linear.reshape(5, -1), axis=0)
        return WEIGHTS @ logs[GRADES.astype(int), range(N_ROWS)]

    evaluate, _ = evaluator(multiclass_outcome(GRADES, WEIGHTS))
    assert_matches(evaluate, expected, spread * np.sin(np.arange(5 * N_ROWS)))


def test_the_stacked_products_are_the_curvature():
    stack = Stack(multiclass_outcome(GRADES, WEIGHTS).contrasts, True)
    X, chances = RNG.normal(size=(2, N_ROWS)), RNG.dirichlet(np.ones(5), N_ROWS)
    columns = stack.columns(stack.factors(X, make_rows(chances.T.ravel(), False)))
    expected = sum(
        np.kron(
            np.outer(x, x),
            stack.contrasts.T @ (np.diag(p) - np.outer(p, p)) @ stack.contrasts,
        )
        for x, p in zip(np.c_[X.T, np.ones(N_ROWS)], chances, strict=True)
    )
    assert_allclose(columns @ columns.T, expected, atol=1e-10)


def test_factored_products_give_the_chain_of_dense_ones(monkeypatch):
    X, y, _ = sparse_truth("classes", 0, 101, 6)
    model = LogisticBVS(always_include=range(4), max_iter=4, tol=1, random_state=0)
    factored = model.fit(X, y).coef_
    monkeypatch.setattr(
        "skbvs.selection.model._problem.Problem.__getattribute__", dense
    )
    assert_allclose(model.fit(X, y).coef_, factored, atol=1e-6)


def dense(problem, name):
    return None if name == "factors" else object.__getattribute__(problem, name)


def efron(y, weights, linear):
    """With each row repeated. `linear` may have a row for each of many points."""
    rows, total = np.arange(len(y)).repeat(weights.astype(int)), 0
    (entry, time, event), linear = y.to_numpy(float)[rows].T, linear[..., rows]
    for t in np.unique(time[event > 0]):
        dying, at_risk = (time == t) & (event > 0), (entry < t) & (t <= time)
        own, every = (np.exp(linear[..., k]).sum(axis=-1) for k in (dying, at_risk))
        total += linear[..., dying].sum(axis=-1)
        total -= sum(np.log(every - own * k / dying.sum()) for k in range(dying.sum()))
    return total


def times(rng, linear, tied, delayed):
    time = rng.exponential(np.exp(-linear))
    time = np.ceil(3 * time) if tied else time
    entry = delayed * time * rng.random(len(time)) * (rng.random(len(time)) < 0.7)
    entry = np.floor(entry) if tied else entry
    return pd.DataFrame(
        {"entry": entry, "time": time, "event": np.arange(len(time)) < 25}
    )


@pytest.mark.parametrize(("tied", "delayed", "weighted"), product([0, 1], repeat=3))
def test_the_partial_likelihood(tied, delayed, weighted):
    y = times(np.random.default_rng(0), np.zeros(N_ROWS), tied, delayed)
    weights = WEIGHTS**weighted
    entry, time, event = y.to_numpy(float).T
    evaluate, steering = evaluator(cox_outcome(1 - event, time, entry, weights))

    def expected(linear):
        level = np.average(linear, weights=steering)
        return efron(y, weights, linear) - weights @ event * level**2 / 2

    assert_matches(evaluate, expected, 2 * np.sin(np.arange(N_ROWS)))


@pytest.mark.parametrize(("tied", "delayed"), [(0, 0), (1, 1)])
def test_coxs_posterior_matches_quadrature(tied, delayed):
    rng = np.random.default_rng(2)
    X = stats.zscore(
        rng.normal(size=(N_ROWS, 2)) + rng.normal(size=(N_ROWS, 1)), ddof=1
    )
    y, grid = times(rng, 0.35 * X[:, 0], tied, delayed), np.linspace(-2.5, 2.5, 101)
    # Each slope is zero with probability 1/2, in a last cell of its own.
    prior = stats.norm.pdf(grid, scale=np.sqrt(0.3 * N_ROWS / 25)) * np.ptp(grid) / 100
    prior, grid = np.append(prior, 1), np.append(grid, 0)
    slopes = np.array([*product(grid, grid)])
    logs = efron(y, np.ones(N_ROWS), slopes @ X.T) + np.log(np.kron(prior, prior))
    masses = special.softmax(logs)
    table = masses.reshape(102, 102)

    model = CoxBVS(prior_scale=0.3, prior_inclusion=0.5, tol=0.004, random_state=0)
    inclusion = [table[:-1].sum(), table[:, :-1].sum()]
    assert 0.1 < min(inclusion) < 0.9
    assert_allclose(model.fit(X, y).inclusion_probabilities_, inclusion, atol=0.015)
    assert_allclose(model.coef_, masses @ slopes, atol=0.02)
    variances = masses @ (slopes - masses @ slopes) ** 2
    assert_allclose(model.sample_posterior(4000, 0).var(), variances, rtol=0.12)
