"""The posterior of the edges that shift a node, and then of those that spread it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Mask
from skbvs.graph.joint._indicators import Estimates, Indicators
from skbvs.graph.joint._rows import LatentRows
from skbvs.graph.joint._shift_chains import ShiftChains
from skbvs.graph.joint._spread import Spreads
from skbvs.graph.joint._spread_chains import SpreadChains
from skbvs.graph.joint._start import GraphStart
from skbvs.graph.joint._state import typical_latent
from skbvs.graph.joint._strengths import (
    Strengths,
    make_strengths,
    regress_on_graph,
    variance_between,
)

# benchmarks/graph/constants.py shows the effect of each constant below.
_SHIFTS_TOL = 0.95  # This part of `tol` leaves the rest of the error to the spreads.
# Tied cells hold an edge in or out for a while, so a short run that seems precise may
# only have missed a change.
_TIED_TOL = 0.65


class GraphPosterior(NamedTuple):
    """The matrices are square, and all but `slopes` symmetric."""

    probabilities: Floats
    std_errors: Floats
    signs: sparse.csr_array  # 0 where an effect on the spread is the better account
    strengths: Strengths
    n_iter: int
    # A draw of the scores less their factors, and normal regressions of those on the
    # shifts that are more probable than not.
    columns: Floats
    predictors: Floats  # the same, but with tied cells at their means, as in new rows
    loadings: Floats
    slopes: sparse.csr_array
    variances: Floats


class _Edges(NamedTuple):
    ends: NDArray[np.intc]
    estimates: Estimates
    signed: Mask
    n_iter: int  # of the spreads' chains
    is_spent: bool  # True if those chains have used all the effort allowed.


def sample_posterior(
    start: GraphStart,
    log_odds: Floats | None,
    effort: Effort,
    generator: np.random.Generator,
) -> GraphPosterior:
    """`log_odds` is one number, a symmetric matrix, or None for a learned prior."""
    table, pairs = start.table, start.model.pairs
    chains = ShiftChains(
        start.model, start.probabilities, start.width, start.latent, effort, generator
    )
    goal = effort.tol * (_TIED_TOL if table.has_ties.any() else _SHIFTS_TOL)
    # The spreads rest on means over these chains, and may need more draws of them.
    while True:
        chains.sample(goal, least_sweeps=2 * chains.n_sweeps)
        ends, (probabilities, errors), signed, n_iter, is_spent = _add_spreads(
            chains, log_odds, effort, generator
        )
        if errors.max(initial=0) < effort.tol or is_spent or not chains.can_go_on:
            break

    joined, n_iter = chains.estimates.probabilities > 0.5, max(n_iter, chains.n_sweeps)
    rows = LatentRows(table, typical_latent([s.latent for s in chains.states], table))
    edges = pairs.ends[joined]
    data = rows.products(), rows.freedom
    parts, variances = regress_on_graph(*data, edges, pairs.widths).estimates()
    strengths = _strengths(chains, ends, edges, *data)

    own, loadings = rows.parts()
    scores, columns = table.completed(rows.latent.cells), own + loadings[:, :1]
    predictors = columns + table.tied() * (table.scores - scores)
    columns[start.direct] += start.behind - scores[start.direct]
    del rows, data, chains
    return GraphPosterior(
        _dense(ends, probabilities, pairs.n_nodes),
        _dense(ends, errors, pairs.n_nodes),
        _signs(ends[signed], strengths.values[signed], pairs.n_nodes),
        strengths,
        n_iter,
        columns,
        predictors,
        loadings[:, 1:].T,
        sparse.csr_array(parts, shape=2 * variances.shape),
        variances,
    )


def _add_spreads(
    shift_chains: ShiftChains,
    log_odds: Floats | None,
    effort: Effort,
    generator: np.random.Generator,
) -> _Edges:
    latent = [state.latent for state in shift_chains.states]
    freedom = latent[0].common.shape[1] - len(latent[0].common)
    allowed = log_odds is None or log_odds > -np.inf
    spreads = Spreads([each.totals for each in latent], freedom, allowed)
    indicators = Indicators(
        shift_chains.model.pairs, shift_chains.estimates, spreads.model.ends
    )

    def own_errors(found: Estimates) -> Floats:
        """Return the chains' part of each edge's error, over the part left for it."""
        variances = indicators.variances(found) / effort.tol**2
        left = 1 - np.minimum(variances[0], _SHIFTS_TOL**2)
        inherited = spreads.errors(found.probabilities)
        taken = indicators.variances(found._replace(std_errors=inherited))[1:]
        # The error of the means leaves these chains at least a fifth.
        left = np.maximum(left - taken.sum(axis=0) / effort.tol**2, left / 5)
        return np.sqrt(variances[1:].sum(axis=0) / left)

    chains = SpreadChains(spreads.model, effort, generator)
    chains.sample(1, errors=own_errors)
    probabilities, errors = chains.estimates
    errors = np.hypot(errors, spreads.errors(probabilities))
    found = Estimates(probabilities, errors)
    return _Edges(
        indicators.ends,
        indicators.edges(found),
        indicators.signed(found),
        chains.n_sweeps,
        not chains.can_go_on,
    )


def _strengths(
    chains: ShiftChains,
    ends: NDArray[np.intc],
    edges: NDArray[np.intc],
    gram: Floats,
    freedom: int,
) -> Strengths:
    """Those that the chains have recorded, with the slab's shrinkage taken out.

    That shrinkage is measured in the reported graph, as are the other pairs' strengths.
    `ends` begins with the chains' own pairs.
    """
    total, *moments = np.sum([s.graph.moments for s in chains.states], axis=0).T
    seen = np.flatnonzero(total > 1e-200)
    mean, square = (moment[seen] / total[seen] for moment in moments)

    width = 1 / np.mean([1 / state.graph.width for state in chains.states])
    shrunk = regress_on_graph(gram, freedom, edges, width * chains.model.pairs.widths)
    change = np.arctanh(mean) - np.arctanh(shrunk.partial_correlations(ends[seen]))
    values = regress_on_graph(gram, freedom, edges).partial_correlations(ends)
    values[seen] = np.tanh(np.arctanh(values[seen]) + change)
    between = np.zeros(len(ends))
    between[seen] = variance_between(mean, square)
    return make_strengths(ends, values, between, edges, freedom)


def _dense(ends: NDArray[np.intc], values: Floats, n_nodes: int) -> Floats:
    matrix = np.zeros((n_nodes, n_nodes))
    matrix[ends[:, 0], ends[:, 1]] = matrix[ends[:, 1], ends[:, 0]] = values
    return matrix


def _signs(ends: NDArray[np.intc], strengths: Floats, n_nodes: int) -> sparse.csr_array:
    places = np.vstack([ends, ends[:, ::-1]]).T
    signs = np.tile(np.sign(strengths), 2)
    return sparse.csr_array((signs, places), shape=(n_nodes, n_nodes))
