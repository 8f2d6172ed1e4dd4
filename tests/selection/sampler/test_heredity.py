"""No model has a column without its `feature_parents`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import PolynomialFeatures

from skbvs import CountBVS, DataWarning, LogisticBVS, SurvivalBVS, TwoPieceBVS
from tests.estimators import OUTCOMES, each, evidence, fit, response
from tests.selection import oracle
from tests.selection.adaptive.test_adaptive import exact_mean_fit
from tests.selection.likelihoods.rowwise.oracle import exact_posterior
from tests.shared import read_table

KINDS = [TwoPieceBVS, *OUTCOMES]
RNG = np.random.default_rng(3)
A, B, C = RNG.normal(size=(3, 60))
# The last column is so like the third that they trade places.
X = np.c_[A, B, A * B, A * B + 0.3 * C]
Y = 0.15 * A + 0.4 * A * B + RNG.normal(size=60)
PARENTS = {2: [0, 1], 3: [0]}


def obeys(parents):
    return lambda model: all(model[p] for c in parents if model[c] for p in parents[c])


def assert_obeyed(model, parents):
    draws = model.sample_posterior(4000, 0).iloc[:, 1 : 1 + model.n_features_in_] != 0
    assert all(map(obeys(parents), draws.to_numpy()))


@pytest.mark.slow
@pytest.mark.parametrize("parents", [PARENTS, {2: [1], 1: [0]}], ids=str)
@pytest.mark.parametrize(
    "settings",
    [{}, {"search": "enumerate"}, {"search": "mcmc", "integration": "importance"}],
    ids=str,
)
def test_the_papers_model_matches_enumeration(parents, settings):
    expected, *_ = oracle.exact_posterior(
        X, Y, "zellner", ["normal"], None, obeys(parents)
    )
    settings = settings | {"prior": "zellner", "errors": "normal", "tol": 0.005}
    model = fit(TwoPieceBVS, X, Y, feature_parents=parents, **settings)
    assert_allclose(evidence(model), expected, atol=0.02)
    assert_obeyed(model, parents)


@pytest.mark.slow
@pytest.mark.parametrize("parents", [PARENTS, {2: [1], 1: [0]}], ids=str)
def test_the_mean_fit_matches_enumeration(parents):
    expected, _ = exact_mean_fit(X, Y, range(4), 2000, obeys(parents))
    settings = {"errors": "normal", "spread": False, "tol": 0.004}
    model = fit(TwoPieceBVS, X, Y, feature_parents=parents, **settings)
    assert_allclose(evidence(model), expected, atol=0.02)
    assert_obeyed(model, parents)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "family"),
    [
        (LogisticBVS, "bernoulli"),
        (CountBVS, "negative_binomial"),
        (SurvivalBVS, "normal"),
    ],
)
def test_the_other_outcomes_match_enumeration(kind, family):
    y, allowed = response(kind, Y), obeys(PARENTS)
    expected, *_ = exact_posterior(X, y, [family], "auto", np.ones(60), allowed=allowed)
    settings = {} if kind is LogisticBVS else {"errors": family}
    model = fit(kind, X, Y, feature_parents=PARENTS, tol=0.004, **settings)
    assert_allclose(evidence(model), expected, atol=0.02)
    assert_obeyed(model, PARENTS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"prior_inclusion": [0.2, 0.7, 0.9, 0.6], "max_features": 3},
        {"feature_groups": [0, 1, 2, 2]},
        {"feature_groups": [0, 1, 2, 1], "feature_parents": {1: [0], 0: [3]}},
        {"always_include": [3]},
    ],
    ids=["limited", "group", "mutual groups", "forced"],
)
def test_the_sampler_agrees_with_its_own_enumeration(settings):
    settings = {
        "prior": "imom",
        "errors": "normal",
        "feature_parents": PARENTS,
    } | settings
    expected = fit(TwoPieceBVS, X, Y, search="enumerate", tol=0.005, **settings)
    model = fit(TwoPieceBVS, X, Y, tol=0.005, **settings)
    assert_allclose(evidence(model), evidence(expected), atol=0.02)
    assert_obeyed(model, settings["feature_parents"])


@pytest.mark.slow
@each(KINDS)
def test_an_interaction_is_found_whose_parents_have_no_effect(kind):
    rng = np.random.default_rng(0)
    features, expansion = rng.normal(size=(300, 25)), PolynomialFeatures()
    y = features[:, 3] * features[:, 7] + rng.normal(size=300)
    features = expansion.fit_transform(features)
    parents = {
        j: 1 + np.flatnonzero(powers)
        for j, powers in enumerate(expansion.powers_)
        if powers.sum() == 2
    }
    model = fit(kind, features, y, feature_parents=parents, n_chains=1)
    found = expansion.get_feature_names_out()[evidence(model) > 0.9]
    assert found.tolist() == ["x3", "x7", "x3 x7"]
    assert_obeyed(model, parents)


@each(KINDS)
def test_forcing_and_barring_are_inherited(kind):
    chain = {"feature_parents": {2: [1], 1: [0]}}
    assert_array_equal(evidence(fit(kind, X, Y, always_include=[2], **chain))[:3], 1)
    barred = chain | {"prior_inclusion": [0, 0.5, 0.5, 0.5]}
    assert_array_equal(evidence(fit(kind, X, Y, **barred))[:3], 0)
    with pytest.raises(ValueError, match=r"'x2' are forced.*prior_inclusion is 0"):
        fit(kind, X, Y, always_include=[2], **barred)
    with pytest.raises(ValueError, match="force 3 features"):
        fit(kind, X, Y, always_include=[2], max_features=2, **chain)


def test_names_and_any_containers_serve():
    frame = pd.DataFrame(X, columns=["a", "b", "ab", "ac"])
    expected = evidence(fit(TwoPieceBVS, X, Y, feature_parents=PARENTS))
    for parents in [{"ab": {"a", "b"}, "ac": "a", "b": ()}, {2: ("a", 1), "ac": 0}]:
        model = fit(TwoPieceBVS, frame, Y, feature_parents=parents)
        assert_array_equal(evidence(model), expected)


def test_a_constant_parent_holds_nothing_back():
    features = np.c_[X, np.ones(60)]
    model = fit(TwoPieceBVS, features, Y, feature_parents={2: [4]})
    assert_allclose(evidence(model), evidence(fit(TwoPieceBVS, features, Y)))


def test_a_column_with_no_room_for_its_parents_is_named():
    with pytest.warns(DataWarning, match="'x2' cannot enter"):
        fit(TwoPieceBVS, X[:4], Y[:4], feature_parents=PARENTS)


@each(KINDS)
@pytest.mark.parametrize(
    ("parents", "message"),
    [
        ({0: [0]}, "cycle, through 'x0'"),
        ({0: [1], 1: [2], "x2": [0], 3: [0]}, "cycle, through ('x[012]'(, )?){3}:"),
        ({"age": [0]}, "got 'age'"),
        ({0: [1, 4]}, "below 4; got '4'"),
        ({0: [-1]}, "must be"),
        ({0: None}, "must be"),
        ([[1], [0]], "must be"),
    ],
)
def test_faulty_parents_are_named(kind, parents, message):
    with pytest.raises(ValueError, match=f"^feature_parents .*{message}"):
        fit(kind, X, Y, feature_parents=parents)


def test_the_interactions_of_diabetes():
    features = read_table("data/regression/diabetes64.csv.gz")
    y = features.pop("progression")
    parents = {c: c.removesuffix("^2").split(":") for c in features.columns[10:]}
    model = fit(TwoPieceBVS, features, y, feature_parents=parents)
    assert model.converged_
    for names in model.top_models(1000).features:
        assert {p for name in names for p in parents.get(name, ())} <= set(names)
    assert {"bmi", "bp", "s5"} <= set(model.get_feature_names_out())
