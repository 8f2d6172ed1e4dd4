from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbvs import TwoPieceBVS
from skbvs.datasets import make_twopiece_regression
from tests.selection.oracle import FAMILIES, PRIORS, exact_posterior
from tests.shared import read_json, read_regression

# Weak effects and mild skew: no feature and no family is certain.
X, Y = make_twopiece_regression(
    50, 6, coef=[0.4, 0.6, 0.8], errors="twopiece_normal", skew=-0.3, random_state=3
)

# For errors of about 0.003. An enumeration's first round is far better than its `tol`.
FINE = {"mcmc": 0.003, "enumerate": 0.012}


def probabilities(model):
    families = list(model.error_probabilities_.values())
    return np.concatenate([model.inclusion_probabilities_, families])


@cache
def oracle_posterior(prior):
    return exact_posterior(X[:, :2], Y, prior)


@pytest.mark.parametrize("prior", ["imom", "zellner"])
@pytest.mark.parametrize("search", ["enumerate", "mcmc"])
@pytest.mark.slow
def test_matches_the_oracle(prior, search):
    inclusion, families, coef = oracle_posterior(prior)
    model = TwoPieceBVS(prior=prior, search=search, tol=FINE[search], random_state=0)
    model.fit(X[:, :2], Y)
    assert_allclose(probabilities(model), np.append(inclusion, families), atol=0.015)
    assert_allclose(model.coef_, coef, atol=0.03)


@pytest.mark.parametrize(
    ("errors", "search"),
    [(FAMILIES, "enumerate"), (FAMILIES, "mcmc"), (["laplace", "student"], "mcmc")],
)
@pytest.mark.slow
def test_fractional_weights_match_the_oracle(errors, search):
    weights = np.random.default_rng(0).gamma(2, 0.6, len(Y))
    inclusion, families, coef = exact_posterior(X[:, :2], Y, "mom", errors, weights)
    model = TwoPieceBVS(errors=errors, prior="mom", search=search, tol=FINE[search])
    model.set_params(weight_type="frequency", random_state=0).fit(X[:, :2], Y, weights)
    assert_allclose(model.inclusion_probabilities_, inclusion, atol=0.015)
    assert_allclose(
        [model.error_probabilities_[e] for e in errors], families, atol=0.015
    )
    assert_allclose(model.coef_, coef, atol=0.03)


SETTINGS = [
    *({"prior": prior} for prior in PRIORS),
    *({"errors": errors} for errors in FAMILIES),
    {"quantile": 0.8},
    {"fit_intercept": False},
    {"skew_prior": "imom"},
    {"max_features": 2},
    {"always_include": [4]},
    {"feature_groups": list("abbcac")},
    {"feature_groups": list("abbcde"), "max_features": 3, "prior": "zellner"},
    {"prior_inclusion": [0.1, 0.9, 0.5, 0, 1, 0.7]},
    {"integration": "laplace", "errors": "laplace"},
    {"integration": "importance", "errors": "twopiece_normal"},
]


@pytest.mark.parametrize("settings", [*SETTINGS, {"solver": "cd"}], ids=str)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_short_runs_agree_roughly(settings):
    """Quick enough to take every option through the builds that check memory."""
    settings = {"prior": "imom", **settings}
    sampled, enumerated = (
        TwoPieceBVS(search=search, max_iter=length, random_state=0, **settings).fit(
            X, Y
        )
        for search, length in [("mcmc", 300), ("enumerate", 1)]
    )
    assert_allclose(probabilities(sampled), probabilities(enumerated), atol=0.12)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.slow
def test_mcmc_agrees_with_enumeration(settings):
    tol = 0.03 if "integration" in settings else 0.012
    # The sign of the skew mixes more slowly than the probabilities that `tol` governs.
    skewed = settings in ({"errors": "twopiece_normal"}, {"errors": "twopiece_laplace"})
    finer = tol / 8 if skewed else tol / 4
    settings = {"prior": "imom", **settings}
    sampled, enumerated = (
        TwoPieceBVS(search=search, tol=goal, random_state=0, **settings).fit(X, Y)
        for search, goal in [("mcmc", finer), ("enumerate", tol)]
    )
    assert_allclose(probabilities(sampled), probabilities(enumerated), atol=tol)
    assert_allclose(sampled.coef_, enumerated.coef_, atol=0.05)
    assert sampled.scale_ == pytest.approx(enumerated.scale_, rel=0.02)
    assert sampled.skew_ == pytest.approx(enumerated.skew_, abs=0.03)


@pytest.mark.slow
def test_rarely_proposed_features_are_not_biased():
    features, y = make_twopiece_regression(40, 60, coef=[0.8, 0.8], random_state=0)
    sampled, enumerated = (
        TwoPieceBVS(
            search=search,
            prior="imom",
            errors="laplace",
            max_features=2,
            tol=FINE[search] / 2,
            random_state=0,
        ).fit(features, y)
        for search in ("mcmc", "enumerate")
    )
    assert_allclose(probabilities(sampled), probabilities(enumerated), atol=0.008)


@pytest.mark.parametrize("prior", ["auto", "imom"])
def test_features_that_matter_only_together_are_found(prior):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(100, 12))
    features[:, 1] = features[:, 0] + 0.05 * rng.normal(size=100)
    y = 40 * (features[:, 0] - features[:, 1]) + rng.normal(size=100)
    model = TwoPieceBVS(prior=prior, random_state=0).fit(features, y)
    assert model.get_support(indices=True).tolist() == [0, 1]


@pytest.mark.parametrize("prior", ["mom", "imom"])
@pytest.mark.parametrize("data", ["dld", "tgfb_172", "skewed_100", "skewed_500"])
@pytest.mark.parametrize("errors", ["auto", "normal", "laplace", "twopiece_laplace"])
@pytest.mark.slow
def test_reference_posteriors(data, prior, errors):
    """benchmarks/twopiece/accuracy.py adds the slow family, and more seeds."""
    exact = read_json("reference/twopiece_posteriors.json")[f"{data}/{prior}"]
    if errors not in exact["inclusion_probabilities"]:
        pytest.skip("no reference for this family")
    model = TwoPieceBVS(
        errors=errors,
        prior=prior,
        noise_prior=(0.01, 0.01),
        sandwich=False,
        tol=0.01,  # The allowance is then four errors, for thousands of comparisons.
        random_state=0,
    ).fit(*read_regression(data))
    assert_allclose(
        model.inclusion_probabilities_,
        exact["inclusion_probabilities"][errors],
        atol=0.04,
    )
    if errors == "auto":
        assert model.error_probabilities_ == pytest.approx(
            exact["error_probabilities"], abs=0.05
        )


def test_dld_selects_the_papers_genes():
    with pytest.warns(UserWarning, match="spread of the errors depends on X"):
        model = TwoPieceBVS(prior="mom", random_state=0).fit(*read_regression("dld"))
    genes = {"C6orf226", "ECH1", "CSF2RA", "RRP1B", "FBXL19"}
    assert set(model.get_feature_names_out()) == genes
    assert model.error_probabilities_["laplace"] > 0.95
