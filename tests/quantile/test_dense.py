"""The dense start's kernels, against linear algebra and the bound that they raise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from skbvs.quantile._dense import take_influence, update_effects, weigh_columns
from skbvs.quantile._design import make_design
from skbvs.quantile._start import State


def make_state(n_rows, n_columns):
    rng = np.random.default_rng(0)
    design = make_design(rng.normal(size=(n_columns, n_rows)), for_graph=True)
    y = rng.normal(size=(3, n_columns)) @ design.X / np.sqrt(n_columns)
    inclusion = rng.uniform(0.05, 0.95, size=(3, n_columns))
    effect = np.zeros_like(inclusion)
    arrays = y, y @ design.X.T, effect, np.zeros(3), inclusion, effect, effect
    return design, State(*map(np.float32, (*arrays, [0.5, 1, 2])))


@pytest.mark.parametrize("shape", [(50, 1), (50, 19), (11, 40)])
def test_the_effects_solve_the_ridge_regression(shape):
    design, state = make_state(*shape)
    state.inclusion[0, 0] = 0
    update_effects(state, design, 30)
    gram = design.X @ design.X.T
    assert state.effect[0, 0] == 0
    for i, g in enumerate(state.inclusion):
        kept = g > 0
        ridge = np.diag(gram)[kept] * (1 / g[kept] - 1) + state.noise[i] / g[kept] ** 2
        matrix = gram[np.ix_(kept, kept)] + np.diag(ridge)
        expected = np.linalg.solve(matrix, state.products[i, kept])
        assert_allclose(state.effect[i, kept], expected, atol=1e-5)
    assert_allclose(state.fitted, state.effect @ gram, atol=1e-4)


def test_the_evidence_is_the_slope_of_the_bound_in_the_inclusion():
    design, state = make_state(50, 19)
    update_effects(state, design, 2)
    noise = np.repeat(state.noise[:, None], 19, axis=1)
    scores, evidence, spread = weigh_columns(
        state, design.norms, state.products - state.fitted, noise
    )
    for i, j in [(0, 0), (1, 7), (2, 18)]:
        x, g = design.X[j], float(state.inclusion[i, j])
        rest = state.y[i] - state.effect[i] @ design.X + state.effect[i, j] * x

        def misfit(mean, variance, x=x, rest=rest, i=i):
            squares = np.sum((rest - mean * x) ** 2) + variance * x @ x
            return squares / (2 * state.noise[i])

        def minus_bound(point, g=g, misfit=misfit):
            mean, variance = point[0], np.exp(point[1])
            return g * misfit(mean, variance) + (mean**2 + variance - point[1]) / 2

        mean, log_variance = optimize.minimize(minus_bound, [0, 0], tol=1e-8).x
        variance = np.exp(log_variance)
        assert_allclose(evidence[i, j], misfit(0, 0) - misfit(mean, variance), 1e-4)
        doubt = g * (mean**2 + variance) - (g * mean) ** 2
        assert_allclose(spread[i, j], doubt * x @ x, 1e-4)
        assert_allclose(scores[i, j], x @ rest / np.sqrt(state.noise[i] * x @ x), 1e-4)


def test_the_influence_is_clipped_and_rescaled():
    residual = np.float32([[-9, -1, 0, 1, 0], [-9, 8, 7, 1, 0]])
    take_influence(residual, np.float32([4, 1]), np.ones(4))
    assert_allclose(residual, [[-4, -4 / 3, 0, 4 / 3, 0], [-3, 3, 3, 2, 0]], 1e-6)
