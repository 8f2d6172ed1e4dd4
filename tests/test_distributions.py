from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from skbvs.datasets import make_twopiece_regression
from skbvs.distributions import twopiece_normal
from skbvs.selection.likelihoods._noise import TwoPieceNoise

ALPHAS = [-0.9, -0.3, 0.0, 0.6]


def twopiece_laplace(alpha):
    kappa = np.sqrt((1 + alpha) / (1 - alpha))
    return stats.laplace_asymmetric(kappa, scale=np.sqrt(1 - alpha**2))


DISTRIBUTIONS = {
    "twopiece_normal": twopiece_normal,
    "twopiece_laplace": twopiece_laplace,
}


@pytest.mark.parametrize("alpha", ALPHAS)
def test_twopiece_normal_matches_quadrature(alpha):
    distribution = twopiece_normal(alpha)

    def integral(function, upper=20):
        return integrate.quad(function, -20, upper, points=[min(upper, 0)])[0]

    for x in (-0.1, 0.7, 20):
        assert distribution.cdf(x) == pytest.approx(integral(distribution.pdf, x))
    for n in (1, 2, 3, 4):
        expected = integral(lambda x, n=n: x**n * distribution.pdf(x))
        assert distribution.moment(n) == pytest.approx(expected, abs=1e-8)
    levels = [1e-12, 0.2, 0.9]
    assert_allclose(distribution.cdf(distribution.ppf(levels)), levels)
    assert_allclose(distribution.sf(distribution.isf(levels)), levels)


def test_twopiece_normal_can_be_fitted():
    sample = twopiece_normal.rvs(-0.5, 1, 2, size=5000, random_state=0)
    assert_allclose(twopiece_normal.fit(sample), (-0.5, 1, 2), atol=0.15)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_twopiece_normal_has_logs_of_its_far_tails(alpha):
    distribution = twopiece_normal(alpha)
    x = np.linspace(-0.5, 0.5, 11)
    assert_allclose(np.exp(distribution.logcdf(x)), distribution.cdf(x))
    assert_allclose(np.exp(distribution.logsf(x)), distribution.sf(x))
    for log_tail, log_rest, side in [
        (distribution.logcdf, distribution.logsf, -1 - alpha),
        (distribution.logsf, distribution.logcdf, 1 - alpha),
    ]:
        z = np.array([100, 1e4])  # Mills' ratio is 1/z - 1/z^3 + 3/z^5 - ...
        mills = abs(side) * (1 / z - 1 / z**3 + 3 / z**5)
        expected = distribution.logpdf(side * z) + np.log(mills)
        assert_allclose(log_tail(side * z), expected, rtol=1e-12)
        assert_allclose(log_rest(side * 20), -abs(side) * stats.norm.sf(20))


def test_scipy_fits_twopiece_normal_within_bounds():
    sample = twopiece_normal.rvs(-0.5, 1, 2, size=1000, random_state=0)
    result = stats.fit(
        twopiece_normal,
        sample,
        {"loc": (-5, 5), "scale": (0.1, 10)},  # Those of alpha are its own.
        optimizer=partial(optimize.differential_evolution, seed=0),
    )
    assert result.success
    assert_allclose(result.params, twopiece_normal.fit(sample), atol=0.01)


def test_scipy_makes_a_random_variable_of_twopiece_normal():
    if not hasattr(stats, "make_distribution"):
        pytest.skip("It came with SciPy 1.15.")
    variable = stats.make_distribution(twopiece_normal)
    x = np.array([-100, 0.5])
    assert_allclose(variable(alpha=0.3).logcdf(x), twopiece_normal.logcdf(x, 0.3))
    assert np.isnan(variable(alpha=1.0).pdf(0))


@pytest.mark.parametrize("errors", DISTRIBUTIONS)
@pytest.mark.parametrize("alpha", ALPHAS)
def test_predictive_noise_matches_scipy(errors, alpha):
    distribution, noise = (
        DISTRIBUTIONS[errors](alpha),
        TwoPieceNoise(np.array([errors]), np.array([alpha])),
    )
    x = np.linspace(-3, 3, 13)[:, None]
    assert_allclose(noise.pdf(x), distribution.pdf(x))
    assert_allclose(noise.cdf(x), distribution.cdf(x))
    assert_allclose([noise.ppf(0.1), noise.ppf(0.9)], distribution.ppf([[0.1], [0.9]]))
    assert_allclose([*noise.mean(), *noise.var()], distribution.stats(), atol=1e-12)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("df", [3.5, 40.0])
def test_student_noise_matches_quadrature(alpha, df):
    noise = TwoPieceNoise(
        np.array(["laplace", "twopiece_student"]), np.array([0, alpha]), [np.inf, df]
    )

    def pdf(x):
        return stats.t.pdf(x / (1 + alpha if x < 0 else 1 - alpha), df)

    def moment(n, upper=np.inf):
        ranges = (-np.inf, min(upper, 0)), (0, max(upper, 0))
        return sum(integrate.quad(lambda x: x**n * pdf(x), *r)[0] for r in ranges)

    for x in (-2.0, 0.3):
        assert_allclose(noise.pdf(np.array([x])), [stats.laplace.pdf(x), pdf(x)])
        assert noise.cdf(np.array([x]))[1] == pytest.approx(moment(0, x))
        assert noise.ppf(moment(0, x))[1] == pytest.approx(x, rel=1e-5)
    assert_allclose(noise.mean(), [0, moment(1)], atol=1e-8)
    assert_allclose(noise.var(), [2, moment(2) - moment(1) ** 2])


@pytest.mark.parametrize("errors", DISTRIBUTIONS)
def test_simulated_regressions_have_the_stated_distributions(errors):
    X, y = make_twopiece_regression(20_000, 4, errors=errors, scale=2, random_state=0)
    assert_allclose(np.cov(X.T), 0.5 + 0.5 * np.eye(4), atol=0.03)
    noise = (y - X @ [0.5, 1, 1.5, 0]) / 2
    assert stats.kstest(noise, DISTRIBUTIONS[errors](-0.5).cdf).pvalue > 0.01
