import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbvs.datasets import make_twopiece_regression
from skbvs.selection.design._design import Design
from skbvs.selection.paper._integrator import Integrator
from skbvs.selection.paper._objective import Objective
from tests.selection.oracle import FAMILIES, PRIORS, Oracle, kernel_problem

X, Y = make_twopiece_regression(61, 3, random_state=0)
WEIGHTS = np.random.default_rng(0).uniform(0.2, 3, len(Y))
COLUMNS = np.arange(3, dtype=np.intc)

pytestmark = [
    pytest.mark.parametrize("errors", FAMILIES),
    pytest.mark.parametrize("prior", PRIORS),
    pytest.mark.parametrize("fit_intercept", [True, False]),
]


@pytest.fixture(
    params=[{"skew_prior": prior} for prior in ("mom", "imom", "emom")]
    + [{"weights": WEIGHTS}]
)
def case(request, errors, prior, fit_intercept):
    settings = {"fit_intercept": fit_intercept, **request.param}
    oracle = Oracle(X, Y, errors, prior, **settings)
    problem = kernel_problem(X, Y, errors=errors, prior=prior, **settings)
    objective = Objective(Design(problem), 3)
    point = np.array([-0.5, 0.4, -0.2, 0.3, -0.35, 0.6])[: oracle.dimension]

    def evaluate(point, smoothing):
        return objective.evaluate(COLUMNS, 0, point, smoothing)

    return oracle, evaluate, point


def test_value_is_the_joint_density(case):
    oracle, evaluate, point = case
    assert evaluate(point, 0.0)[0] == pytest.approx(oracle.log_density(point)[0])


def test_derivatives_match_finite_differences(case):
    _, evaluate, point = case
    _, gradient, hessian = evaluate(point, 0.1)
    for i, step in enumerate(1e-6 * np.eye(len(point))):
        above, below = evaluate(point + step, 0.1), evaluate(point - step, 0.1)
        assert_allclose(gradient[i], (above[0] - below[0]) / 2e-6, rtol=1e-5, atol=1e-5)
        assert_allclose(hessian[i], (above[1] - below[1]) / 2e-6, rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_solvers_find_the_same_mode(errors, prior, fit_intercept):
    found = {}
    for solver in ("cd", "newton"):
        problem = kernel_problem(
            X, Y, errors=errors, prior=prior, fit_intercept=fit_intercept, solver=solver
        )
        integrator = Integrator(Design(problem), 3, np.random.default_rng(0))
        model = np.array([[0, 1, 2, -1]], dtype=np.intc)
        value = integrator.integrate(model, np.zeros((1, 1), dtype=np.intc))[0, 0, 0]
        found[solver] = np.append(integrator.last_mode(), value)
    assert not np.array_equal(found["cd"], found["newton"])
    assert_allclose(found["cd"], found["newton"], atol=2e-3)

    mode = found["cd"][:-1]
    oracle = Oracle(X, Y, errors, prior, fit_intercept=fit_intercept)
    shortfall = oracle.log_density(oracle.polish(mode)) - oracle.log_density(mode)
    # Smoothing the kinks moves the mode by a fraction of a standard deviation.
    assert shortfall < (1e-5 if errors.endswith("normal") else 1.0)
