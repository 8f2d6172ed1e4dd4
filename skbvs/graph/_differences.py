"""The probability that a pair's strength differs between two groups.

doc/methods/graph.md has the model.
"""

import numpy as np
from scipy import special

from skbvs._typing import Floats

# The covariance of a pair's two strengths, in units of the slab's variance: in the
# first group, in the second, and between them.
_CASES = np.array(
    [
        [0, 0, 0],  # no edge in either group
        [1, 1, 1],  # the same strength in both
        [1, 0, 0],  # an edge in the first alone
        [0, 1, 0],  # or in the second
        [1, 1, 0.5],  # unequal strengths, whose difference has the slab's variance
    ]
)
_DIFFERS = np.array([False, False, True, True, True])
_PRIOR_COUNTS = np.where(_DIFFERS, 1 / 3, 1)  # of the Dirichlet prior on their shares
_MAX_ROUNDS = 200


def difference_probabilities(
    estimates: Floats, variances: Floats, slab: float, n_others: int = 0
) -> Floats:
    """The arrays have a row for each group, on the scale of Fisher's transformation.

    `n_others` pairs are known to have no edge. Each pair's prior comes from the
    expected numbers of the other pairs in each case.
    """
    (a, b), (first, second, shared) = estimates, slab * _CASES.T[:, :, None]
    first, second = first + variances[0], second + variances[1]
    determinant = first * second - shared**2
    distance = (second * a**2 - 2 * shared * a * b + first * b**2) / determinant
    likelihood = special.softmax(-(distance + np.log(determinant)) / 2, axis=0)

    prior = _PRIOR_COUNTS + n_others * ~_CASES.any(axis=1)
    cases = np.zeros_like(likelihood)
    for _ in range(_MAX_ROUNDS):
        counts = (prior + cases.sum(axis=1))[:, None] - cases
        before, cases = cases, likelihood * counts
        cases /= cases.sum(axis=0)
        if np.abs(cases - before).max(initial=0) < 1e-6:
            break
    return cases[_DIFFERS].sum(axis=0).clip(max=1)
