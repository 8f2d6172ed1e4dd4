"""Two classes, several, and ordered grades.

y numbers them from 0, and each has some weight. Each guess is a step of Newton's method
from the fit with no feature.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from skbvs._kernels.arrays import padded
from skbvs._typing import Floats, Integers
from skbvs.selection.likelihoods.rowwise._links import Bernoulli
from skbvs.selection.likelihoods.rowwise._ordinal import CumulativeLogit
from skbvs.selection.likelihoods.rowwise._outcomes import LinkFamily, Outcome
from skbvs.selection.likelihoods.rowwise._softmax import Softmax

CLASS_FAMILIES = ("bernoulli", "multinomial", "cumulative_logit")


@dataclass(frozen=True)
class OrdinalFamily(LinkFamily):
    """Its fields are as in `CumulativeLogit`."""

    starts: Integers
    counts: Floats
    anchors: Floats
    errors: Floats
    thresholds: Floats  # with no feature

    def start(self, scale: float, generator: np.random.Generator) -> tuple[float, ...]:
        return tuple(self.thresholds)


def binary_outcome(y: Floats, weights: Floats) -> Outcome:
    mean = np.average(y, weights=weights)
    unit = 1 / (mean * (1 - mean))
    guess = special.logit(mean) + unit * (y - mean)
    data = padded(weights), padded(y), padded(guess), float(unit)
    return Outcome((LinkFamily("bernoulli", Bernoulli, *data),), guess, np.ones(len(y)))


def multiclass_outcome(y: Floats, weights: Floats) -> Outcome:
    """The contrasts sum to zero, and are orthogonal, with a mean square of 1.

    So a prior that is symmetric in them is so in the classes. They are also
    uncorrelated under the classes' shares.
    """
    shares = np.bincount(y.astype(int), weights) / weights.sum()
    contrasts = linalg.helmert(len(shares)).T * np.sqrt(len(shares))
    covariance = np.diag(shares) - np.outer(shares, shares)
    informations, axes = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    marks = 1.0 * (np.arange(len(shares))[:, None] == y)
    guess = np.ravel(np.log(shares)[:, None] + marks / shares[:, None])
    data = weights, padded(marks.ravel()), padded(guess), float(1 / informations.mean())
    family = LinkFamily("multinomial", Softmax, *data)
    return Outcome((family,), guess, shares.repeat(len(y)), contrasts @ axes)


def ordinal_outcome(y: Floats, weights: Floats) -> Outcome:
    """y must be sorted."""
    grades = y.astype(int)
    counts = np.bincount(grades, weights).astype(float)
    shares = counts / counts.sum()
    below, above = np.cumsum(shares)[:-1], np.cumsum(shares[::-1])[-2::-1]
    thresholds, densities = np.log(below / above), below * above
    # The information that a threshold shares with the intercept.
    anchors = densities * (shares[:-1] + shares[1:])
    unit = 1 / anchors.sum()
    anchors *= unit
    level = anchors @ thresholds
    guess = unit * (np.append(0, below) - np.append(above, 0))[grades] - level

    # How each grade's share follows the logarithm of each distance between thresholds.
    moves = np.tri(len(below), k=-1)[:, :-1]
    moves = (moves - anchors @ moves) * np.diff(thresholds) * densities[:, None]
    moves = np.diff(moves, axis=0, prepend=0, append=0)
    family = OrdinalFamily(
        "cumulative_logit",
        CumulativeLogit,
        padded(weights),
        padded(y),
        padded(guess),
        float(unit),
        starts=np.searchsorted(grades, np.arange(len(counts) + 1)).astype(np.intc),
        counts=counts,
        anchors=anchors,
        errors=(counts.sum() / shares @ moves**2 + 0.5) ** -0.5,
        thresholds=thresholds - level,
    )
    return Outcome((family,), guess, np.ones(len(y)))
