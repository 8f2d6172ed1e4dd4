import numpy as np
import pytest

from skbvs.selection.sampler import _plan
from tests.selection.calibration import CASES, LIMIT, label, z_scores
from tests.selection.sampler import class_calibration
from tests.selection.sampler import mixed_calibration as mixed
from tests.selection.sampler import outcome_calibration as outcomes
from tests.selection.sampler.test_quick import force_passes

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("case", CASES, ids=label)
def test_ranks_and_probabilities_are_calibrated(case):
    scores = z_scores(case, 200)
    assert scores.abs().max() < LIMIT, scores


@pytest.mark.parametrize("case", outcomes.CASES, ids=outcomes.label)
def test_classes_counts_and_times_are_calibrated(case):
    scores = outcomes.z_scores(case, 200)
    assert scores.abs().max() < LIMIT, scores


@pytest.mark.parametrize("case", class_calibration.CASES)
def test_grades_and_several_classes_are_calibrated(case):
    scores = class_calibration.z_scores(case, 200)
    assert scores.abs().max() < LIMIT, scores


def test_the_quick_moves_are_calibrated(monkeypatch):
    force_passes(monkeypatch, 4)
    scores = class_calibration.z_scores("classes", 200)
    assert scores.abs().max() < LIMIT, scores


@pytest.mark.parametrize("case", mixed.CASES, ids=mixed.label)
def test_random_effects_are_calibrated(case):
    scores = mixed.z_scores(case, 200)
    assert scores.abs().max() < LIMIT, scores


@pytest.mark.parametrize("corrected", [True, False])
def test_it_fails_without_a_term_of_the_acceptance_ratio(corrected, monkeypatch):
    """With deaths tried less often than births, the ratio needs their quotient."""
    tuned = _plan._rates

    def rates(inclusion, *rest):
        even = tuned(np.full_like(inclusion, 0.5), *rest)
        term = np.log(0.3) if corrected else 0
        return even._replace(deaths=0.3 * even.deaths, log_odds=even.log_odds + term)

    monkeypatch.setattr(_plan, "_rates", rates)
    scores = z_scores({"errors": ["normal"], "prior": "mom"}, 200)
    assert (scores.abs().max() < LIMIT) == corrected, scores
