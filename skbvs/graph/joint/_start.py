"""Settle how the columns are read, and where the chains start.

All of it comes from a random stream of its own, and so is the same for every seed.
"""

from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skbvs._mcmc.effort import Effort
from skbvs._typing import Floats, Mask
from skbvs.graph._neighborhoods import explore_neighborhoods
from skbvs.graph.joint._chains import GraphState, Model, run_pilot
from skbvs.graph.joint._discrete import DiscreteEvidence
from skbvs.graph.joint._missing import FilledCells
from skbvs.graph.joint._pairs import Pairs, best_partners, make_pairs
from skbvs.graph.joint._rows import LatentRows
from skbvs.graph.joint._scores import Ranks, ScoreTable
from skbvs.graph.joint._state import Latent, first_latent

# benchmarks/graph/constants.py shows the effect of the constants that are not bounds.
# Factors trade places with edges so slowly that chains on real data would seldom agree.
# So their distribution is estimated first, where there are nodes enough to pin it down.
_NODES_PER_FACTOR = 12
_FACTOR_RENEWALS = 32
_RENEWALS = 16  # for each unit of a table's `slowness` beyond 1
# The slab is in units of the errors' variance. Below this one it stops shrinking with
# them, or a node that is all but determined would share its slopes among all columns.
_WELL_EXPLAINED = 0.25
# Ranking again is a step of EM, which is slower the more of a column is missing. It is
# repeated so many times that share.
_RANKINGS = 50
_MAX_CHOICES = 5  # of the discrete columns to read by their levels
_MAX_WORK = 2e10


class GraphStart(NamedTuple):
    table: ScoreTable
    model: Model
    latent: Latent
    probabilities: Floats  # rough ones, for each of the model's pairs
    width: float  # of the slab
    # For each column whose known cells are not like its missing ones, the first two
    # fields of its `Ranks` among all the rows.
    biased: dict[int, Floats]
    direct: Mask  # the discrete columns whose neighbours depend on the level itself
    behind: Floats  # a draw of the latent scores of those columns


def find_start(
    ranks: Ranks,
    n_factors: int,
    log_odds: Floats | None,
    effort: Effort,
    direct: Mask | None = None,
) -> GraphStart:
    """Run pilots until one has no cause to change the table. `direct` may be given."""
    stream, chooses = np.random.default_rng(0), direct is None
    direct = np.zeros(len(ranks.below), dtype=bool) if direct is None else direct.copy()
    known, biased, table = ranks, np.zeros_like(direct), ranks.table(direct)
    latent = first_latent(table, n_factors, stream)
    pairs, joined, lines = _explore(
        LatentRows(table, latent).parts()[0], log_odds, effort
    )
    behind = np.zeros(table.scores.shape, dtype=np.float32)
    missing = np.mean(known.up_to - known.below == 1, axis=1)
    work, width = 0.0, 1.0

    for n_pilots in count(1):
        model = _make_model(table, pairs, n_factors, learns=True)
        filled, evidence = FilledCells(table), DiscreteEvidence(table, chooses)
        has_cells = len(table.cells.rows) > 0
        state, probabilities = run_pilot(
            model,
            GraphState(pairs.graph(joined, width), latent, stream, work=work),
            effort.max_iter,
            max(model.least_renewals, _FACTOR_RENEWALS * bool(n_factors), has_cells),
            partial(_look, filled, evidence),
        )
        joined, work, width = probabilities > 0.5, state.work, state.graph.width[0]
        if n_pilots == 1:
            biased = filled.biased()
        chosen = evidence.direct_columns(pairs.ends[joined])
        chooses = bool(chosen.any()) and n_pilots < _MAX_CHOICES
        n_rankings = np.ceil(_RANKINGS * missing[biased].max(initial=0))
        n_rankings = n_rankings if work < _MAX_WORK else min(n_rankings, 2)
        if not chosen.any() and n_pilots > n_rankings:
            break
        direct |= chosen
        behind[chosen] = table.completed(state.latent.cells)[chosen]
        ranks = filled.rank_among_all(known, ranks, biased)
        before, table = table, ranks.table(direct)
        latent = state.latent.moved(before, table)

    learns = pairs.n_nodes < _NODES_PER_FACTOR * n_factors
    return GraphStart(
        table,
        _make_model(table, pairs, n_factors, learns=learns, lines=lines),
        state.latent.restarted(),
        probabilities,
        width,
        {
            j: np.array([ranks.below[j], ranks.up_to[j]])
            for j in np.flatnonzero(biased).tolist()
        },
        direct,
        behind[direct],
    )


def _look(filled: FilledCells, evidence: DiscreteEvidence, rows: LatentRows) -> None:
    filled.add(rows.latent.cells)
    evidence.add(rows)


def _make_model(
    table: ScoreTable, pairs: Pairs, n_factors: int, **options: Any
) -> Model:
    # A pair has two columns. A row's weight and each of its factors rest on one value
    # for each node, so their variance is about 2 / nodes.
    doubt = 2 * table.hidden.mean() + 2 * (1 + n_factors) / pairs.n_nodes
    resume = partial(LatentRows, table, **options)
    return Model(pairs, resume, doubt, table.work, _RENEWALS * (table.slowness - 1))


def _explore(
    columns: Floats, log_odds: Floats | None, effort: Effort
) -> tuple[Pairs, Mask, sparse.csr_array]:
    """From node-wise fits: the candidates, those that both ends select, the slopes."""
    scales = np.sqrt(np.mean(columns**2, axis=1)) + 1e-12
    columns = columns / scales[:, None]
    effects, scores = explore_neighborhoods(
        columns, log_odds, effort.n_jobs, effort.verbose
    )
    single = columns.astype(np.float32)
    correlations = single @ single.T / np.float32(columns.shape[1])
    candidates = best_partners(scores) | best_partners(correlations)
    variances = np.mean((columns - effects @ columns) ** 2, axis=1)
    widths = _WELL_EXPLAINED / np.clip(variances, 1e-4, _WELL_EXPLAINED)
    pairs = make_pairs(candidates, correlations, log_odds=log_odds, widths=widths)
    nodes = np.repeat(np.arange(pairs.n_nodes), np.diff(effects.indptr))
    selected = pairs.find(np.column_stack([nodes, effects.indices]))
    votes = np.bincount(selected[selected >= 0], minlength=len(pairs.ends))
    effects.data = effects.data * scales[nodes] / scales[effects.indices]
    return pairs, votes > 1, effects
