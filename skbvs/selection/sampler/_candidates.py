"""Choose the candidates of the quick moves, and how often each is proposed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skbvs._typing import Floats, Integers
from skbvs.selection.model._problem import Factors, Problem
from skbvs.selection.model._space import ModelSpace
from skbvs.selection.model._terms import MAIN

_MAX_CANDIDATES = 8192  # The tables then take about 16 MiB.


class Proposals(NamedTuple):
    """The candidates, in order of their weights. The first few are the *favourites*.

    A favourite can hand over to any candidate, and any candidate to a favourite. Rows
    of weights are cumulative, from zero, as `pick` takes them.
    """

    groups: Integers
    slots: Integers  # for each group, its place among them, or -1
    features: Integers  # their rows in `Factors.features`
    newcomers: Floats  # their weights in a birth, which sum to 1
    of_favorites: Floats  # for each of those, the weights of its successors
    of_others: Floats
    signs: NDArray[np.int8]  # of the favourites' correlations with all
    # The log ratio of a handover's reverse and forward rates is a difference of these.
    log_flows: Floats


def single_features(problem: Problem, space: ModelSpace) -> Integers:
    """Return the groups that are one column of the table."""
    is_single = space.group_sizes == problem.n_predictors
    return np.flatnonzero(is_single & (space.kinds == MAIN))


def choose_candidates(
    problem: Problem, factors: Factors, space: ModelSpace, inclusion: Floats
) -> Proposals:
    """A feature's weight is its inclusion probability, plus a part for its rank.

    Without that part, a feature that no chain has yet found would be slow to enter, and
    as slow to leave. The ranks are those of the association with the classes.
    """
    tuning, groups = problem.tuning, single_features(problem, space)
    scores = problem.products_with_y[0] ** 2 / problem.squared_norms
    scores = np.add.reduceat(scores[space.members], space.starts[:-1])[groups]
    by_rank = 1 / (tuning.favorites + np.argsort(np.argsort(-scores)))
    by_rank *= tuning.exploration * max(inclusion.sum(), 1) / by_rank.sum()
    weights = inclusion[groups] + by_rank
    best = np.argsort(-weights, kind="stable")[:_MAX_CANDIDATES]
    groups, weights = groups[best], weights[best] / weights[best].sum()
    slots = np.full(space.n_groups, -1, dtype=np.intc)
    slots[groups] = np.arange(len(groups))

    features = space.members[space.starts[groups]] // problem.n_predictors
    X = factors.features[features]
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    correlations = X[: tuning.favorites] @ X.T
    n_favorites = len(correlations)
    affinities = np.abs(correlations) * correlations**2 + 1e-12
    np.fill_diagonal(affinities, 1e-12)
    of_favorites = _cumulate(affinities * weights)
    of_others = _cumulate(affinities.T * weights[:n_favorites])
    totals = np.r_[of_favorites[:, -1], of_others[n_favorites:, -1]]
    return Proposals(
        groups.astype(np.intc),
        slots,
        features,
        _cumulate(weights),
        of_favorites,
        of_others,
        1 - 2 * (correlations < 0).view(np.int8),
        np.log(weights * totals),
    )


def _cumulate(weights: Floats) -> Floats:
    totals = np.zeros((*weights.shape[:-1], weights.shape[-1] + 1))
    np.cumsum(weights, axis=-1, out=totals[..., 1:])
    return totals
