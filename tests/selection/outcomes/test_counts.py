import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn.metrics import d2_tweedie_score
from sklearn.model_selection import cross_val_score

from skbvs import CountBVS, DataWarning
from skbvs.selection.outcomes._count_laws import count_quantile, count_std
from tests.estimators import assert_finite

RNG = np.random.default_rng(1)
X = RNG.normal(size=(400, 20))
MEAN = np.exp(0.5 + 0.5 * X[:, 0])
Y = RNG.poisson(MEAN)
EXPOSURE = RNG.lognormal(2, 1, 400)


def fit(*arguments, exposure=None, **settings):
    return CountBVS(random_state=0, **settings).fit(*arguments, exposure=exposure)


def test_poisson_counts():
    model = fit(X, Y)
    assert model.get_support(indices=True).tolist() == [0]
    assert model.error_probabilities_["poisson"] > 0.6
    assert model.score(X, Y) == d2_tweedie_score(Y, model.predict(X), power=1)


def test_overdispersed_counts_that_are_half_zeros():
    rng = np.random.default_rng(2)
    y = rng.poisson(2 * MEAN**2 * rng.gamma(0.25, 4, 400))
    assert np.mean(y == 0) == pytest.approx(0.5, abs=0.05)
    model = fit(X, y)
    assert model.error_probabilities_["negative_binomial"] > 0.99
    assert model.dispersion_ == pytest.approx(4, rel=0.2)
    assert model.get_support(indices=True).tolist() == [0]
    assert np.mean(y <= model.predict_quantiles(X, 0.9)[:, 0]) == pytest.approx(
        0.9, 0.04
    )
    with pytest.warns(DataWarning, match="no effect. Use errors='auto'"):
        assert fit(X, y, errors="poisson").get_support().sum() > 4


@pytest.mark.parametrize("size", [1e6, 1e12])
@pytest.mark.parametrize("dispersion", [1e-30, 0.5])
def test_counts_in_the_millions(size, dispersion):
    rng = np.random.default_rng(0)
    y = rng.poisson(size * MEAN * rng.gamma(1 / dispersion, dispersion, 400))
    model = fit(X, y)
    assert_finite(model, X, y)
    assert model.get_support(indices=True).tolist() == [0]
    assert_allclose(model.predict(X), size * MEAN, rtol=1e-3 + dispersion / 2)


def test_the_mean_is_proportional_to_the_exposure():
    y = np.random.default_rng(1).poisson(MEAN * EXPOSURE)
    model = fit(X, y, exposure=EXPOSURE)
    assert_allclose([model.intercept_, model.coef_[0]], 0.5, atol=0.03)
    assert_allclose(model.predict(X, exposure=EXPOSURE), EXPOSURE * model.predict(X))
    in_days = fit(X, y, exposure=365 * EXPOSURE)
    assert_allclose(in_days.predict(X, exposure=365), model.predict(X), rtol=0.01)
    with config_context(enable_metadata_routing=True):
        model.set_fit_request(exposure=True).set_score_request(exposure=True)
        scores = cross_val_score(model, X, y, cv=2, params={"exposure": EXPOSURE})
    assert scores.min() > 0.75


def test_numbers_that_vary_too_little_to_be_counts():
    with pytest.warns(DataWarning, match="too cautious.*exposure"):
        assert_finite(fit(X, Y / 10), X, Y)
    with pytest.warns(DataWarning, match="too cautious"):
        assert_allclose(fit(X, np.full(400, 3)).predict(X), 3, rtol=0.02)


@pytest.mark.parametrize(
    ("y", "exposure", "message"),
    [
        (np.r_[1, -1, Y[2:]], None, "negative in rows 1"),
        (np.r_[1e16, Y[1:]], None, "above 1e.15 in rows 0"),
        (np.r_[np.nan, Y[1:]], None, r"\by\b"),
        (0 * Y, None, "0 in every row"),
        (Y, np.r_[1, 1, 0, EXPOSURE[3:]], "exposure is not a positive.*rows 2"),
        (Y, np.r_[np.nan, EXPOSURE[1:]], "exposure is not a positive.*rows 0"),
        (Y, EXPOSURE[1:], r"exposure.*shape \(400,\)"),
        (Y, "days", "exposure.*not text"),
    ],
)
def test_faulty_input_is_named(y, exposure, message):
    with pytest.raises(ValueError, match=message):
        fit(X, y, exposure=exposure)


@pytest.mark.parametrize("level", [1e-4, 0.3, 0.5, 0.999])
def test_the_law_of_a_new_count_is_that_of_scipys_mixture(level):
    means = np.array([[0.01, 0.03, 0.02], [2, 5, 3], [300, 100, 150]])
    dispersion, counts = np.array([0, 0.1, 2]), np.arange(20_000)[:, None]
    pmf = stats.poisson.pmf(counts, means[:, 0])
    for mean, d in zip(means.T[1:], dispersion[1:], strict=True):
        pmf += stats.nbinom.pmf(counts, 1 / d, 1 / (1 + d * mean))
    pmf /= 3
    expected = (pmf.cumsum(axis=0) < level).sum(axis=0)
    assert_array_equal(count_quantile(means, dispersion, level), expected)
    variance = np.sum(pmf * (counts - means.mean(axis=1)) ** 2, axis=0)
    assert_allclose(count_std(means, dispersion), np.sqrt(variance))
