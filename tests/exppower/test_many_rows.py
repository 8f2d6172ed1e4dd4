"""The shortcuts that many rows allow, against the plain formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skbvs import EPRegressor
from skbvs.exppower import _basis, _grid
from skbvs.exppower._lp import LpRegression
from skbvs.exppower._powers import log_power_sums


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 3e-7), (np.float64, 1e-13)])
@pytest.mark.parametrize("shape", [1, 1.5, 8, 4096])
def test_power_sums_are_those_of_numpy(dtype, error, shape):
    rng = np.random.default_rng(0)
    fitted = (rng.normal(size=(3, 101)) * [[1], [1e-3], [1e6]]).astype(dtype)
    y, weight = rng.uniform(0.1, 2, (2, 101)).astype(dtype)
    logs = np.log(np.abs(fitted - y.astype(float)))
    expected = special.logsumexp(shape * logs, b=weight, axis=1)
    log_power_sums(fitted, y, weight, shape, found := np.empty(3))
    assert_allclose(found / shape, expected / shape, rtol=0, atol=error)


def test_a_rescaled_hessian_stays_near_the_true_one():
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(4000), rng.normal(size=(4000, 2)), np.arange(4000) < 5]
    Q, y = np.ascontiguousarray(np.linalg.qr(X)[0]), rng.normal(size=4000)
    regression = LpRegression(Q, y, np.ones(4000), 4000, Q.astype(np.float32))
    coef = np.zeros(4)
    for shape in np.linspace(2, 4, 41):
        coef = regression.fit(shape, coef)
        size = np.abs(y - Q @ coef)
        curvatures = 4000 * (shape - 1) * size ** (shape - 2) / np.sum(size**shape)
        lower = np.tril(regression.curvature(shape)[0])
        ratio = np.linalg.solve(Q.T * curvatures @ Q, lower + np.tril(lower, -1).T)
        assert_allclose(np.linalg.eigvals(ratio), 1, atol=0.15)


@pytest.mark.parametrize("shape", [1, 3])
@pytest.mark.parametrize("guessed", [_grid._GUESSED, 2], ids=["good", "too narrow"])
def test_shortcuts_leave_the_posterior_as_it_is(monkeypatch, shape, guessed):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 3))
    y = X.sum(axis=1) + stats.gennorm.rvs(shape, size=5000, random_state=rng)
    model = EPRegressor(sandwich=False, random_state=0)
    monkeypatch.setattr(_grid, "_GUESSED", guessed)
    found = model.fit(X, y).summary().drop(columns="mode"), model.log_bayes_factor_
    monkeypatch.setattr(_basis, "_MAX_SINGLE", 0)
    monkeypatch.setattr(_basis, "_WELL_CONDITIONED", 0)
    plain = model.fit(X, y).summary().drop(columns="mode")
    errors = (found[0] - plain).abs().max(axis=1) / (plain.hpd_high - plain.hpd_low)
    assert errors.max() < 0.03
    assert found[1] == pytest.approx(model.log_bayes_factor_, abs=0.02)
