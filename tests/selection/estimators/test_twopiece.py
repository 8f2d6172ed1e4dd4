import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skbvs import TwoPieceBVS, elicit_prior_scale
from skbvs.datasets import make_twopiece_regression
from skbvs.selection._tuning import RunLength
from tests.estimators import tune
from tests.selection.oracle import FAMILIES, SKEW_SCALES, SLOPE_SCALES

X, Y = make_twopiece_regression(200, 10, random_state=0)
FRAME = pd.DataFrame(X, columns=list("abcdefghij"))


@pytest.mark.slow
@pytest.mark.parametrize("errors", FAMILIES)
@pytest.mark.parametrize("prior", ["auto", "imom"])
def test_recovers_the_truth_and_predicts_fresh_data(errors, prior):
    features, y = make_twopiece_regression(
        8000, 10, errors=errors, scale=2.0, random_state=0
    )
    model = TwoPieceBVS(prior=prior, random_state=0).fit(features[:4000], y[:4000])
    assert model.error_probabilities_[errors] > 0.9
    assert_allclose(model.coef_, [0.5, 1, 1.5] + 7 * [0], atol=0.15)
    assert model.scale_ == pytest.approx(2, rel=0.05)
    assert model.skew_ == pytest.approx(-0.5 * ("twopiece" in errors), abs=0.07)

    features, y = features[4000:], y[4000:]
    mean, std = model.predict(features, return_std=True)
    assert abs(np.mean(y - mean)) < 3 * np.std(y - mean) / np.sqrt(2000)
    assert np.std((y - mean) / std) == pytest.approx(1, abs=0.06)
    low, high = model.predict_quantiles(features, [0.05, 0.95]).T
    assert 0.87 < np.mean((low < y) & (y < high)) < 0.93


@pytest.mark.parametrize("quantile", [0.1, 0.75])
def test_a_fixed_quantile_is_predicted(quantile):
    features, y = make_twopiece_regression(3000, 5, errors="normal", random_state=0)
    model = TwoPieceBVS(quantile=quantile, random_state=0).fit(features, y)
    assert np.mean(y < model.predict(features)) == pytest.approx(quantile, abs=0.01)
    assert model.skew_ == pytest.approx(2 * quantile - 1)
    assert model.error_probabilities_["twopiece_laplace"] == 1
    assert set(model.top_models().family) == {"twopiece_laplace"}


@pytest.mark.parametrize("search", ["mcmc", "enumerate"])
def test_top_models_add_up_to_the_probabilities(search):
    model = TwoPieceBVS(search=search, random_state=0).fit(FRAME.iloc[:60, :5], Y[:60])
    top = model.top_models(1000)
    assert top.probability.is_monotonic_decreasing
    assert top.probability.sum() == pytest.approx(1)
    inclusion = top.explode("features").groupby("features").probability.sum()
    assert_allclose(inclusion, model.inclusion_probabilities_, atol=0.04)
    assert len(model.top_models(2)) == 2


def test_constraints_hold_in_every_draw():
    model = TwoPieceBVS(
        always_include=["j"],
        feature_groups=[0, 1, 2, 2, 3, 4, 5, 6, 7, 7],
        max_features=5,
        random_state=0,
    ).fit(FRAME, Y)
    included = model.sample_posterior(1000, random_state=0)[FRAME.columns] != 0
    assert included[["i", "j"]].all(axis=None)
    assert (included.c == included.d).all()
    assert included.sum(axis=1).max() == 5


@pytest.mark.parametrize("search", ["mcmc", "enumerate"])
def test_every_feature_or_none_can_be_forced(search):
    for probability in (0, 1):
        model = TwoPieceBVS(prior_inclusion=probability, search=search, random_state=0)
        model.fit(X[:, :3], Y)
        assert (model.inclusion_probabilities_ == probability).all()
        assert np.count_nonzero(model.coef_) == 3 * probability


def test_a_group_too_large_to_enter_is_reported():
    with pytest.warns(UserWarning, match="'x0'.* cannot enter"):
        TwoPieceBVS(feature_groups=[0] * 9 + [1], random_state=0).fit(X[:12], Y[:12])


@pytest.mark.parametrize("search", ["mcmc", "enumerate"])
def test_a_learned_prior_scale_follows_the_size_of_the_effects(search):
    learned = []
    for effect in (0.1, 5.0):
        features, y = make_twopiece_regression(
            2000, 4, coef=[effect] * 4, errors="normal", random_state=0
        )
        model = TwoPieceBVS(
            prior="mom", prior_scale="auto", errors="normal", search=search
        )
        learned.append(model.set_params(random_state=0).fit(features, y).prior_scale_)
    # The moment prior's variance is three times its scale.
    assert learned[0] < 0.03
    assert learned[1] == pytest.approx(25 / 3, rel=0.4)


@pytest.mark.parametrize("max_iter", [1, 7, 30])
@pytest.mark.parametrize("prior", ["auto", "imom"])
def test_stopping_early_warns(max_iter, prior):
    model = TwoPieceBVS(prior=prior, max_iter=max_iter, tol=1e-4, random_state=0)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model.fit(X, Y)
    assert not model.converged_
    assert model.n_iter_ == max_iter
    assert np.isfinite(model.predict(X)).all()


@pytest.mark.parametrize("prior", ["auto", "imom"])
def test_work_is_bounded_unless_max_iter_is_set(prior, monkeypatch):
    tune(monkeypatch, TwoPieceBVS, longest=RunLength(100_000, 1e-3))
    model = TwoPieceBVS(prior=prior, tol=1e-4, random_state=0)
    with pytest.warns(ConvergenceWarning, match="bound on work.*Set max_iter"):
        bounded = model.fit(X, Y).n_iter_
    assert not model.converged_
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        assert model.set_params(max_iter=2 * bounded).fit(X, Y).n_iter_ == 2 * bounded


def test_one_chain_is_enough():
    one, four = (TwoPieceBVS(n_chains=n, random_state=0).fit(X, Y) for n in (1, 4))
    assert one.converged_
    assert_allclose(
        one.inclusion_probabilities_, four.inclusion_probabilities_, atol=0.04
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"quantile": 0.5, "errors": "normal"}, "quantile.*errors must be"),
        ({"noise_prior": (1, 1, 1)}, "noise_prior must be a pair"),
        ({"always_include": ["z"]}, "always_include.*'z'"),
        ({"always_include": [10]}, "always_include.*'10'"),
        ({"always_include": [0, 1], "max_features": 1}, "max_features"),
        ({"feature_groups": [0, 1]}, "feature_groups.*10 columns"),
        ({"prior_inclusion": [0.5]}, "prior_inclusion.*10 columns"),
        (
            {"prior_inclusion": [0.1] + [0.5] * 9, "feature_groups": [0] * 10},
            "prior_inclusion must be the same",
        ),
    ],
)
def test_inconsistent_parameters_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        TwoPieceBVS(**settings).fit(FRAME, Y)


def test_zellner_refuses_a_collinear_group():
    with pytest.raises(ValueError, match="collinear"):
        TwoPieceBVS(prior="zellner", feature_groups=[0, 0, 1]).fit(X[:, [0, 0, 1]], Y)


def test_too_many_models_are_refused():
    with pytest.raises(ValueError, match=r"4,194,304 models.*search='mcmc'"):
        TwoPieceBVS(search="enumerate").fit(*make_twopiece_regression(100, 40))


@pytest.mark.parametrize("prior", ["imom", "mom", "emom"])
def test_default_prior_scales_follow_from_their_rule(prior):
    assert elicit_prior_scale(prior=prior) == pytest.approx(
        SLOPE_SCALES[prior], abs=1e-3
    )
    assert elicit_prior_scale(np.arctanh(0.2), prior=prior) == pytest.approx(
        SKEW_SCALES[prior], abs=1e-3
    )
