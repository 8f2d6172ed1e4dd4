"""Quick moves, and a background that is held, leave the posterior as it is."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skbvs import LogisticBVS
from skbvs.selection.sampler import _plan, _quickening
from skbvs.selection.sampler._candidates import choose_candidates
from skbvs.selection.sampler._walker import MOVES

pytestmark = pytest.mark.filterwarnings("ignore::skbvs.DataWarning")


def markers(n_rows, n_features, seed=0, noise=0.6):
    """Each of three classes raises a third of the first 60 columns, of either sign."""
    rng = np.random.default_rng(seed)
    y, columns = np.arange(n_rows) % 3, np.arange(n_features)
    X = (y[:, None] == columns % 3) * (columns < 60)
    X = X + noise * rng.normal(size=X.shape)
    return X * rng.choice([-1, 1], n_features), y


def tune(monkeypatch, **changes):
    monkeypatch.setattr(LogisticBVS, "_tuning", LogisticBVS._tuning._replace(**changes))


def force_passes(monkeypatch, count):
    monkeypatch.setattr(_quickening, "_passes_needed", lambda *_: count)
    monkeypatch.setattr(_quickening, "_changes_per_work", lambda c: c.problem.n_passes)


def accepted(model, move):
    return model._move_counts[MOVES.index(move), 1]


def fit(X, y, n_sweeps, sample_weight=None, **settings):
    model = LogisticBVS(max_iter=n_sweeps, tol=1e-6, random_state=0, **settings)
    with pytest.warns(ConvergenceWarning):
        return model.fit(X, y, sample_weight)


def assert_same_posterior(found, expected, X):
    errors = np.hypot(found.inclusion_std_errors_, expected.inclusion_std_errors_)
    gaps = found.inclusion_probabilities_ - expected.inclusion_probabilities_
    assert errors.max() < 0.02
    assert np.all(np.abs(gaps) <= 4 * errors + 1e-3), "gaps beyond the errors"
    assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=0.04)
    sizes = [np.abs(model.coef_).sum() for model in (found, expected)]
    assert_allclose(*sizes, rtol=0.07)


CASES = {
    "plain": {"max_features": 8},
    "background": {},
    "forced": {"always_include": [1], "max_features": 4},
    "no intercept": {"fit_intercept": False, "max_features": 8},
    "fixed scale": {"prior_scale": 0.5},
    "prior odds": {"prior_inclusion": np.linspace(0.05, 0.6, 9), "max_features": 9},
    "parents": {"feature_parents": {3: 0, 4: 3}, "max_features": 8},
    "curves": {"curves": True, "max_features": 8},
    "clusters": {"clusters": 8},
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_passes_agree_with_the_informed_moves(case, monkeypatch):
    """The table has a factor, and some of its columns are not favourites."""
    X, y = markers(29, 8)
    X = pd.DataFrame(X).assign(site=list("abcd" * 8)[:29]).rename(columns=str)
    weights = 1 + np.arange(29) % 4 // 3
    tune(monkeypatch, favorites=3)
    force_passes(monkeypatch, 0)
    expected = fit(X, y, 8000, weights, **CASES[case])
    force_passes(monkeypatch, 12)
    found = fit(X, y, 1500, weights, **CASES[case])
    for move in "handover", "blind flip":
        assert accepted(found, move) > accepted(found, "birth")
    assert_same_posterior(found, expected, X)


@pytest.mark.slow
def test_that_comparison_fails_without_the_rates_of_a_handover(monkeypatch):
    def without_rates(*arguments):
        found = choose_candidates(*arguments)
        return found._replace(log_flows=0 * found.log_flows)

    X, y = markers(29, 8)
    force_passes(monkeypatch, 0)
    expected = fit(X, y, 8000, max_features=8)
    force_passes(monkeypatch, 12)
    monkeypatch.setattr(_plan, "choose_candidates", without_rates)
    found = fit(X, y, 1500, max_features=8)
    with pytest.raises(AssertionError, match="gaps"):
        assert_same_posterior(found, expected, X)


@pytest.mark.slow
@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_background_that_is_held_agrees_with_one_that_follows(n_classes, monkeypatch):
    X, y = markers(24, 60, noise=1)
    models = []
    force_passes(monkeypatch, 8 * (n_classes > 2))
    for least in 0, 2:
        tune(monkeypatch, least_absorbed=least, folds=99)
        models.append(fit(X, y % n_classes, 12_000))
    assert_same_posterior(*models, X)
    backgrounds = [X @ model.background_coef_.T for model in models]
    assert backgrounds[0].std() > 0.2
    assert_allclose(*backgrounds, atol=0.2 * np.abs(backgrounds[0]).max())


@pytest.mark.slow
def test_wide_classes_converge_to_one_answer():
    X, y = markers(60, 1000, noise=0.3)
    first, second = (LogisticBVS(random_state=seed).fit(X, y) for seed in range(2))
    assert first.converged_
    assert second.converged_
    assert accepted(first, "handover")
    assert_allclose(
        first.inclusion_probabilities_, second.inclusion_probabilities_, atol=0.12
    )


def test_an_easy_fit_makes_no_passes():
    model = LogisticBVS(random_state=0).fit(*markers(300, 3))
    assert not model._move_counts[MOVES.index("handover"), 0]


def test_passes_that_change_little_are_given_up(monkeypatch):
    tune(monkeypatch, slow_sweeps=0, sweeps_per_pass=1e-9, max_passes=50)
    tune(monkeypatch, most_information=np.inf)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 4))
    logits = np.c_[X[:, :2], 0.13 * X[:, 2]] + rng.gumbel(size=(3000, 3))
    model = LogisticBVS(random_state=0).fit(X, logits.argmax(axis=1))
    assert model.converged_
    assert not model._move_counts[MOVES.index("handover"), 0]


def test_passes_do_not_depend_on_the_workers(monkeypatch):
    force_passes(monkeypatch, 3)
    X, y = markers(21, 12)
    serial, parallel = (fit(X, y, 20, n_jobs=n_jobs) for n_jobs in (None, 2))
    assert accepted(serial, "handover")
    assert_allclose(serial.coef_, parallel.coef_)
