"""The posterior of the edges that shift a node, and then of those that spread it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Mask
from skbvs.graph.joint._chains import GraphState, Model, run_pilot
from skbvs.graph.joint._pairs import Pairs, best_partners, make_pairs
from skbvs.graph.joint._rows import LatentRows
from skbvs.graph.joint._sampling import PairChains
from skbvs.graph.joint._spread import FixedData, Spreads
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
    # One chain's scores less their factors, and normal regressions of those on the
    # shifts that are more probable than not.
    columns: Floats
    predictors: Floats  # the same, but with tied cells at their means, as in new rows
    loadings: Floats
    slopes: sparse.csr_array
    variances: Floats


class _Indicators(NamedTuple):
    pairs: Pairs
    probabilities: Floats
    std_errors: Floats
    n_iter: int


def sample_posterior(
    start: GraphStart,
    log_odds: Floats | None,
    effort: Effort,
    generator: np.random.Generator,
) -> GraphPosterior:
    """`log_odds` is one number, a symmetric matrix, or None for a learned prior."""
    table, pairs = start.table, start.model.pairs
    chains = PairChains(
        start.model, start.probabilities, start.latent, effort, generator
    )
    goal = effort.tol * (_SHIFTS_TOL if table.cells.missing.all() else _TIED_TOL)
    # The spreads rest on means over these chains, and may need more draws of them.
    while True:
        chains.sample(goal, least_sweeps=2 * chains.n_sweeps)
        shifts = _indicators(chains)
        spreads, is_spent = _sample_spreads(chains, shifts, log_odds, effort, generator)
        ends, probabilities, errors, signed = _combine(shifts, spreads)
        if errors.max(initial=0) < effort.tol or is_spent or not chains.can_go_on:
            break

    # The rows are those of the chain whose last graph is nearest to the one reported.
    joined = shifts.probabilities > 0.5
    states = sorted(chains.states, key=lambda s: np.sum(s.graph.joined != joined))
    rows = LatentRows(table, typical_latent([state.latent for state in states], table))
    edges = pairs.ends[joined]
    data = FixedData(*rows.products(), rows.freedom)
    parts, variances = regress_on_graph(data, edges, pairs.widths).estimates()
    strengths = _strengths(chains, ends, edges, data)

    own, loadings = rows.parts()
    scores, columns = table.completed(rows.latent.cells), own + loadings[:, :1]
    predictors = columns + table.tied() * (table.scores - scores)
    columns[start.direct] += start.behind - scores[start.direct]
    del rows, data, chains, states
    return GraphPosterior(
        _dense(ends, probabilities, pairs.n_nodes),
        _dense(ends, errors, pairs.n_nodes),
        _signs(ends[signed], strengths.values[signed], pairs.n_nodes),
        strengths,
        max(shifts.n_iter, spreads.n_iter),
        columns,
        predictors,
        loadings[:, 1:].T,
        sparse.csr_array(parts, shape=2 * variances.shape),
        variances,
    )


def _indicators(chains: PairChains) -> _Indicators:
    batches = chains.batches
    return _Indicators(
        chains.model.pairs, batches.means(), batches.std_errors(), chains.n_sweeps
    )


def _sample_spreads(
    shift_chains: PairChains,
    shifts: _Indicators,
    log_odds: Floats | None,
    effort: Effort,
    generator: np.random.Generator,
) -> tuple[_Indicators, bool]:
    """Also says whether their own chains have used all the effort allowed."""
    latent = [state.latent for state in shift_chains.states]
    freedom = latent[0].common.shape[1] - len(latent[0].common)
    spreads = Spreads([each.totals for each in latent], freedom)
    gram, cross = spreads.data.products()
    correlations = np.divide(gram, gram[0, 0], dtype=np.float32)
    candidates = best_partners(cross) & spreads.screen(correlations)
    if log_odds is not None:
        candidates &= log_odds > -np.inf
    pairs = make_pairs(candidates, correlations, directed=True)
    del candidates, correlations

    # Both directions share what the shift has left of the pair's squared error.
    found = shifts.pairs.find(pairs.ends)
    shifted, used = (np.append(values, 0)[found] for values in shifts[1:3])
    used = np.minimum(used / effort.tol, _SHIFTS_TOL)
    goals = effort.tol * np.sqrt((1 - used**2) / 2) / (1 - shifted + 1e-9)

    # A column with a high z-score of its own may take a rival's place at any time.
    evidence = np.minimum(cross[tuple(pairs.ends.T)] ** 2 / freedom / 2, 50)
    rivalry = np.minimum(np.exp(evidence) / pairs.n_nodes / 10, 0.25)
    model = Model(pairs, spreads.data.resume, least_odds=rivalry)
    empty = GraphState(pairs.graph(pairs.forced), None, generator)
    _, rough = run_pilot(model, empty, effort.max_iter)
    chains = PairChains(model, rough, None, effort, generator)
    # The means' own error leaves the sampler at least a fifth of the squared goal.
    inherited = spreads.errors(pairs.ends, rough)
    chains.sample(np.sqrt(np.maximum(goals**2 - inherited**2, goals**2 / 5)))
    result = _indicators(chains)
    inherited = spreads.errors(pairs.ends, result.probabilities)
    errors = np.hypot(result.std_errors, inherited)
    return result._replace(std_errors=errors), not chains.can_go_on


def _strengths(
    chains: PairChains,
    ends: NDArray[np.intc],
    edges: NDArray[np.intc],
    data: FixedData,
) -> Strengths:
    """Those that the chains have recorded, with the slab's shrinkage taken out.

    That shrinkage is measured in the reported graph, as are the other pairs' strengths.
    `ends` begins with the chains' own pairs.
    """
    total, *moments = np.sum([s.graph.moments for s in chains.states], axis=0).T
    seen = np.flatnonzero(total > 1e-200)
    mean, square = (moment[seen] / total[seen] for moment in moments)

    width = 1 / np.mean([1 / state.graph.width for state in chains.states])
    shrunk = regress_on_graph(data, edges, width * chains.model.pairs.widths)
    change = np.arctanh(mean) - np.arctanh(shrunk.partial_correlations(ends[seen]))
    values = regress_on_graph(data, edges).partial_correlations(ends)
    values[seen] = np.tanh(np.arctanh(values[seen]) + change)
    between = np.zeros(len(ends))
    between[seen] = variance_between(mean, square)
    return make_strengths(ends, values, between, edges, data.freedom)


def _combine(
    shifts: _Indicators, spreads: _Indicators
) -> tuple[NDArray[np.intc], Floats, Floats, Mask]:
    """Every pair that has an indicator, its probability and error, and if it is signed.

    An edge is absent if all three of its indicators are, and they are independent. The
    errors follow by the delta method.
    """
    directed, n_shifts = spreads.pairs.ends, len(shifts.pairs.ends)
    places = shifts.pairs.find(directed)
    others = np.sort(directed[places < 0])
    if len(others):
        others, labels = np.unique(others, axis=0, return_inverse=True)
        places[places < 0] = n_shifts + labels.ravel()
    ends = np.vstack([shifts.pairs.ends, others])

    present, errors = np.zeros((2, 3, len(ends)))
    present[0, :n_shifts], errors[0, :n_shifts] = shifts[1:3]
    kinds = 1 + (directed[:, 0] > directed[:, 1])
    present[kinds, places], errors[kinds, places] = spreads[1:3]
    absent = 1 - present
    slopes = absent[[1, 2, 0]] * absent[[2, 0, 1]]
    signed = present[0] > np.minimum(1 - slopes[0], 0.5)
    errors = np.linalg.norm(slopes * errors, axis=0)
    return ends, 1 - absent.prod(axis=0), errors, signed


def _dense(ends: NDArray[np.intc], values: Floats, n_nodes: int) -> Floats:
    matrix = np.zeros((n_nodes, n_nodes))
    matrix[ends[:, 0], ends[:, 1]] = matrix[ends[:, 1], ends[:, 0]] = values
    return matrix


def _signs(ends: NDArray[np.intc], strengths: Floats, n_nodes: int) -> sparse.csr_array:
    places = np.vstack([ends, ends[:, ::-1]]).T
    signs = np.tile(np.sign(strengths), 2)
    return sparse.csr_array((signs, places), shape=(n_nodes, n_nodes))
