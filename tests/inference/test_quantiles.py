"""The tabulated quantiles of a new observation, against the exact mixture's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, stats

from skbvs import (
    CountBVS,
    EPRegressor,
    SpikeSlabQuantileRegressor,
    SurvivalBVS,
    TwoPieceBVS,
)
from skbvs._inference._mixture import tabulated_quantiles
from skbvs._inference.empirical import EmpiricalNoise, residual_knots
from skbvs._inference.predictive import MixtureQuantiles
from skbvs._inference.products import DrawnCoefficients
from skbvs.selection.estimators._count_predictions import CountNoise
from skbvs.selection.estimators._count_quantiles import CountQuantiles
from skbvs.selection.likelihoods._noise import TwoPieceNoise
from tests.inference.oracle import exact_quantiles, hard_rows, relative_errors

pytestmark = [
    pytest.mark.filterwarnings("ignore::skbvs.DataWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]

LEVELS = np.array([0.001, 0.05, 0.25, 0.5, 0.75, 0.95, 0.999])
CASES = {
    "spread": (TwoPieceBVS, {}),
    "student": (TwoPieceBVS, {"errors": ["twopiece_student", "twopiece_laplace"]}),
    "curves": (TwoPieceBVS, {"curves": True, "max_iter": 40}),
    "clusters": (TwoPieceBVS, {"clusters": 3, "max_iter": 40}),
    "counts": (CountBVS, {"max_iter": 40}),
    "heavy counts": (CountBVS, {"errors": "heavy_tailed", "max_iter": 40}),
    "times": (SurvivalBVS, {}),
    "exponential power": (EPRegressor, {"integration": "laplace"}),
    "quantile": (SpikeSlabQuantileRegressor, {"quantile": 0.2}),
}


@pytest.mark.parametrize("n_rows", [12, 150])
@pytest.mark.parametrize("case", CASES)
def test_hard_rows_are_within_a_hundredth_of_the_width(case, n_rows):
    rng, (kind, options) = np.random.default_rng(0), CASES[case]
    X = np.c_[rng.normal(size=(n_rows, 3)), np.arange(n_rows) % 4]
    y = X[:, 0] + X[:, 3] / 2 + np.exp(X[:, 1] / 2) * rng.exponential(size=n_rows) / 2
    if kind is CountBVS:
        y = rng.poisson(np.exp(2 + y / 2)) * (rng.random(n_rows) < 0.8)
    elif kind is SurvivalBVS:
        y = pd.DataFrame({"time": np.exp(y), "event": rng.random(n_rows) < 0.8})
    model = kind(random_state=0, **options).fit(X, y)
    new = hard_rows(X[:12])
    new[0, 3] = 4  # a new cluster
    found = model.predict_quantiles(new, LEVELS)
    exact = exact_quantiles(model, new, LEVELS)
    assert relative_errors(model, found, exact).max() < 0.01
    assert (np.diff(found) >= 0).all()
    assert_allclose(model.predict_quantiles(new[4:7], LEVELS), found[4:7], rtol=1e-7)


@pytest.mark.parametrize("spread", [0, 0.2, 3])
def test_tables_settle_scipys_mixture_without_help(spread):
    rng = np.random.default_rng(0)
    locations = spread * rng.normal(size=(1, 1003))
    scale, df = np.exp(0.1 * rng.normal(size=1003)), rng.uniform(3, 9, 1003)
    noise = TwoPieceNoise(np.full(1003, "student"), np.zeros(1003), df)
    (found,) = tabulated_quantiles(
        locations, scale, noise.tables(1003), LEVELS, stats.t.ppf(LEVELS, 5)
    )

    def excess(x, level):
        return stats.t.cdf(x, df, locations, scale).mean() - level

    expected = [optimize.brentq(excess, -99, 99, args=(level,)) for level in LEVELS]
    assert_allclose(found, expected, rtol=3e-3, atol=3e-3)


@pytest.mark.parametrize("residual", ["tied", "outlier", "rounded"])
def test_awkward_residuals_keep_their_quantiles(residual):
    rng = np.random.default_rng(0)
    errors = rng.normal(size=80)
    errors = {
        "tied": errors * (errors > 1),
        "outlier": np.append(errors, 1e7),
        "rounded": errors.round(),
    }[residual]
    noise = EmpiricalNoise(residual_knots(errors, np.ones(len(errors))))
    locations = np.outer([1e-3, 0.03, 0.3], rng.normal(size=500))
    found, exact = (
        MixtureQuantiles(noise, np.ones(500), LEVELS, exact)(locations, np.ones(500))
        for exact in (False, True)
    )
    assert relative_errors(None, found, exact).max() < 0.01


@pytest.mark.parametrize(
    "parameters",
    [(0, 0, 0, 0), (0.02, 0, 0, 0), (3, 0, 0, 0), (0.3, 0.4, 0, 0), (0.3, 0, 0, 5)],
    ids=str,
)
def test_counts_are_scipys_but_for_near_ties(parameters):
    rng = np.random.default_rng(0)
    noise = CountNoise(*np.outer(parameters, rng.uniform(0.8, 1.2, 301)))
    logs = np.linspace(-3, 9, 25)[:, None] + 0.1 * rng.normal(size=301)
    found = CountQuantiles(noise, LEVELS)(logs)

    def cdf(counts):
        odds = noise.zero_odds(np.exp(logs))
        means, size = np.exp(logs) * (1 + odds), 1 / np.maximum(noise.dispersion, 1e-11)
        below = stats.nbinom.cdf(counts.T[..., None], size, size / (size + means))
        return np.mean((odds * (counts.T[..., None] >= 0) + below) / (1 + odds), -1).T

    slack = np.where(found <= 40, 1e-7, 0.02) * np.minimum(LEVELS, 1 - LEVELS)
    assert (cdf(found) >= LEVELS - slack).all()
    assert (cdf(found - 1) < LEVELS + slack).all()


def test_products_are_those_of_dense_coefficients():
    rng = np.random.default_rng(0)
    shares = [0, 0.02, 1, 0.05, 0.5, 0, 0.03, 1]
    coef = rng.normal(size=(200, 8)) * (rng.random((200, 8)) < shares)
    X = rng.normal(size=(7, 8))
    products = DrawnCoefficients(sparse.csr_array(coef), 5).times(X[:, :5], X[:, 5:])
    assert_allclose(products, X @ coef.T, atol=1e-12)


def test_levels_beyond_the_tables_are_exact():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 2))
    model = TwoPieceBVS(random_state=0).fit(X, X[:, 0] + rng.normal(size=50))
    levels = [1e-12, 1 - 1e-6]
    assert_array_equal(
        model.predict_quantiles(X[:3], levels), exact_quantiles(model, X[:3], levels)
    )
