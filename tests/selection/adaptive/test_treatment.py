"""The effect of a treatment, whose confounders selection alone would drop."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbvs import TwoPieceBVS
from tests.estimators import OUTCOMES, each
from tests.simulations import clustered, confounded


def fit(X, y, kind=TwoPieceBVS, **settings):
    return kind(**{"treatment": 0, "random_state": 0, **settings}).fit(X, y)


def forced(model):
    return np.flatnonzero(model.summary().forced).tolist()


@each([TwoPieceBVS, *OUTCOMES])
def test_the_features_that_drive_the_treatment_are_forced_in(kind):
    model = fit(*confounded(1, (300, 12), binary=False, kind=kind), kind)
    assert forced(model) == list(range(6))
    assert model.get_support(indices=True).tolist() == list(range(8))


def test_the_estimate_is_that_of_least_squares_on_the_true_features():
    X, y = confounded(1)
    design = np.c_[X[:, :8], np.ones(len(y))]
    coef, squares, *_ = np.linalg.lstsq(design, y, rcond=None)
    error = np.sqrt(squares[0] / (len(y) - 9) * np.linalg.inv(design.T @ design)[0, 0])
    found = fit(X, y).summary().iloc[0][["low", "mean", "high"]].astype(float)
    assert_allclose(found, coef[0] + np.array([-1.96, 0, 1.96]) * error, atol=error / 3)


@pytest.mark.slow
def test_its_interval_covers_where_that_of_a_forced_column_does_not():
    def misses(**settings):
        fits = (fit(*confounded(s, (200, 30), False), **settings) for s in range(40))
        rows = pd.DataFrame([model.summary().iloc[0] for model in fits])
        return np.sum((rows.low > 0.5) | (rows.high < 0.5))

    assert misses() <= 5
    assert misses(treatment=None, always_include=[0]) >= 15


def test_a_randomised_treatment_forces_nothing_else():
    X, y = confounded(0, strength=0.0)
    model, plain = fit(X, y), fit(X, y, treatment=None, always_include=[0])
    assert forced(model) == [0]
    assert_allclose(model.coef_[0], plain.coef_[0], atol=0.02)


def test_many_doubtful_predictors_do_not_fill_the_model():
    model = fit(*confounded(1, (200, 400)))
    assert np.median(model.chain_draws()["model_size"]) < 20


def test_the_confounders_do_not_depend_on_the_seed():
    X, y = confounded(0, (100, 30), strength=0.3)
    assert forced(fit(X, y)) == forced(fit(X, y, random_state=1, n_chains=2))


def test_a_factor_may_be_the_treatment_or_a_confounder():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 4))).add_prefix("x")
    X["region"] = rng.choice(list("abcd"), 400)
    scores = np.c_[X.x0, 2 * (X.region == "a"), np.zeros(400)]
    X["arm"] = np.array(list("ABC"))[np.argmax(scores + rng.gumbel(size=(400, 3)), 1)]
    X.loc[::9, "x0"] = np.nan
    model = fit(X, (X.arm == "A") + rng.normal(size=400), treatment="arm")
    assert list(model.get_feature_names_out()) == ["x0", "region", "arm"]


def test_the_limits_that_the_user_sets_hold():
    X, y = confounded(0, (300, 12), binary=False)
    barred = fit(X, y, prior_inclusion=np.where(np.arange(13) == 1, 0, 0.2))
    assert forced(barred) == [0, 2, 3, 4, 5]
    small = fit(X, y, max_features=3)
    assert small.chain_draws()["model_size"].max() <= 3 + len(forced(small))
    assert max(map(len, small.top_models().features)) <= 4


def test_an_interaction_with_the_treatment_is_no_confounder():
    X, y = confounded(0, (300, 8), strength=0.0)
    X = np.c_[X, X[:, 0] * (2 + X[:, 8])]
    assert 9 not in forced(fit(X, y, feature_parents={9: [0, 8]}))


def test_a_curved_confounder_is_found_with_curves():
    X, y = confounded(0, (400, 8), binary=False, strength=0.0)
    X[:, 0] += X[:, 8] ** 2
    model = fit(X, y + 0.6 * X[:, 8] ** 2, curves=[8])
    assert model.curve_probabilities_[8] > 0.9
    assert_allclose(model.coef_[0], 0.5, atol=0.1)


def test_treated_clusters_count_once_each():
    """Their rows would make every feature of the clusters look like a confounder."""
    X, y = clustered(TwoPieceBVS, 0, 30, 20)
    model = fit(X, y, treatment="x1", clusters="site")
    assert_array_equal(X.columns[forced(model)], ["x1", "site"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"treatment": 40}, "treatment"),
        ({"treatment": [0, 1]}, "treatment"),
        ({"prior": "mom"}, "belong to the default model"),
    ],
)
def test_what_cannot_be_done_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        fit(*confounded(0, (50, 8)), **settings)


def test_a_treatment_that_does_not_vary_is_refused():
    X, y = confounded(0, (50, 8))
    X[:, 0] = 1
    with pytest.raises(ValueError, match="does not vary"):
        fit(X, y)
