import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbvs import TwoPieceBVS, log_marginal_likelihood
from tests.estimators import assert_finite, simulate
from tests.selection.oracle import FAMILIES, PRIORS, exact_posterior

STUDENT = ["student", "twopiece_student"]
X, Y = simulate()


def skewed_student(n_rows, df, alpha, rng):
    below = rng.random(n_rows) < (1 + alpha) / 2
    return np.abs(rng.standard_t(df, n_rows)) * np.where(below, -1 - alpha, 1 - alpha)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("errors", "prior"),
    [
        *((STUDENT, prior) for prior in PRIORS),
        *(([errors], "imom") for errors in STUDENT),
        (FAMILIES + STUDENT, "mom"),
    ],
    ids=str,
)
def test_matches_the_oracle(errors, prior):
    rng = np.random.default_rng(3)
    features = rng.normal(size=(50, 2))
    y = features @ [0.45, 0.35] + skewed_student(50, 3, -0.25, rng)
    inclusion, families, coef = exact_posterior(features, y, prior, errors)
    assert ((inclusion > 0.05) & (inclusion < 0.95)).any()
    model = TwoPieceBVS(errors=errors, prior=prior, tol=0.005, random_state=0)
    model.fit(features, y)
    assert_allclose(model.inclusion_probabilities_, inclusion, atol=0.02)
    assert_allclose(
        [model.error_probabilities_[e] for e in errors], families, atol=0.02
    )
    assert_allclose(model.coef_, coef, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0, -0.5])
def test_recovers_the_truth_and_predicts_fresh_data(alpha):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(6000, 4))
    y = features @ [1, -2, 0, 0] + 2 * skewed_student(6000, 5, alpha, rng)
    model = TwoPieceBVS(errors=FAMILIES + STUDENT, random_state=0)
    model.fit(features[:4000], y[:4000])
    assert model.error_probabilities_[STUDENT[alpha != 0]] > 0.9
    assert model.df_ == pytest.approx(5, rel=0.2)
    assert model.scale_ == pytest.approx(2, rel=0.05)
    assert model.skew_ == pytest.approx(alpha, abs=0.05)

    features, y = features[4000:], y[4000:]
    mean, std = model.predict(features, return_std=True)
    assert abs(np.mean(y - mean)) < 3 * np.std(y - mean) / np.sqrt(1300)
    assert np.std((y - mean) / std) == pytest.approx(1, abs=0.1)
    low, high = model.predict_quantiles(features[:1000], [0.05, 0.95]).T
    assert 0.87 < np.mean((low < y[:1000]) & (y[:1000] < high)) < 0.93


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["Cauchy", "outliers"])
def test_outlying_errors_hide_no_effect(fault):
    selected = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        features = rng.normal(size=(100, 20))
        noise = rng.standard_cauchy(100) if fault == "Cauchy" else rng.normal(size=100)
        noise[:2] += 1e4 * (fault == "outliers")
        model = TwoPieceBVS(errors="student", random_state=seed)
        model.fit(features, features[:, :3] @ [1.5, -1.5, 2] + noise)
        selected.append(model.get_support())
    share = np.mean(selected, axis=0)
    assert share[:3].sum() >= 2.8
    assert share[3:].sum() <= 0.3


@pytest.mark.parametrize("errors", ["auto", *STUDENT, FAMILIES + STUDENT], ids=str)
@pytest.mark.parametrize("size", [1e3, 1e12, -1e200])
def test_a_gross_outlier_does_not_set_the_scale(errors, size):
    y = np.append(size, Y[1:])
    model = TwoPieceBVS(errors=errors, random_state=0).fit(X, y)
    assert model.get_support().tolist() == [True, True, False, False, False]
    assert 0.5 < model.scale_ < 1.1
    assert_finite(model, X, y)


def test_the_results_list_the_families_that_were_fitted():
    model = TwoPieceBVS(errors=("student", "laplace"), random_state=0).fit(X, Y)
    assert list(model.error_probabilities_) == [*FAMILIES, "student"]
    assert set(model.top_models(100).family) == {"laplace", "student"}
    draws = model.sample_posterior(4000, 0)
    assert_array_equal(np.isfinite(draws.df), draws.family == "student")
    assert model.df_ == pytest.approx(
        draws.df[draws.family == "student"].median(), 0.05
    )

    reordered = TwoPieceBVS(errors=["laplace", "student", "laplace"], random_state=0)
    assert_array_equal(reordered.fit(X, Y).coef_, model.coef_)


def test_the_papers_families_have_no_degrees_of_freedom():
    model = TwoPieceBVS(errors=FAMILIES[:2], random_state=0).fit(X, Y)
    assert list(model.error_probabilities_) == FAMILIES
    assert model.df_ == np.inf
    assert "df" not in model.sample_posterior(1, 0)


@pytest.mark.parametrize("errors", [[], ["auto"], ["normal", "cauchy"], [["normal"]]])
def test_a_faulty_list_is_refused(errors):
    with pytest.raises(ValueError, match=r"errors must be .*'student'.* a list"):
        TwoPieceBVS(errors=errors).fit(X, Y)


@pytest.mark.parametrize(
    "settings",
    [
        {"search": "enumerate"},
        {"integration": "laplace"},
        {"integration": "importance"},
    ],
)
def test_methods_that_need_a_mode_refuse_before_reading_the_data(settings):
    with pytest.raises(ValueError, match=r"errors='student' cannot.*Leave search"):
        TwoPieceBVS(errors=["normal", "student"], **settings).fit(X * np.nan, Y)
    with pytest.raises(ValueError, match="errors='student' cannot"):
        log_marginal_likelihood(X * np.nan, Y, errors="student")
