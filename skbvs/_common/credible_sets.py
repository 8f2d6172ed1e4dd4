"""Find sets of like features, of which at least one is in nearly every draw."""

from itertools import product
from typing import NamedTuple, TypedDict

import numpy as np
from scipy import sparse

from skbvs._common.parallel import serial_blas
from skbvs._common.scaling import Integers, Standardized
from skbvs._common.validation import Floats, Mask

MAX_CANDIDATES = 500  # Their correlations take 1 MB.
# How many times as probable a feature must be where a set is absent, to stand in for
# it. That ratio is 1 for an unrelated feature, and at least 2 for a twin.
_STAND_IN = 1.5


class Candidates(TypedDict):
    """The features that a set may hold, most probable first."""

    columns: Integers
    correlations: Floats  # absolute


class CredibleSet(NamedTuple):
    columns: Integers
    probability: float
    min_correlation: float


def find_candidates(
    data: Standardized, coef: sparse.csr_array, probabilities: Floats, forced: Integers
) -> Candidates:
    """`coef` and `forced` go by the rows of `data.X`. A forced one is no finding."""
    drawn = np.bincount(coef.indices, minlength=len(data.X)) > 0
    drawn[forced] = False
    order = np.argsort(-probabilities[data.varying], kind="stable")
    rows = order[drawn[order]][:MAX_CANDIDATES]
    with serial_blas:
        X = data.X[rows]
        X -= (X @ data.weights / data.n_samples)[:, None]
        X *= np.sqrt(data.weights / (data.n_samples - 1))  # They now have length 1.
        correlations = np.abs(X @ X.T, dtype=np.float32).clip(max=1)
    np.fill_diagonal(correlations, 1)
    return {"columns": data.varying[rows], "correlations": correlations}


def find_sets(
    candidates: Candidates,
    coef: sparse.csr_array,
    probabilities: Floats,
    level: float,
    min_correlation: float,
) -> list[CredibleSet]:
    """Grow a set from each candidate in turn. No two share a feature.

    A first round asks for more alike features, lest a loose set break up a tight one.
    """
    columns, correlations = candidates["columns"], candidates["correlations"]
    holds = sparse.csr_array(coef[:, columns].T != 0, dtype=float)
    probabilities, shares = probabilities[columns], holds.mean(axis=1)
    # A feature that is sure enough alone has a better estimate than its draws give.
    free = probabilities < level
    sets = [
        CredibleSet(columns[[j]], probabilities[j], 1) for j in np.flatnonzero(~free)
    ]
    rounds = [correlations >= r for r in ((1 + min_correlation) / 2, min_correlation)]
    for alike, seed in product(rounds, range(len(columns))):
        pool = np.flatnonzero(alike[seed] & free)
        if not free[seed] or shares[pool].sum() < level:
            continue
        chosen = _grow(holds[pool], alike[np.ix_(pool, pool)], pool == seed, level)
        if chosen.any():
            members = pool[chosen]
            free[members] = False
            share = np.mean(holds[members].sum(axis=0) > 0)
            least = correlations[np.ix_(members, members)].min()
            sets.append(CredibleSet(columns[members], float(share), float(least)))
    return sorted(sets, key=lambda found: columns.tolist().index(found.columns[0]))


def _grow(holds: sparse.csr_array, alike: Mask, chosen: Mask, level: float) -> Mask:
    """`holds` has a row for each feature and a column for each draw. Empty if it fails.

    Features that stand in for each other are seldom in one draw, while those of another
    signal come and go independently. So the next member is the one whose presence has
    the most negative covariance with that of the set.
    """
    if np.mean(holds.sum(axis=0) > 0) < level:
        return chosen & False
    counts, totals = chosen @ holds, holds.sum(axis=1)
    allowed = alike[chosen.argmax()].copy()
    while (missing := np.mean(counts == 0)) > 1 - level:
        gains = holds @ (counts == 0)
        allowed &= gains > 0
        if not allowed.any():
            return chosen & False
        best = np.argmax(np.where(allowed, gains - missing * totals, -np.inf))
        chosen[best] = True
        allowed &= alike[best]
        counts[_draws_with(holds, best)] += 1
    for member in np.flatnonzero(chosen)[::-1]:  # Later ones may have made it needless.
        rest = counts.copy()
        rest[_draws_with(holds, member)] -= 1
        if np.mean(rest == 0) <= 1 - level:
            counts, chosen[member] = rest, False
    return _with_stand_ins(holds, alike, chosen, level)


def _with_stand_ins(
    holds: sparse.csr_array, alike: Mask, chosen: Mask, level: float
) -> Mask:
    """Add the probable features that are clearly more so where the set is absent.

    Twins are often in a draw together, so some of them reach the level. But the cause
    may as well be one of the others.
    """
    absent, shares = chosen @ holds == 0, holds.mean(axis=1)
    stands_in = holds @ absent > _STAND_IN * shares * absent.sum()
    for feature in np.flatnonzero(stands_in & (shares > 1 - level)):
        chosen[feature] = alike[feature, chosen].all()
    return chosen


def _draws_with(holds: sparse.csr_array, feature: np.integer) -> Integers:
    return holds.indices[holds.indptr[feature] : holds.indptr[feature + 1]]
