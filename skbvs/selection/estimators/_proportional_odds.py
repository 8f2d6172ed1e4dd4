"""Check that a column moves the odds in the same direction at every threshold."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import special

from skbvs._data.names import listing
from skbvs._data.table import Table
from skbvs._data.warn import warn
from skbvs._typing import Floats, Integers
from skbvs.selection.estimators._reversals import Steps

_MAX_THRESHOLDS = 5


def threshold_steps(
    table: Table, fitted: Floats, thresholds: Floats, Z: Floats, rows: Integers
) -> Steps:
    """Compare the logistic regressions at pairs of thresholds, as Brant (1990) does.

    Each variance is the larger of the model's and the sandwich estimate. The first is
    too small where a rare grade meets a rare value, and the second if they never meet.
    """
    weights, grades = table.weights[rows], table.y[rows]
    chosen = np.arange(len(thresholds))
    if len(chosen) > _MAX_THRESHOLDS:
        below = np.cumsum(np.bincount(grades.astype(int), weights))[:-1] / weights.sum()
        levels = (np.arange(_MAX_THRESHOLDS) + 0.5) / _MAX_THRESHOLDS
        chosen = np.searchsorted(below, levels).clip(max=len(below) - 1)
    above = special.expit(fitted[rows] - thresholds[chosen, None])
    residuals = (grades > chosen[:, None]) - above

    # A step is the sum over the rows of its influence times their residuals.
    influences = []
    for precisions in weights * above * (1 - above) + 1e-100:
        centered = Z - np.average(Z, 0, precisions)
        influences.append(centered / (precisions @ centered**2 + 1e-9))

    def covariances(low: int, high: int) -> Floats:
        products = above[high] * (1 - above[low]), residuals[low] * residuals[high]
        return weights * np.array(products) @ (influences[low] * influences[high])

    places = range(len(chosen))
    steps = np.array([weights * residuals[k] @ influences[k] for k in places])
    own = np.array([covariances(k, k) for k in places])
    pairs = np.array(list(combinations(places, 2))).T
    shared = np.array([covariances(*pair) for pair in pairs.T])
    differences = own[pairs].sum(axis=0) - 2 * shared
    return Steps(steps[pairs], own.max(axis=1)[pairs], differences.max(axis=1) + 1e-100)


def warn_of_reversed_odds(names: NDArray[np.object_]) -> None:
    if len(names):
        warn(
            f"The odds are not proportional for features {listing(names)}: they raise "
            "the odds of a higher grade at one threshold, and lower them at another, "
            "as when they favour both extremes. The fit averages the two, so it may "
            "miss or misstate the effect. LogisticBVS gives each grade its own slopes."
        )
