"""Several classes, ordered grades, and the weights of classes."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import get_scorer
from sklearn.utils.class_weight import compute_sample_weight
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from skbvs import LogisticBVS, OrdinalBVS
from tests.estimators import each
from tests.selection.estimators.simulations import of_kind

RNG = np.random.default_rng(0)
X = RNG.normal(size=(2000, 3)) + RNG.normal(size=(2000, 1)) / 2 + 1
LINEAR = (X - 1) @ [0.8, -0.5, 0]
CLASSES, GRADES = of_kind("classes", LINEAR, RNG), of_kind("grades", LINEAR, RNG)
NAMES = ["none", "mild", "moderate", "severe", "fatal"]
each_kind = each([LogisticBVS, OrdinalBVS])


def fit(kind, y, weights=None, **settings):
    return kind(random_state=0, **settings).fit(X[: len(y)], y, weights)


@cache
def forced(kind):
    return fit(
        kind, CLASSES if kind is LogisticBVS else GRADES, always_include=[0, 1, 2]
    )


def assert_agree(draws, estimates, errors):
    assert (np.abs(draws.mean(axis=0) - estimates) < errors / 4).all()
    widths = np.ptp(np.quantile(draws, [0.025, 0.975], axis=0), axis=0)
    assert_allclose(widths, 2 * 1.96 * errors, rtol=0.1)


def test_classes_agree_with_maximum_likelihood():
    expected = MNLogit(CLASSES, np.c_[np.ones(len(X)), X]).fit(disp=0)
    draws = forced(LogisticBVS).sample_posterior(4000, 0)
    for k in range(3):
        found = (draws[k + 1] - draws[0]).to_numpy()
        assert_agree(found, expected.params[:, k], expected.bse[:, k])
    assert_allclose(forced(LogisticBVS).predict_proba(X), expected.predict(), atol=0.01)


def test_grades_agree_with_maximum_likelihood():
    peer = OrderedModel(GRADES, X, distr="logit")
    expected, model = peer.fit(method="bfgs", disp=0), forced(OrdinalBVS)
    draws = model.sample_posterior(4000, 0)
    assert draws.columns[2:5].tolist() == ["x2", "threshold[0|1]", "threshold[1|2]"]
    assert_agree(draws.to_numpy()[:, :4], expected.params[:4], expected.bse[:4])
    thresholds = peer.transform_threshold_params(expected.params)[1:-1]
    assert_allclose(model.thresholds_, thresholds, atol=0.025)
    assert_allclose(model.predict_proba(X), expected.predict(), atol=0.01)


def test_no_class_is_a_reference():
    model = forced(LogisticBVS)
    assert model.coef_.shape == model.background_coef_.shape == (4, 3)
    assert_allclose(np.c_[model.coef_, model.intercept_].sum(axis=0), 0, atol=1e-12)
    plug_in = X @ model.coef_.T + model.intercept_
    assert_allclose(model.decision_function(X), plug_in, rtol=0.02, atol=0.02)
    assert_allclose(
        special.softmax(model.decision_function(X), 1), model.predict_proba(X)
    )
    assert_allclose(
        model.chain_draws()["coef"].mean(axis=(0, 1)), model.coef_, atol=1e-3
    )
    assert model.summary().loc[2, "mean"].tolist() == model.coef_[2].tolist()
    effects = model.effects(0, [0, 1]).groupby("class")["mean"].diff().dropna()
    assert_allclose(effects, model.coef_[:, 0])


def test_a_feature_that_marks_one_class_is_found_beside_a_stronger_one():
    logits = np.outer(X[:400, 0], [-2, 2, 0]) + np.outer(X[:400, 2], [0, 0, 1])
    y = np.argmax(logits + np.random.default_rng(0).gumbel(size=(400, 3)), axis=1)
    assert fit(LogisticBVS, y).get_support().tolist() == [True, False, True]


def test_separate_classes_have_probabilities_strictly_inside():
    found = fit(LogisticBVS, np.digitize(X[:90, 0], [0.5, 1.5])).predict_proba(X[:90])
    assert 0 < found.min() < found.max() < 1
    assert found.max(axis=1).mean() > 0.9


def test_without_an_intercept_there_is_none():
    assert not fit(LogisticBVS, CLASSES[:200], fit_intercept=False).intercept_.any()


@each_kind
@pytest.mark.parametrize("lone", [-1, 1.5])
def test_a_class_of_one_row(kind, lone):
    y = np.append(2 * lone, 2 * GRADES[1:300]).astype(int)
    model = fit(kind, y)
    assert model.get_support().tolist() == [True, True, False]
    share = model.predict_proba(X)[:, model.classes_ == 2 * lone].mean()
    assert 1 / 900 < share < 1 / 100


def test_several_classes_refuse_a_named_prior():
    with pytest.raises(ValueError, match="prior='mom' is for two classes"):
        fit(LogisticBVS, CLASSES[:50], prior="mom")


def test_too_many_classes_are_refused():
    with pytest.raises(ValueError, match="y has 150 classes, and at most 100"):
        fit(LogisticBVS, np.arange(600) % 150)


@pytest.mark.parametrize(
    "make",
    [
        lambda y, names: pd.Categorical(y, names, ordered=True),
        lambda y, names: pd.Series(pd.Categorical(y, names, ordered=True)),
        lambda y, names: pl.Series(y, dtype=pl.Enum(names)),
    ],
)
def test_ordered_categories_keep_their_order_and_drop_an_unused_grade(make):
    y = make(np.take(NAMES, GRADES[:300]), [*NAMES[:2], "unused", *NAMES[2:]])
    model, expected = fit(OrdinalBVS, y), fit(OrdinalBVS, GRADES[:300])
    assert model.grades_.tolist() == NAMES
    assert model.classes_.tolist() == sorted(NAMES)
    assert_array_equal(model.thresholds_, expected.thresholds_)
    assert_array_equal(model.predict(X), np.take(NAMES, expected.predict(X)))
    score = get_scorer("neg_log_loss")
    assert score(model, X, np.take(NAMES, GRADES)) == pytest.approx(
        score(expected, X, GRADES)
    )


@pytest.mark.parametrize("make", [list, np.array, pd.Series, pd.Categorical])
def test_text_has_no_order(make):
    with pytest.raises(
        ValueError, match=r"y is text, which has no order.*ordered=True"
    ):
        fit(OrdinalBVS, make(np.take(NAMES, GRADES[:50])))


@pytest.mark.parametrize("labels", [["1", "2", "5", "10", "20"], np.arange(5) / 2])
def test_numbers_have_an_order_in_any_form(labels):
    y = np.take(labels, GRADES[:200])
    model = fit(OrdinalBVS, y)
    assert_array_equal(model.grades_, labels)
    assert model.score(X[:200], y) == np.mean(model.predict(X[:200]) == y)


def test_a_measurement_is_no_grade():
    with pytest.raises(ValueError, match=r"y looks continuous.*TwoPieceBVS"):
        fit(OrdinalBVS, LINEAR[:100])


def test_many_grades_leave_the_slopes_their_size():
    y = np.round(20 * (LINEAR + np.random.default_rng(0).logistic(size=2000)))[:400]
    model = fit(OrdinalBVS, y, always_include=[0, 1, 2])
    assert len(model.classes_) > 100
    assert_allclose(model.coef_, [0.8, -0.5, 0], atol=0.2)


def test_two_grades_are_two_classes():
    ordinal, logistic = (fit(k, GRADES[:500] > 1) for k in (OrdinalBVS, LogisticBVS))
    assert_allclose(ordinal.predict_proba(X), logistic.predict_proba(X), atol=0.02)


@each_kind
@pytest.mark.parametrize("setting", ["balanced", {0: 2.5, 3: 0.3}])
def test_class_weights_are_importances(kind, setting):
    y = GRADES[:400]
    model = fit(kind, y, class_weight=setting)
    expected = fit(kind, y, compute_sample_weight(setting, y))
    assert_allclose(model.predict_proba(X), expected.predict_proba(X), atol=0.03)
    weights = compute_sample_weight(setting, y)
    found = np.average(model.predict_proba(X[:400]), 0, weights)
    assert_allclose(found, np.bincount(y, weights) / weights.sum(), atol=0.015)


def test_frequencies_still_count_rows_beside_class_weights():
    y, settings = GRADES[:100] > 3, {"class_weight": "balanced", "always_include": [0]}
    once, often = (fit(LogisticBVS, y, n, **settings).summary() for n in (1, 16))
    ratio = np.ptp(once.loc["x0", ["low", "high"]]) / np.ptp(
        often.loc["x0", ["low", "high"]]
    )
    assert ratio == pytest.approx(4, rel=0.35)


@pytest.mark.parametrize("setting", ["even", {0: 0}, {0: "a"}, [1, 2]])
def test_bad_class_weights_are_refused(setting):
    with pytest.raises(ValueError, match="class_weight must be"):
        fit(LogisticBVS, CLASSES[:50], class_weight=setting)


@each_kind
def test_it_can_be_calibrated(kind):
    y = pd.Series(pd.Categorical.from_codes(GRADES, NAMES, ordered=True))
    model = CalibratedClassifierCV(kind(random_state=0), cv=2).fit(X[:400], y[:400])
    assert model.score(X[400:], y[400:]) > y.value_counts(normalize=True).max() + 0.05
