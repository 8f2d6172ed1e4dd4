"""The kernels against SciPy, and the posterior against enumeration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skbvs import CountBVS, LogisticBVS, SurvivalBVS
from skbvs._kernels.arrays import padded
from skbvs.selection.likelihoods._families import FAMILIES, PAPER_FAMILIES
from skbvs.selection.likelihoods._rows import make_rows
from skbvs.selection.likelihoods.rowwise._classes import binary_outcome
from skbvs.selection.likelihoods.rowwise._counts import COUNT_FAMILIES, count_outcome
from skbvs.selection.likelihoods.rowwise._times import censored_outcome
from tests.selection.likelihoods.rowwise.oracle import (
    COUNT_FORMS,
    count_parameters,
    exact_posterior,
    log_likelihoods,
    log_own_prior,
)

DELAYED = [
    f"{name}, {rows} late" for name in FAMILIES[1::2] for rows in ("some", "all")
]


@pytest.fixture(params=["bernoulli", *COUNT_FORMS, *FAMILIES, *DELAYED])
def case(request):
    """The log density and its scores, by the kernel; and the density by SciPy."""
    (family, _, late), rng = request.param.partition(", "), np.random.default_rng(0)
    weights, steering = rng.uniform(0.1, 4, (2, 37))
    steering *= weights.sum() / steering.sum()
    entries, mean, place = np.zeros(37), None, 0
    if family == "bernoulli":
        y = 1.0 * (rng.random(37) < 0.3)
        outcome = binary_outcome(y, weights)
    elif family in COUNT_FORMS:
        y = np.sort(np.append(rng.poisson(rng.exponential(3, 36)), 20_000.0))
        outcome = count_outcome(y, np.ones(37), weights, COUNT_FAMILIES)
        mean, place = np.average(y, weights=weights), COUNT_FORMS.index(family)
    else:
        y = rng.normal(size=37), np.arange(37) < 20
        entries = np.exp(y[0]) * rng.random(37) * bool(late)
        entries[::3] *= late == "all late"
        outcome = censored_outcome(
            1.0 - y[1], np.exp(y[0]), entries, weights, (family,)
        )
    kernel = outcome.families[place].likelihood(make_rows(steering, True))

    def found(linear, *parameters):
        residual = padded((outcome.guess - linear) * np.sqrt(steering))
        if family in COUNT_FORMS:
            parameters = count_parameters(family, mean, *parameters[:2])
        value, scores, _ = kernel.evaluate(residual, np.array(parameters))
        return value, scores[:37] * np.sqrt(steering)

    def expected(linear, *parameters):
        value = weights @ log_likelihoods(family, y, linear, *parameters, mean=mean)
        if (rows := entries > 0).any():
            starts = np.log(entries[rows]), np.zeros(rows.sum(), dtype=bool)
            value -= weights[rows] @ log_likelihoods(
                family, starts, linear[rows], *parameters
            )
            value -= rows.all() * np.average(y[0] - linear, weights=weights) ** 2 / 50
        # The kernels leave out the constant of the prior that all times share.
        shared = np.log(1.5 * np.sqrt(2 * np.pi)) * (family in FAMILIES)
        return value + log_own_prior(family, *parameters) + shared

    return found, expected, rng.normal(size=37)


@pytest.mark.parametrize("spread", [0.1, 5])
@pytest.mark.parametrize("parameters", [(0.05, 0.4, 2.5), (3.0, -1.0, 200.0)])
def test_the_density_is_scipys(case, spread, parameters):
    found, expected, linear = case
    arguments = spread * linear, *parameters
    assert found(*arguments)[0] == pytest.approx(expected(*arguments), rel=1e-8)


def test_scores_match_finite_differences(case):
    found, expected, linear = case
    parameters = 0.7, 0.4, 3.5
    differences = [
        (expected(linear + step, *parameters) - expected(linear - step, *parameters))
        / 2e-5
        for step in 1e-5 * np.eye(37)
    ]
    assert_allclose(found(linear, *parameters)[1], differences, rtol=1e-5, atol=1e-4)


def simulate(kind, rng):
    """Effects so weak, and columns so alike, that most probabilities are in doubt."""
    X = 3 + rng.normal(size=(80, 3)) + rng.normal(size=(80, 1))
    signal = (X - 3) @ [0.25, -0.2, 0]
    if kind is LogisticBVS:
        return X, 1.0 * (2.5 * signal - 0.7 > rng.logistic(size=80)), {}
    if kind is CountBVS:
        exposure = rng.uniform(0.3, 3, 80)
        mean = exposure * np.exp(0.6 * signal) * rng.gamma(6, 1 / 6, 80)
        return X, rng.poisson(mean), {"exposure": exposure}
    time, limit = np.exp(1.3 * signal + rng.logistic(size=80) / 2), rng.gamma(2, 1, 80)
    return X, pd.DataFrame({"time": np.minimum(time, limit), "event": time < limit}), {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "families"),
    [
        (LogisticBVS, ["bernoulli"]),
        (CountBVS, COUNT_FORMS[:2]),
        (SurvivalBVS, PAPER_FAMILIES),
    ],
)
@pytest.mark.parametrize(
    ("prior", "weighted"),
    [("auto", False), ("auto", True), ("imom", False), ("zellner", True)],
)
def test_the_posterior_matches_enumeration(kind, families, prior, weighted):
    rng = np.random.default_rng(0)
    X, y, more = simulate(kind, rng)
    weights = rng.uniform(0.2, 1.8, 80) if weighted else np.ones(80)
    inclusion, shares, slopes = exact_posterior(X, y, families, prior, weights, **more)
    assert np.abs(inclusion - 0.5).min() < 0.45

    model = kind(prior=prior, weight_type="frequency", tol=0.008, random_state=0)
    if kind is CountBVS:
        model.set_params(errors=families)
    model.fit(X, y, weights, **more)
    assert_allclose(model.inclusion_probabilities_, inclusion, atol=0.03)
    assert_allclose(np.ravel(model.coef_), slopes, atol=0.03)
    if kind is not LogisticBVS:
        found = [model.error_probabilities_[name] for name in families]
        assert_allclose(found, shares, atol=0.03)


@pytest.mark.slow
def test_all_the_families_of_counts_match_enumeration():
    X, y, more = simulate(CountBVS, np.random.default_rng(1))
    inclusion, shares, slopes = exact_posterior(
        X[:, :2], y, COUNT_FORMS, "auto", np.ones(80), **more
    )
    assert np.sum(shares > 0.05) >= 4
    model = CountBVS(tol=0.008, random_state=0).fit(X[:, :2], y, **more)
    assert_allclose(model.inclusion_probabilities_, inclusion, atol=0.03)
    assert_allclose(model.coef_, slopes, atol=0.03)
    merged = np.bincount([0, 1, 2, 2, 3], shares)
    assert_allclose(list(model.error_probabilities_.values()), merged, atol=0.03)
