"""Find sets of correlated features, of which at least one is in nearly every draw."""

from itertools import product
from typing import NamedTuple, TypedDict

import numpy as np
from scipy import sparse, special

from skbvs._data.scaling import Standardized, standardize_columns
from skbvs._inference.influence import Influence
from skbvs._typing import Floats, Integers, Mask

MAX_CANDIDATES = 500  # Their correlations take 1 MB.
MAX_WITH_COPIES = 2000
MIN_CORRELATION = 0.5  # within a set, by default
NEAR_COPY = 0.9  # the least absolute correlation
# How many times as probable a feature must be where a set is absent, to stand in for
# it. That ratio is 1 for an unrelated feature, and at least 2 for a duplicate.
_STAND_IN = 1.5


class Candidates(TypedDict, total=False):
    """The features that a set may hold, most probable first.

    The last three are for near copies, and a pickle of format 2 lacks them. Scores and
    effects are in standard errors of a slope that is alone in the model.
    """

    columns: Integers
    correlations: Floats
    scores: Floats  # the derivative of the log likelihood, at the posterior mean
    effects: Floats  # the posterior mean
    log_odds: Floats  # a priori


class CredibleSet(NamedTuple):
    columns: Integers
    probability: float
    min_correlation: float


def find_candidates(
    data: Standardized,
    X: Floats,
    influence: Influence,
    drawn: Mask,
    slopes: Floats,
    probabilities: Floats,
    log_odds: Floats,
) -> Candidates:
    """All but `data` go by the user's rows and features. A forced one is no finding."""
    free = np.isfinite(log_odds[data.varying])
    drawn, probabilities = drawn[data.varying], probabilities[data.varying]
    order = np.argsort(-probabilities, kind="stable")
    rows = order[(drawn & free)[order]][:MAX_CANDIDATES]
    correlations = _correlations(data, rows)
    if len(rows) < free.sum():
        copies = _near_copies(data, rows, correlations, probabilities[rows]) & free
        copies[rows] = False
        if copies.any():
            rows = np.append(rows, order[copies[order]])[:MAX_WITH_COPIES]
            correlations = _correlations(data, rows)

    columns, root = data.varying[rows], np.sqrt(data.n_samples)
    scores, effects = np.zeros((2, len(rows)))
    copied = np.count_nonzero(np.abs(correlations) >= NEAR_COPY, axis=0) > 1
    if copied.any() and influence.noise:
        counted = np.flatnonzero(influence.weights)
        weights = influence.weights[counted]
        table = standardize_columns(
            X[np.ix_(counted, columns[copied])], weights=weights
        )
        shares = weights / weights.sum()
        scores[copied] = root * table.values @ (shares * influence.scores[counted])
        slopes = slopes[columns[copied]]
        effects[copied] = root * (slopes * table.scale / influence.noise)
    return {
        "columns": columns,
        "correlations": correlations,
        "scores": scores,
        "effects": effects,
        "log_odds": log_odds[columns],
    }


def _unit_columns(data: Standardized, rows: Integers) -> Floats:
    """Centred, times the roots of the weights, and of length 1."""
    X = data.X[rows]
    X -= (X @ data.weights / data.n_samples)[:, None]
    X *= np.sqrt(data.weights / (data.n_samples - 1))
    return X


def _correlations(data: Standardized, rows: Integers) -> Floats:
    X = _unit_columns(data, rows)
    correlations = (X @ X.T).astype(np.float32).clip(-1, 1)
    np.fill_diagonal(correlations, 1)
    return correlations


def _near_copies(
    data: Standardized, rows: Integers, correlations: Floats, probabilities: Floats
) -> Mask:
    """Of each signal that these columns share. They may be a small part of its own."""
    near, left, leaders = np.abs(correlations) >= NEAR_COPY, probabilities.copy(), []
    for j in np.flatnonzero(near.sum(axis=0) > 1):
        if left[j] and near[j] @ left > MAX_CANDIDATES / MAX_WITH_COPIES / 2:
            leaders.append(j)
            left[near[j]] = 0
    roots = np.sqrt(data.weights / (data.n_samples - 1))
    products = (_unit_columns(data, rows[leaders]) * roots) @ data.X.T
    return np.asarray((np.abs(products) >= NEAR_COPY).any(axis=0))


def find_sets(
    candidates: Candidates,
    draws: sparse.csr_array,
    probabilities: Floats,
    level: float,
    min_correlation: float,
) -> list[CredibleSet]:
    """Grow a set from each candidate in turn. No two share a feature.

    A first round asks for higher correlations, or a loose set could split a tight one.
    """
    columns, correlations = candidates["columns"], np.abs(candidates["correlations"])
    holds = sparse.csr_array(draws[:, columns].T != 0, dtype=float)
    probabilities, shares = probabilities[columns], holds.mean(axis=1)
    # A feature that is sure enough alone has a better estimate than its draws give.
    free = probabilities < level
    sets = [
        CredibleSet(columns[[j]], probabilities[j], 1) for j in np.flatnonzero(~free)
    ]
    rounds = [correlations >= r for r in ((1 + min_correlation) / 2, min_correlation)]
    improbable: set[bytes] = set()  # Hundreds of copies would each try the same pool.
    for correlated, seed in product(rounds, range(len(columns))):
        pool = np.flatnonzero(correlated[seed] & free)
        if not free[seed] or shares[pool].sum() < level or pool.tobytes() in improbable:
            continue
        if np.mean(holds[pool].sum(axis=0) > 0) < level:
            improbable.add(pool.tobytes())
            continue
        chosen = _grow(holds[pool], correlated[np.ix_(pool, pool)], pool == seed, level)
        if chosen.any():
            members: Integers = pool[chosen]
            if "scores" in candidates:
                members = _with_copies(candidates, members, free, rounds[-1], level)
            free[members] = False
            share = np.mean(holds[members].sum(axis=0) > 0)
            least = correlations[np.ix_(members, members)].min()
            sets.append(CredibleSet(columns[members], float(share), float(least)))
    return sorted(sets, key=lambda found: columns.tolist().index(found.columns[0]))


def _with_copies(
    candidates: Candidates,
    members: Integers,
    free: Mask,
    correlated: Mask,
    level: float,
) -> Integers:
    """Add near copies of the best member, until the set holds the cause at that level.

    Draws are too few to weigh hundreds of copies, and each draw may hold several. So
    the signal's effect is taken out of the fit, and each copy is weighed as its only
    cause: by its prior odds times exp(z^2 / 2), as in a single-effect regression.
    """
    with_best = candidates["correlations"][members[0]].astype(float)
    pool = np.flatnonzero(free & (np.abs(with_best) >= NEAR_COPY))
    with_best, effects = with_best[pool], candidates["effects"][pool]
    inside = np.isin(pool, members)
    # The signal's effect is also on the copies that it takes two errors to tell apart.
    own = inside | ((with_best @ (effects * inside)) ** 2 * (1 - with_best**2) < 4)
    z = candidates["scores"][pool] + candidates["correlations"][np.ix_(pool, pool)] @ (
        effects * own
    )
    # Rounding errors must not rank exact copies.
    logs = z**2 / 2 + candidates["log_odds"][pool]
    shares = special.softmax(np.round(logs - logs.max(), 3))
    chosen, total = members.tolist(), shares[inside].sum()
    allowed = correlated[np.ix_(members, pool)].all(axis=0) & ~inside
    for j in np.argsort(-shares, kind="stable"):
        if total > level - 1e-9:
            break
        if allowed[j]:
            chosen.append(pool[j])
            allowed &= correlated[pool[j], pool]
        total += shares[j] * (not inside[j])  # One that is barred is not made up for.
    return np.sort(chosen)


def _grow(
    holds: sparse.csr_array, correlated: Mask, chosen: Mask, level: float
) -> Mask:
    """`holds` has a row for each feature and a column for each draw. Empty if it fails.

    Features that stand in for each other are seldom in one draw, while those of another
    signal come and go independently. So the next member is the one whose presence has
    the most negative covariance with that of the set.
    """
    counts, totals = chosen @ holds, holds.sum(axis=1)
    allowed = correlated[chosen.argmax()].copy()
    while (missing := np.mean(counts == 0)) > 1 - level:
        gains = holds @ (counts == 0)
        allowed &= gains > 0
        if not allowed.any():
            return chosen & False
        best = np.argmax(np.where(allowed, gains - missing * totals, -np.inf))
        chosen[best] = True
        allowed &= correlated[best]
        counts[_draws_with(holds, best)] += 1
    for member in np.flatnonzero(chosen)[::-1]:  # Later ones may have made it needless.
        rest = counts.copy()
        rest[_draws_with(holds, member)] -= 1
        if np.mean(rest == 0) <= 1 - level:
            counts, chosen[member] = rest, False
    return _with_stand_ins(holds, correlated, chosen, level)


def _with_stand_ins(
    holds: sparse.csr_array, correlated: Mask, chosen: Mask, level: float
) -> Mask:
    """Add the probable features that are clearly more so where the set is absent.

    Duplicates are often in a draw together, so some of them reach the level. But the
    cause may as well be one of the others.
    """
    absent, shares = chosen @ holds == 0, holds.mean(axis=1)
    stands_in = holds @ absent > _STAND_IN * shares * absent.sum()
    for feature in np.flatnonzero(stands_in & (shares > 1 - level)):
        chosen[feature] = correlated[feature, chosen].all()
    return chosen


def _draws_with(holds: sparse.csr_array, feature: np.integer) -> Integers:
    return holds.indices[holds.indptr[feature] : holds.indptr[feature + 1]]
