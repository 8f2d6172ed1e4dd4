"""Each family's kernel against SciPy's densities, and against finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbvs.selection.likelihoods._families import FAMILIES
from tests.selection.oracle import Oracle, kernel_problem

RNG = np.random.default_rng(0)
X, Y = np.empty((37, 0)), RNG.standard_t(2, 37)


@pytest.fixture(params=[None, RNG.uniform(0.1, 4, 37)], ids=["plain", "weighted"])
def case(request, errors):
    oracle = Oracle(X, Y, errors, "mom", weights=request.param)
    problem = kernel_problem(X, Y, request.param, errors=errors, prior="mom")
    (likelihood,) = problem.likelihoods()

    def evaluate(residual=problem.y, scale=0.7, df=3.5):
        return likelihood.evaluate(residual, np.array([scale, 0.4, df]))

    return oracle, problem.y, evaluate


@pytest.mark.parametrize("errors", FAMILIES)
@pytest.mark.parametrize("scale", [1e-6, 0.7, 1e5])
@pytest.mark.parametrize("df", [2.001, 300])
def test_the_density_is_scipys(case, scale, df):
    oracle, _, evaluate = case
    shapes = [0.4] * oracle.free + [np.log(df - 2)] * oracle.student
    expected = oracle.log_density([np.log(scale), *shapes, 0])[0]
    if expected == -np.inf:  # SciPy takes the logarithm of Laplace's density.
        assert evaluate(scale=scale, df=df)[0] < -1e6
    else:
        assert evaluate(scale=scale, df=df)[0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("errors", FAMILIES)
def test_scores_match_finite_differences(case):
    _, residual, evaluate = case
    differences = [
        (evaluate(residual - step)[0] - evaluate(residual + step)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(residual))[: len(Y)]
    ]
    assert_allclose(evaluate()[1][: len(Y)], differences, rtol=1e-5, atol=1e-6)
    assert not evaluate()[1][len(Y) :].any()


@pytest.mark.parametrize("errors", FAMILIES)
def test_the_typical_scale_is_the_best_from_any_start(case):
    _, _, evaluate = case
    best, *others = (evaluate(scale=scale)[2] for scale in (0.7, 1e-20, 1e20))
    assert_allclose(others, best, rtol=1e-12)
    below, at, above = (evaluate(scale=best * f)[0] for f in (0.9999, 1, 1.0001))
    assert below < at > above
