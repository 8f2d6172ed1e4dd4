import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.multiclass import OneVsRestClassifier

from skbvs import DataWarning, LogisticBVS
from tests.estimators import assert_finite, simulate

X, Y = simulate(120, 4)


@pytest.mark.parametrize("labels", [["no", "yes"], [-1, 7], [False, True]])
@pytest.mark.parametrize("container", [list, pd.Series, pd.Categorical])
def test_any_two_labels(labels, container):
    expected = LogisticBVS(random_state=0).fit(X, 1 * (Y > 1))
    y = container(np.array(labels)[1 * (Y > 1)])
    model = LogisticBVS(random_state=0).fit(X, y)
    assert model.classes_.tolist() == labels
    assert model.coef_.shape == (1, 4)
    assert_array_equal(model.predict(X), np.array(labels)[expected.predict(X)])


def test_probabilities_are_averaged_over_the_draws():
    model = LogisticBVS(random_state=0).fit(X[:40], Y[:40] > 1)
    draws = model.sample_posterior(8000, 0).to_numpy()
    expected = special.expit(draws[:, 0] + X @ draws[:, 1:].T).mean(axis=1)
    assert_allclose(model.predict_proba(X), np.c_[1 - expected, expected], atol=0.02)
    assert_allclose(special.expit(model.decision_function(X)), expected, atol=0.02)


@pytest.mark.parametrize("n_features", [2, 300])
@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("prior", ["auto", "mom"])
def test_separated_classes(n_features, partial, prior):
    features = np.random.default_rng(0).normal(size=(50, n_features))
    y = features[:, 0] > 0
    if partial:
        features[:10, 0] = 0
    model = LogisticBVS(prior=prior, random_state=0).fit(features, y)
    assert_finite(model, features, y)
    assert model.inclusion_probabilities_[0] > 0.99
    assert 2 < model.coef_[0, 0] < 100


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_separation_under_a_prior_with_no_mean_is_reported():
    with pytest.warns(DataWarning, match="separate the classes"):
        LogisticBVS(prior="imom", random_state=0).fit(X, X[:, 0] > 0)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.ones(120), "only one class"),
        (Y, "continuous"),
        (["a", None, "b"] * 40, "missing"),
        ([0, np.nan, 1] * 40, "NaN"),
    ],
)
def test_faulty_labels_are_named(y, message):
    with pytest.raises(ValueError, match=message):
        LogisticBVS().fit(X, y)


def test_three_classes_one_against_the_rest():
    y = (3 * X[:, :3] + np.random.default_rng(1).gumbel(size=(120, 3))).argmax(axis=1)
    model = OneVsRestClassifier(LogisticBVS(random_state=0)).fit(X, y)
    assert model.score(X, y) > 0.75
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)


def test_an_outcome_in_one_row_of_a_hundred():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(25_000, 10))
    truth = special.expit(features[:, 0] - 0.7 * features[:, 1] - 5.3)
    y = rng.random(5000) < truth[:5000]
    model = LogisticBVS(random_state=0).fit(features[:5000], y)
    assert model.get_support(indices=True).tolist() == [0, 1]
    found = model.predict_proba(features[5000:])[:, 1]
    assert found.mean() == pytest.approx(y.mean(), rel=0.1)
    table = pd.DataFrame({"found": found, "truth": truth[5000:]})
    bins = table.groupby(np.digitize(found, [0.005, 0.02, 0.05])).mean()
    assert_allclose(bins.found, bins.truth, rtol=0.35)


@pytest.mark.parametrize("kind", [int, bool, float])
def test_labels_may_be_held_as_objects(kind):
    features = np.random.default_rng(0).normal(size=(100, 3))
    labels = (features[:, 0] > np.random.default_rng(1).logistic(size=100)).astype(kind)
    expected = LogisticBVS(random_state=0).fit(features, labels)
    for given in (labels.astype(object), pd.Series(labels, dtype=object)):
        model = LogisticBVS(random_state=0).fit(features, given)
        assert (model.predict(features) == expected.predict(features)).all()
        assert model.score(features, given) == expected.score(features, labels)
    assert_allclose(
        np.exp(model.predict_log_proba(features)), model.predict_proba(features)
    )


def test_proportions_are_shown_the_way_round():
    rng = np.random.default_rng(0)
    features, trials = rng.normal(size=(40, 3)), rng.integers(5, 20, 40)
    successes = rng.binomial(trials, 1 / (1 + np.exp(-features[:, 0])))
    with pytest.raises(ValueError, match=r"proportions.*each row twice"):
        LogisticBVS().fit(features, successes / trials, trials)
    model = LogisticBVS(random_state=0).fit(
        np.tile(features, (2, 1)),
        np.repeat([1, 0], 40),
        np.append(successes, trials - successes),
    )
    assert_allclose(model.coef_[0], [1, 0, 0], atol=0.25)
