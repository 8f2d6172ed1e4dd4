"""The posterior of the edges that shift a node, and then of those that spread it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats
from skbvs.graph.joint._chains import GraphState, Model, run_pilot
from skbvs.graph.joint._pairs import Pairs, best_partners, make_pairs
from skbvs.graph.joint._rows import LatentRows
from skbvs.graph.joint._sampling import PairChains
from skbvs.graph.joint._spread import Spreads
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
_LEAST_SPREAD_SCORE = 1.0  # A column with a lower z-score on its own is no candidate.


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
    # The spreads rest on means over these chains, and may need more draws of them.
    while True:
        chains.sample(_SHIFTS_TOL * effort.tol, least_sweeps=2 * chains.n_sweeps)
        shifts = _indicators(chains)
        spreads, is_spent = _sample_spreads(chains, shifts, log_odds, effort, generator)
        probabilities, errors, signed = _combine(shifts, spreads)
        if errors.max() < effort.tol or is_spent or not chains.can_go_on:
            break
        del probabilities, errors

    # The rows are those of the chain whose last graph is nearest to the one reported.
    joined = shifts.probabilities > 0.5
    states = sorted(chains.states, key=lambda s: np.sum(s.graph.joined != joined))
    rows = LatentRows(table, typical_latent([state.latent for state in states], table))
    edges = pairs.ends[joined]
    parts, variances = regress_on_graph(rows, edges, pairs.widths).estimates()
    strengths = _strengths(chains, spreads.pairs, edges, rows)

    own, loadings = rows.parts()
    scores, columns = table.completed(rows.latent.cells), own + loadings[:, :1]
    predictors = columns + table.tied() * (table.scores - scores)
    columns[start.direct] += start.behind - scores[start.direct]
    return GraphPosterior(
        probabilities,
        errors,
        _signs(strengths, pairs, signed),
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
    least = _LEAST_SPREAD_SCORE * np.sqrt(freedom)
    candidates = best_partners(cross) & ((cross > least) | (cross < -least))
    if log_odds is not None:
        candidates &= log_odds > -np.inf
    correlations = np.divide(gram, gram[0, 0], dtype=np.float32)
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
    model = Model(pairs, spreads.data.resume, least_variances=rivalry)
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
    chains: PairChains, directed: Pairs, edges: NDArray[np.intc], rows: LatentRows
) -> Strengths:
    """Those that the chains have recorded, with the slab's shrinkage taken out.

    That shrinkage is measured in the reported graph, as are the other pairs' strengths.
    """
    pairs = chains.model.pairs
    total, *moments = np.sum([s.graph.moments for s in chains.states], axis=0).T
    seen = total > 1e-200
    mean, square = (moment[seen] / total[seen] for moment in moments)
    others = np.sort(directed.ends[pairs.find(directed.ends) < 0])
    others = np.unique(others, axis=0) if len(others) else others
    ends = np.vstack([pairs.ends[seen], pairs.ends[~seen], others])

    width = 1 / np.mean([1 / state.graph.width for state in chains.states])
    shrunk = regress_on_graph(rows, edges, width * pairs.widths)
    values = regress_on_graph(rows, edges).partial_correlations(ends)
    recorded = np.arctanh(values[: len(mean)]) + np.arctanh(mean)
    recorded -= np.arctanh(shrunk.partial_correlations(ends[: len(mean)]))
    values[: len(mean)] = np.tanh(recorded)
    between = np.zeros(len(ends))
    between[: len(mean)] = variance_between(mean, square)
    return make_strengths(ends, values, between, edges, rows.freedom)


def _combine(
    shifts: _Indicators, spreads: _Indicators
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The edges' probabilities, their errors, and which of the shifts have a sign.

    An edge is absent if all three of its indicators are, and they are independent. The
    errors follow by the delta method. The square arrays are large, and change in place.
    """
    shape, ends = 2 * (shifts.pairs.n_nodes,), tuple(spreads.pairs.ends.T)
    absent, variance = np.ones(shape), np.zeros(shape)
    absent[ends] -= spreads.probabilities
    variance[ends] = (spreads.std_errors * absent.T[ends]) ** 2
    absent *= absent.T
    variance += variance.T

    ends = tuple(shifts.pairs.ends.T)
    signed = shifts.probabilities > np.minimum(1 - absent[ends], 0.5)
    for side in (ends, ends[::-1]):
        variance[side] *= (1 - shifts.probabilities) ** 2
        variance[side] += (shifts.std_errors * absent[side]) ** 2
        absent[side] *= 1 - shifts.probabilities
    return np.subtract(1, absent, out=absent), np.sqrt(variance, out=variance), signed


def _signs(
    strengths: Strengths, pairs: Pairs, signed: NDArray[np.bool_]
) -> sparse.csr_array:
    kept = np.append(signed, False)[pairs.find(strengths.ends)]
    ends, signs = strengths.ends[kept], np.sign(strengths.values[kept])
    places = np.vstack([ends, ends[:, ::-1]]).T
    return sparse.csr_array((np.tile(signs, 2), places), shape=2 * (pairs.n_nodes,))
