"""From a table with missing values, ties and duplicates to the graph's fit."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Integers
from skbvs.graph._neighborhoods import Neighborhoods, refit_neighborhoods
from skbvs.graph.joint._posterior import GraphPosterior, sample_posterior
from skbvs.graph.joint._scores import Ranks, rank
from skbvs.graph.joint._start import find_start
from skbvs.graph.joint._strengths import Strengths, join_strengths
from skbvs.quantile._design import find_duplicates

_CHANCE_COPIES = 1e-3  # false copies to be expected among independent columns


class JointFit(NamedTuple):
    """`neighborhoods` has only the columns that vary, and the rest have them all."""

    neighborhoods: Neighborhoods
    probabilities: Floats
    std_errors: Floats
    strengths: Strengths
    # For a column whose known cells are a biased sample of it, the share of the whole
    # column that is at or below each cell.
    levels: dict[int, Floats]
    n_iter: int
    stored: dict[str, Any]  # the signs, and the arguments of `Conditionals`


def fit_joint(
    X: Floats,
    varying: Integers,
    n_factors: int,
    log_odds: Floats | None,
    quantiles: Floats,
    effort: Effort,
    generator: np.random.Generator,
) -> JointFit:
    """`log_odds` is one number, a matrix over all the columns, or None to learn it."""
    ranks = rank(np.ascontiguousarray(X.T[varying]))
    original, sign = find_copies(ranks, log_odds)
    distinct = np.flatnonzero(original == np.arange(len(varying)))
    if len(distinct) < len(varying):
        ranks = ranks.take(distinct)
    check_factors(n_factors, len(distinct), len(X))
    nodes, n_nodes = varying[distinct], X.shape[1]
    if log_odds is not None and log_odds.ndim:
        log_odds = log_odds[np.ix_(nodes, nodes)]
    source, levels = np.searchsorted(distinct, original), {}
    if len(nodes) > 1:
        start = find_start(ranks, n_factors, log_odds, effort)
        for j in np.flatnonzero(np.isin(source, list(start.biased))):
            below, up_to = start.biased[source[j]]
            levels[varying[j]] = up_to if sign[j] > 0 else 1 - below
        del ranks
        found = sample_posterior(start, log_odds, effort, generator)
    else:
        found = _without_edges(ranks.table().scores)

    # A copy is its original's neighbour, and has no other.
    copies = np.setdiff1d(np.arange(len(varying)), distinct)
    joins = varying[copies], varying[original[copies]]
    probabilities = _among_all(found.probabilities, nodes, n_nodes)
    probabilities[joins] = probabilities[joins[::-1]] = 1
    slopes = _sparse_among_all(found.slopes, nodes, n_nodes)
    signs = _sparse_among_all(found.signs, nodes, n_nodes)
    strengths = found.strengths.among(nodes)
    if len(copies):
        copied = sparse.csr_array((sign[copies], joins), shape=slopes.shape)
        slopes, signs = slopes + copied, signs + copied + copied.T
        ends = np.column_stack(joins[::-1]).astype(np.intc)
        exact = Strengths(ends, sign[copies], np.zeros(len(copies)))
        strengths = join_strengths(strengths, exact)
    loadings, variances = np.zeros((n_factors, n_nodes)), np.ones(n_nodes)
    loadings[:, varying] = found.loadings[:, source] * sign
    variances[nodes], variances[varying[copies]] = found.variances, 1 / len(X)

    # An effect on the spread has no slope yet, and starts from next to none.
    edges = _sparse_among_all(
        sparse.csr_array(found.probabilities > 0.5), nodes, n_nodes
    )
    chosen = sparse.csr_array(slopes + 1e-6 * edges)
    if len(varying) < n_nodes:
        chosen = chosen[varying][:, varying]
    predictors, responses = (
        each[source] * sign[:, None] for each in (found.predictors, found.columns)
    )
    return JointFit(
        refit_neighborhoods(
            predictors, responses, chosen, quantiles, effort.n_jobs, effort.verbose
        ),
        probabilities,
        _among_all(found.std_errors, nodes, n_nodes),
        strengths,
        levels,
        found.n_iter,
        {
            "signs": sparse.csr_array(signs, dtype=np.int8),
            "slopes": slopes,
            "variances": variances,
            "loadings": loadings,
        },
    )


def find_copies(ranks: Ranks, log_odds: Floats | None) -> tuple[Integers, Floats]:
    """For each column, the first with the same order (sign 1) or the reverse (-1).

    Copies would split an edge's probability until none of them kept the edge. They are
    left to the sampler if chance could have made them, or if the prior is a matrix, 0
    or 1.
    """
    own, plus = np.arange(len(ranks.below)), np.ones(len(ranks.below))
    decided = log_odds is not None and (log_odds.ndim or np.isinf(log_odds))
    if decided or len(own) < 2:
        return own, plus
    original, sign = find_duplicates(ranks.below + ranks.up_to - 1, plus)
    telling = ranks.information() > np.log(len(own) ** 2 / _CHANCE_COPIES)
    return np.where(telling, original, own), np.where(telling, sign, 1)


def check_factors(n_factors: int, n_nodes: int, n_rows: int) -> None:
    """Beyond Ledermann's bound, loadings would outnumber the correlations."""
    most = max(min(int(n_nodes + (1 - np.sqrt(8 * n_nodes + 1)) / 2), n_rows // 4), 0)
    if n_factors > most:
        raise ValueError(
            f"n_factors={n_factors} is too large: {n_nodes} distinct columns that "
            f"vary, and {n_rows} rows, can show at most {most}."
        )


def _without_edges(scores: Floats) -> GraphPosterior:
    n_nodes = len(scores)
    zeros, empty = np.zeros((n_nodes, n_nodes)), sparse.csr_array((n_nodes, n_nodes))
    no_factors = np.empty((0, n_nodes))
    no_pairs = Strengths(np.empty((0, 2), dtype=np.intc), np.empty(0), np.empty(0))
    regressions = scores, scores, no_factors, empty, np.ones(n_nodes)
    return GraphPosterior(zeros, zeros, empty, no_pairs, 1, *regressions)


def _among_all(matrix: Floats, nodes: Integers, n_nodes: int) -> Floats:
    if len(nodes) == n_nodes:
        return matrix
    wide = np.zeros((n_nodes, n_nodes))
    wide[np.ix_(nodes, nodes)] = matrix
    return wide


def _sparse_among_all(
    matrix: sparse.csr_array, nodes: Integers, n_nodes: int
) -> sparse.csr_array:
    if len(nodes) == n_nodes:
        return matrix
    entries = matrix.tocoo()
    places = nodes[entries.row], nodes[entries.col]
    return sparse.csr_array((entries.data, places), shape=(n_nodes, n_nodes))
