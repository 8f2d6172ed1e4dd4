"""The parts of the fit under unequal spread, against slow answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from statsmodels.regression.linear_model import OLS, WLS

from skbvs import TwoPieceBVS
from skbvs._inference.spread import normal_scores
from skbvs._inference.submodels import solve_in_models
from skbvs.selection.adaptive import _misfit
from skbvs.selection.adaptive._weighting import by_scores, reweighted
from tests.estimators import fit, fit_and_record
from tests.selection.oracle import kernel_problem

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 3)) + RNG.normal(size=(200, 1)) + 1
SCALES = np.exp(0.5 * X[:, 0])
Y = 2 + X @ [1, -1, 0] + SCALES * RNG.normal(size=200)


def plain(problem):
    """Its y, and its columns after any of ones."""
    rows = problem.rows
    columns = [*[np.ones(rows.n_rows)] * rows.fit_intercept, *rows.plain(problem.X)]
    return rows.plain(problem.y), np.transpose(columns)


def least_squares(rewritten):
    """The coefficients, and their covariance if the errors have the variance 1."""
    problem, level, center, factor = rewritten
    inverse = np.linalg.inv(problem.X @ problem.X.T)
    slopes = inverse @ problem.X @ problem.y
    if not problem.rows.fit_intercept:
        return slopes, inverse
    way_back = np.vstack([-center, np.eye(len(center))])
    covariance = way_back @ inverse @ way_back.T
    covariance[0, 0] += factor**2 / problem.rows.n_samples
    return np.append(level - slopes @ center, slopes), covariance


@pytest.mark.parametrize("intercept", [True, False])
def test_the_scores_give_least_squares_with_its_true_covariance(intercept):
    problem = kernel_problem(X, Y, fit_intercept=intercept)
    y, design = plain(problem)
    scales = np.exp(design[:, -1])
    coef, covariance = least_squares(by_scores(problem, np.ones(200), scales, 1.0))
    solver = np.linalg.pinv(design)
    assert_allclose(coef, solver @ y, atol=1e-9)
    assert_allclose(covariance, solver * scales**2 @ solver.T, atol=1e-12)


@pytest.mark.parametrize("intercept", [True, False])
def test_new_weights_give_weighted_least_squares(intercept):
    problem = kernel_problem(X, Y, np.arange(200) % 3 + 1.0, fit_intercept=intercept)
    y, design = plain(problem)
    weights = np.exp(design[:, -1])
    coef, covariance = least_squares(reweighted(problem, weights))
    expected = WLS(y, design, weights).fit()
    assert_allclose(coef, expected.params, atol=1e-9)
    assert_allclose(covariance, expected.normalized_cov_params, atol=1e-12)


def test_forced_slopes_have_the_intervals_of_least_squares():
    rng = np.random.default_rng(1)
    features = rng.normal(size=(3000, 2))
    y = features @ [1, -1] + np.exp(0.6 * features[:, 0]) * rng.normal(size=3000)
    draws = fit(TwoPieceBVS, features, y, always_include=[0, 1]).sample_posterior(
        4000, 0
    )
    expected = OLS(y, np.c_[np.ones(3000), features]).fit(cov_type="HC3")
    assert (np.abs(draws.iloc[:, :3].mean() - expected.params) < expected.bse / 3).all()
    assert_allclose(draws.iloc[:, :3].std(), expected.bse, rtol=0.15)


def test_the_ridge_penalty_has_the_least_leave_one_out_error():
    columns, y = X[:30] - X[:30].mean(axis=0), Y[:30] - Y[:30].mean()
    penalties = 30 * _misfit._PENALTIES
    errors = [
        y
        - cross_val_predict(Ridge(p, fit_intercept=False), columns, y, cv=LeaveOneOut())
        for p in penalties[8:20]
    ]
    best = np.argmin(np.sum(np.square(errors), axis=1))
    assert 0 < best < 11
    found = _misfit._penalized_gram(columns.T, y, np.ones(30)) - columns.T @ columns
    assert_allclose(found, penalties[8 + best] * np.eye(3), atol=1e-9)


def test_each_draw_moves_within_its_model_to_the_given_mean():
    rng = np.random.default_rng(0)
    H, present = X.T @ X, rng.random((50, 3)) < 0.7
    g, mean = rng.normal(size=(50, 3)), np.array([0.1, -0.2, 0.3])
    moves = solve_in_models(H, present, g, mean)
    assert not moves[~present].any()
    assert_allclose(moves.mean(axis=0), mean)
    shifts = np.where(present, g - moves @ H, np.nan)
    assert_allclose(np.nanmin(shifts, axis=0), np.nanmax(shifts, axis=0))


def test_weights_do_not_give_up_on_the_noisy_rows_of_a_wide_table():
    """The mean is not a line, and a weighted fit would follow its flat part."""
    rng = np.random.default_rng(0)
    features = rng.normal(size=(200, 250))
    y = np.exp(features[:, 0]) * rng.gamma(10, 0.1, 200)
    model, _ = fit_and_record(TwoPieceBVS, features, y)
    assert model.spread_probabilities_[0] > 0.9
    assert model.coef_[0] == pytest.approx(np.polyfit(features[:, 0], y, 1)[0], rel=0.1)


def test_normal_scores_follow_the_ranks():
    values = stats.lognorm.rvs(1, size=1000, random_state=0)
    found = np.interp(values, *normal_scores(values, np.ones(1000)))
    assert_allclose(
        found, stats.norm.ppf((stats.rankdata(values) - 0.5) / 1000), atol=0.1
    )
