"""The posterior of the edges that shift a node, and then of those that spread it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Mask
from skbvs.graph._neighborhoods import explore_neighborhoods
from skbvs.graph.joint._chains import (
    GraphState,
    Model,
    PairSample,
    make_regressions,
    sample_pairs,
)
from skbvs.graph.joint._edges import EdgeSampler
from skbvs.graph.joint._pairs import Pairs, best_partners, make_pairs
from skbvs.graph.joint._rows import Latent, Shifts, first_latent
from skbvs.graph.joint._scores import ScoreTable
from skbvs.graph.joint._spread import Spreads, make_spreads

# benchmarks/graph/constants.py shows the effect of each constant below.
_SHIFTS_TOL = 0.95  # This part of `tol` leaves the rest of the error to the spreads.
# Factors trade places with edges so slowly that chains on real data would seldom agree.
# So their distribution is estimated first, where there are nodes enough to pin it down.
_NODES_PER_FACTOR = 12
_FACTOR_SWEEPS = 320
# The slab is in units of the errors' variance. Below this one it stops shrinking with
# them, or a node that is all but determined would share its slopes among all columns.
_WELL_EXPLAINED = 0.25
_LEAST_SPREAD_SCORE = 1.0  # A column with a lower z-score on its own is no candidate.


class GraphPosterior(NamedTuple):
    """The matrices are square, and all but `slopes` symmetric."""

    probabilities: Floats
    std_errors: Floats
    signs: sparse.csr_array  # 0 where an effect on the spread is the better account
    n_iter: int
    # One chain's scores less their factors, and normal regressions of those on the
    # shifts that are more probable than not.
    columns: Floats
    predictors: Floats  # the same, but with tied cells at their means, as in new rows
    loadings: Floats
    slopes: sparse.csr_array
    variances: Floats


def sample_posterior(
    table: ScoreTable,
    n_factors: int,
    log_odds: Floats | None,
    effort: Effort,
    generator: np.random.Generator,
) -> GraphPosterior:
    """`log_odds` is one number, a symmetric matrix, or None for a learned prior."""
    pairs, shifts = _sample_shifts(table, n_factors, log_odds, effort, generator)
    rows = [Shifts(table, chain.latent) for chain in shifts.chains]
    slopes, variances = _regress(rows[0], pairs, shifts.probabilities > 0.5, generator)
    spreads = make_spreads([each.own for each in rows], slopes, rows[0].freedom)
    columns, loadings = rows[0].own + rows[0].loadings[:1].T, rows[0].loadings[1:]
    predictors = columns + table.cells.tied(columns.shape) * (
        table.scores - rows[0].scores
    )
    del rows

    shifted, errors = (_symmetric(pairs, values) for values in shifts[:2])
    directed, spread = _sample_spreads(
        spreads, log_odds, shifted, errors, effort, generator
    )
    del spreads

    edges = _combine(pairs, shifts, directed, spread)
    n_iter = max(shifts.n_iter, spread.n_iter)
    return GraphPosterior(
        *edges, n_iter, columns, predictors, loadings, slopes, variances
    )


def _combine(
    pairs: Pairs, shifts: PairSample, directed: Pairs, spreads: PairSample
) -> tuple[Floats, Floats, sparse.csr_array]:
    """The first three fields of a `GraphPosterior`.

    An edge is absent if all three of its indicators are, and they are independent. The
    errors follow by the delta method. The square arrays are large, and change in place.
    """
    shape, ends = 2 * (len(pairs.alike),), tuple(directed.ends.T)
    absent, variance = np.ones(shape), np.zeros(shape)
    absent[ends] -= spreads.probabilities
    variance[ends] = (spreads.std_errors * absent.T[ends]) ** 2
    absent *= absent.T
    variance += variance.T

    ends = tuple(pairs.ends.T)
    signed = shifts.probabilities > np.minimum(1 - absent[ends], 0.5)
    for side in (ends, ends[::-1]):
        variance[side] *= (1 - shifts.probabilities) ** 2
        variance[side] += (shifts.std_errors * absent[side]) ** 2
        absent[side] *= 1 - shifts.probabilities
    return (
        np.subtract(1, absent, out=absent),
        np.sqrt(variance, out=variance),
        _symmetric(pairs, shifts.signs * signed),
    )


def _sample_shifts(
    table: ScoreTable,
    n_factors: int,
    log_odds: Floats | None,
    effort: Effort,
    generator: np.random.Generator,
) -> tuple[Pairs, PairSample]:
    # With a stream of its own, the estimate of the factors is the same for every seed.
    fixed_stream = np.random.default_rng(0)
    latent = first_latent(table, n_factors, fixed_stream)
    columns = Shifts(table, latent).own
    columns /= np.sqrt(np.mean(columns**2, axis=1, keepdims=True)) + 1e-12
    effects, scores = explore_neighborhoods(
        columns, log_odds, effort.n_jobs, effort.verbose
    )
    single = columns.astype(np.float32)
    correlations = single @ single.T / np.float32(columns.shape[1])
    candidates = best_partners(scores) | best_partners(correlations)
    variances = np.mean((columns - effects @ columns) ** 2, axis=1)
    widths = _WELL_EXPLAINED / np.clip(variances, 1e-4, _WELL_EXPLAINED)
    pairs = make_pairs(
        candidates, correlations, directed=False, log_odds=log_odds, widths=widths
    )
    del scores, correlations

    first, second = pairs.ends.T
    votes = 1 * (_at(effects, first, second) != 0) + (_at(effects, second, first) != 0)
    # Renew more often the less the data fix what is latent. A row's weight and each of
    # its factors rest on one value for each node, so their variance is about 2 / nodes.
    doubt = table.latent_share + 2 * (1 + n_factors) / len(columns)
    model = Model(pairs, partial(Shifts, table, learns=True), doubt, table.latent_share)
    if n_factors and len(columns) >= _NODES_PER_FACTOR * n_factors:
        chain = GraphState(pairs.graph(votes > 1), latent, fixed_stream)
        latent = _estimate_factors(model, chain, effort.verbose)
        model = model._replace(resume=partial(Shifts, table))

    # Chains start apart: each lacks some of the edges that only one end has found.
    chains = [
        GraphState(
            pairs.graph(votes > 2 * stream.random(len(pairs.ends))), latent, stream
        )
        for stream in generator.spawn(effort.n_chains)
    ]
    return pairs, sample_pairs(model, chains, effort, _SHIFTS_TOL * effort.tol)


def _estimate_factors(model: Model, chain: GraphState, verbose: bool) -> Latent:
    """Run one chain for _FACTOR_SWEEPS. Its last state has a `FactorConditional`."""
    model = model._replace(doubt=max(model.doubt, 0.25))
    effort = Effort(1, _FACTOR_SWEEPS, 1, 1, verbose)
    return sample_pairs(model, [chain], effort, 1e-100).chains[0].latent


def _sample_spreads(
    spreads: Spreads,
    log_odds: Floats | None,
    shifted: sparse.csr_array,
    errors: sparse.csr_array,
    effort: Effort,
    generator: np.random.Generator,
) -> tuple[Pairs, PairSample]:
    candidates = best_partners(spreads.cross)
    least = _LEAST_SPREAD_SCORE * np.sqrt(spreads.freedom)
    candidates &= (spreads.cross > least) | (spreads.cross < -least)
    if log_odds is not None:
        candidates &= log_odds > -np.inf
    correlations = np.divide(spreads.gram, spreads.gram[0, 0], dtype=np.float32)
    pairs = make_pairs(candidates, correlations, directed=True)
    # Both directions share what the shift has left of the pair's squared error.
    used = np.minimum(_at(errors, *pairs.ends.T) / effort.tol, _SHIFTS_TOL)
    goals = effort.tol * np.sqrt((1 - used**2) / 2)
    goals /= 1 - _at(shifted, *pairs.ends.T) + 1e-9
    empty = pairs.graph(pairs.forced)
    chains = [
        GraphState(empty, None, stream) for stream in generator.spawn(effort.n_chains)
    ]
    return pairs, sample_pairs(Model(pairs, spreads.resume), chains, effort, goals)


def _regress(
    rows: Shifts, pairs: Pairs, joined: Mask, generator: np.random.Generator
) -> tuple[sparse.csr_array, Floats]:
    """The posterior mean slopes, and the variances, of the nodes in that graph."""
    regressions = make_regressions(pairs, joined, rows)
    periods = np.ones(len(joined), dtype=np.uint8)
    # Making a sampler enters the graph's edges into the regressions.
    EdgeSampler(regressions, pairs, pairs.graph(joined), periods, generator)
    regressions.draw()
    parts, variances = regressions.last_draw()
    return sparse.csr_array(parts, shape=2 * variances.shape), variances


def _symmetric(pairs: Pairs, values: Floats) -> sparse.csr_array:
    shape = 2 * (len(pairs.alike),)
    upper = sparse.csr_array((values, pairs.ends[:, 1], pairs.starts), shape=shape)
    return sparse.csr_array(upper + upper.T)


def _at(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> Floats:
    """Those entries, as an array even if there are none, which SciPy does not give."""
    return matrix[rows, columns] if len(rows) else np.empty(0)
