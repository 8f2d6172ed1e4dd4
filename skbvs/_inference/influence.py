"""What each row contributes to a fit, and what follows from that for any likelihood.

A row's score is the derivative of its log likelihood in its linear predictor. It is
the residual, in the form in which that acts on the slopes.
"""

from typing import NamedTuple

import numpy as np

from skbvs._typing import Floats

_SCORING_STEPS = 8


class Influence(NamedTuple):
    """Over all the user's rows, in their order."""

    weights: Floats  # as the fit counted them
    scores: Floats  # with a weighted mean square of 1, unless all are 0
    noise: float  # the standard error with which one row measures its linear predictor


def measure_influence(scores: Floats, weights: Floats) -> Influence:
    scores = np.where(weights > 0, np.nan_to_num(scores), 0)
    largest = float(np.abs(scores).max())
    if not largest:
        return Influence(weights, scores, 0.0)
    scores /= largest  # Their squares may overflow.
    spread = float(np.sqrt(np.average(scores**2, weights=weights)))
    return Influence(weights, scores / spread, 1 / largest / spread)


def design_effect(influence: Influence) -> float:
    """The variance of a null slope's score, over what the posterior takes it to be.

    A column that is unrelated to the rest has the score sum(w s x). Its variance is
    sum(w^2 s^2), while the likelihood's curvature is about sum(w s^2). This is Rao and
    Scott's first-order correction, and Kish's if scores are unrelated to weights.
    """
    weights, scores, _ = influence
    return float(np.average(weights * scores**2, weights=weights))


def information_left(influence: Influence, errors: Floats) -> tuple[Floats, float]:
    """Each row's share of it, where filling adds those errors to its linear predictor.

    A row with the variance v + e^2 keeps v / (v + e^2). The rows' own v is found by
    scoring. Also returns the factor by which those weights lower a slope's variance.
    """
    weights, scores, noise = influence
    with np.errstate(over="ignore"):
        added = np.minimum((errors / noise) ** 2, 1e12)
    variance = 1.0
    for _ in range(_SCORING_STEPS):
        precisions = weights / (variance + added) ** 2
        found = np.average(scores**2 - added, weights=precisions)
        variance = float(np.clip(found, variance / 4, 1))
    shares = variance / (variance + added)
    mean, inverse = (np.average(x, weights=weights) for x in (shares, 1 / shares))
    return shares, float(mean * inverse)
