import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from skbvs import EPRegressor, ep_fisher_information, ep_prior_density
from skbvs.exppower._lp import LpRegression
from tests.exppower.test_posterior import simulate

X, Y = simulate(60, 3, 1.5)


@pytest.mark.parametrize("shape", [1.2, 2, 5])
def test_fisher_information_is_the_expected_square_of_the_score(shape):
    def log_density(error, parameters):
        location, scale, p = parameters
        return stats.gennorm.logpdf(
            error, p, location, scale / special.gamma(1 + 1 / p)
        )

    def integrand(error):
        steps = 1e-5 * np.eye(3)
        score = log_density(error, (truth + steps).T) - log_density(
            error, (truth - steps).T
        )
        return np.outer(score, score) / 2e-5**2 * np.exp(log_density(error, truth))

    truth = np.array([0, 0.7, shape])
    expected, _ = integrate.quad_vec(integrand, -15, 15, points=[0], epsrel=1e-6)
    found = ep_fisher_information(np.ones((3, 1)), scale=0.7, shape=shape)
    assert_allclose(found, 3 * expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("prior", ["jeffreys", "jeffreys_joint", "jeffreys_rule"])
def test_priors_follow_from_the_information(prior):
    block = {"jeffreys": -1, "jeffreys_joint": -2, "jeffreys_rule": 0}[prior]
    shapes = np.linspace(1, 6, 201)
    information = [ep_fisher_information(X, scale=1, shape=p) for p in shapes]
    expected = np.sqrt([np.linalg.det(i[block:, block:]) for i in information])
    found = ep_prior_density(shapes, prior=prior, max_shape=6, n_coefficients=3)
    assert_allclose(found, expected / integrate.simpson(expected, x=shapes), rtol=1e-5)


def test_the_default_prior_is_proper():
    assert integrate.quad(ep_prior_density, 2, np.inf)[0] == pytest.approx(
        0.72, abs=0.005
    )
    assert_allclose(ep_prior_density([0.5, 5, 11], prior="uniform"), [0, 1 / 9, 0])


@pytest.mark.parametrize("shape", [2, 3, 40])
def test_the_kernel_minimises_the_norm(shape):
    Q = np.ascontiguousarray(np.linalg.qr(X)[0])

    def energy(coef):
        return 60 * np.log(np.linalg.norm(Y - Q @ coef, shape))

    best = optimize.minimize(energy, Q.T @ Y, method="Powell", tol=1e-12)
    found = LpRegression(Q, Y, np.ones(60), 60).fit(shape, np.zeros(3))
    assert energy(found) < best.fun + 1e-3


@pytest.mark.parametrize("shape", [1, 2, 30])
def test_intervals_cover_fresh_data(shape):
    features, y = simulate(1800, 2, shape)
    model = EPRegressor(random_state=0).fit(features[:1000], y[:1000])
    features, y = features[1000:], y[1000:]
    low, high = model.predict_quantiles(features, [0.05, 0.95]).T
    assert np.mean((low < y) & (y < high)) == pytest.approx(0.9, abs=0.03)
    _, std = model.predict(features, return_std=True)
    assert_allclose(std, stats.gennorm.std(shape), rtol=0.1)


@pytest.mark.parametrize("prior", ["jeffreys_joint", "jeffreys_rule"])
def test_an_improper_posterior_is_refused(prior):
    with pytest.raises(ValueError, match=r"improper posterior.*max_shape"):
        EPRegressor(prior=prior).fit(X, Y)


def test_too_few_rows_are_refused():
    with pytest.raises(ValueError, match=r"from 5 rows; got 4.*TwoPieceBVS"):
        EPRegressor().fit(X[:4], Y[:4])


def test_weights_that_sum_to_too_few_rows_are_refused():
    with pytest.raises(ValueError, match=r"from 5 rows.*sample size of 4\.2 "):
        EPRegressor(weight_type="frequency").fit(X[:5], Y[:5], [0.2, 1, 1, 1, 1])


def test_redundant_columns_need_no_rows():
    features = np.tile(X[:8, :2], 40)
    with pytest.warns(UserWarning, match="'x2', 'x3'.* are collinear"):
        model = EPRegressor(random_state=0).fit(features, Y[:8])
    expected = EPRegressor(random_state=0).fit(X[:8, :2], Y[:8])
    assert_allclose(model.predict(features), expected.predict(X[:8, :2]))
    with pytest.raises(ValueError, match="from 5 rows; got 4"):
        EPRegressor().fit(X[:4, [0, 0, 1, 2]], Y[:4])


@pytest.mark.parametrize("n_rows", [100, 3000])
def test_imputed_values_hide_no_collinearity(n_rows):
    """A grade is given both as a number and as dummies, and is missing in some rows."""
    rng = np.random.default_rng(1)
    grades = rng.integers(4, size=n_rows)
    features = np.c_[rng.normal(size=n_rows), grades, np.eye(4)[grades]]
    y = features[:, 0] + grades + rng.laplace(size=n_rows)
    features[::10, 1:] = np.nan
    with pytest.warns(UserWarning, match="'x4', .*'x5'.* are collinear"):
        model = EPRegressor(sandwich=False, random_state=0).fit(features, y)
    with pytest.warns(UserWarning, match="are collinear"):  # They share an indicator.
        fewer = EPRegressor(sandwich=False, random_state=0).fit(features[:, :4], y)
    assert_allclose(model.predict(features), fewer.predict(features[:, :4]), atol=0.2)


def test_ten_rows_that_come_twice_are_a_perfect_fit_of_forty_columns():
    features, y = simulate(10, 40, 2)
    with (
        pytest.warns(UserWarning, match="perfect fit"),
        pytest.warns(UserWarning, match="'x9', 'x10'.* are collinear"),
    ):
        model = EPRegressor(random_state=0).fit(features.repeat(2, 0), y.repeat(2))
    assert model.converged_
    assert_allclose(model.predict(features), y)


def test_more_columns_than_distinct_rows_are_a_perfect_fit():
    features, y = simulate(70, 200, 2)
    with (
        pytest.warns(UserWarning, match="perfect fit"),
        pytest.warns(UserWarning, match="'x69', 'x70'.* are collinear"),
    ):
        model = EPRegressor(random_state=0).fit(features, y, 2)
    assert_allclose(model.predict(features), y)


def test_powers_of_a_year_converge_to_the_fit_of_centred_powers():
    years = np.arange(1950.0, 2021)
    time = (years - 1985) / 35
    y = time + time**3 + 0.1 * np.random.default_rng(0).normal(size=len(years))
    raw, centred = (np.column_stack([x, x**2, x**3]) for x in (years, time))
    found, expected = (EPRegressor(random_state=0).fit(x, y) for x in (raw, centred))
    assert found.converged_
    assert_allclose(found.predict(raw), expected.predict(centred), atol=0.005)


def test_newton_cotes_is_for_few_coefficients():
    with pytest.raises(ValueError, match="limited to 3 coefficients"):
        EPRegressor(integration="newton_cotes").fit(X, Y)


@pytest.mark.parametrize("integration", ["auto", "laplace", "newton_cotes"])
def test_a_model_without_coefficients(integration):
    model = EPRegressor(fit_intercept=False, integration=integration, random_state=0)
    model.fit(np.zeros((2000, 1)), stats.laplace.rvs(size=2000, random_state=0))
    assert model.intercept_ == model.coef_[0] == 0
    assert model.scale_ == pytest.approx(1, rel=0.1)


def test_a_perfect_fit_has_no_density():
    with pytest.warns(UserWarning, match="perfect fit"):
        model = EPRegressor(random_state=0).fit(X, X @ [1, 2, 3])
    assert model.scale_ == 0
    assert model.shape_probability(2) == pytest.approx(0.72, abs=0.005)
    assert np.isfinite(model.summary()).all(axis=None)
    with pytest.raises(ValueError, match="'x1' is exactly 2"):
        model.marginal_density("x1")
    with pytest.raises(ValueError, match="name must be"):
        model.marginal_density("x9")
