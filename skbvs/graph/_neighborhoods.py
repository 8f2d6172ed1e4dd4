"""Regress every column on the others, a block of columns to a task."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._common.parallel import progress_bar, spawn_seeds, workers
from skbvs._common.scaling import Integers
from skbvs._common.validation import Floats
from skbvs.graph._vote import vote
from skbvs.quantile._design import Design, find_twins, make_design
from skbvs.quantile._fits import fit_variational
from skbvs.quantile._sampling import sample_regression
from skbvs.quantile._settings import Settings
from skbvs.quantile._start import Start, dense_start

_BLOCK = 100
_BLOCK_CELLS = 2**21  # of residuals: long columns come fewer to a block
_NEGLIGIBLE = 1e-3
_START_ITERATIONS = 8  # Few, as the vote adds what one end has yet to find.


class Neighborhoods(NamedTuple):
    """Row `node * n_quantiles + k` is that node's regression at quantile k."""

    inclusion: sparse.csr_array
    effect: sparse.csr_array
    intercept: Floats
    n_iter: Integers
    converged: NDArray[np.bool_]


class _Graph(NamedTuple):
    design: Design
    settings: Settings
    log_odds: Floats  # one number, or a matrix
    quantiles: Floats
    original: Integers  # for each column, the first that it duplicates


def fit_neighborhoods(
    columns: Floats,
    settings: Settings,
    log_odds: Floats,
    quantiles: Floats,
    generator: np.random.Generator,
    n_jobs: int | None,
    verbose: bool,
) -> Neighborhoods:
    n_nodes, n_rows = columns.shape
    size = int(np.clip(_BLOCK_CELLS // (n_rows * len(quantiles)), 1, _BLOCK))
    size = size if settings.method == "vb" else 1
    if not n_nodes:
        empty = sparse.csr_array((0, 0))
        return Neighborhoods(
            empty, empty, np.empty(0), np.empty(0, int), np.empty(0, bool)
        )
    blocks = np.array_split(np.arange(n_nodes), -(-n_nodes // size))
    design = make_design(columns, for_graph=True)
    original, _ = find_twins(columns, np.zeros(n_nodes))
    graph = _Graph(design, settings, log_odds, quantiles, original)
    n_passes = 2 if settings.method == "vb" else 1
    with (
        workers(graph, n_jobs) as pool,
        progress_bar(verbose, "nodes", n_passes * n_nodes) as progress,
    ):

        def each_block(function: Callable, *arguments: Iterable) -> Iterator[Any]:
            results = pool.map(function, zip(blocks, *arguments, strict=True))
            for result, nodes in zip(results, blocks, strict=True):
                progress.update(len(nodes))
                yield result

        if settings.method == "mcmc":
            parts = list(each_block(_sample_block, spawn_seeds(generator, len(blocks))))
        elif settings.method == "mean_field":
            parts = list(each_block(_fit_block))
        else:
            effects, scores = zip(*each_block(_start_block), strict=True)
            chosen = vote(np.vstack(scores), log_odds, settings.shares_prior, n_rows)
            del scores
            parts = list(each_block(_fit_block, effects, (chosen[b] for b in blocks)))
    inclusion, effect, *rest = zip(*parts, strict=True)
    return Neighborhoods(
        sparse.csr_array(sparse.vstack(inclusion)),
        sparse.csr_array(sparse.vstack(effect)),
        *map(np.concatenate, rest),
    )


def _log_odds(graph: _Graph, nodes: Integers) -> Floats:
    n_nodes = len(graph.design.X)
    log_odds = np.broadcast_to(graph.log_odds, (n_nodes, n_nodes))[nodes]
    log_odds = np.ascontiguousarray(log_odds)
    log_odds[np.arange(len(nodes)), nodes] = -np.inf
    if graph.settings.method == "vb":
        # Twins would split each effect until neither half shows: the first takes all.
        copies = graph.original != np.arange(n_nodes)
        log_odds[copies & (log_odds < np.inf)] = -np.inf
    return log_odds


def _start_block(graph: _Graph, nodes: Integers) -> tuple[sparse.csr_array, Floats]:
    design, settings = graph.design, graph.settings
    start, scores = dense_start(
        design, design.X[nodes], _log_odds(graph, nodes), settings, _START_ITERATIONS
    )
    return sparse.csr_array(start.effect), np.clip(scores, -1e3, 1e3).astype(np.float16)


def _fit_block(
    graph: _Graph,
    nodes: Integers,
    effect: sparse.csr_array | None = None,
    chosen: sparse.csr_array | None = None,
) -> Neighborhoods:
    design, settings, quantiles = graph.design, graph.settings, graph.quantiles
    responses, log_odds = design.X[nodes], _log_odds(graph, nodes)
    start = None
    if effect is not None and chosen is not None:
        scores = chosen.toarray() * (log_odds > -np.inf)
        # The scores put the columns that the vote brought in into an order.
        start = Start(scores != 0, (scores != 0) * effect.toarray() + 1e-6 * scores)
    n_regressions = len(design.X) * len(quantiles)
    fits, _ = fit_variational(
        design, settings, responses, log_odds, quantiles, n_regressions, start
    )
    return _compress(
        fits.inclusion, fits.effect, fits.intercept, fits.n_iter, fits.converged
    )


def _sample_block(
    graph: _Graph, nodes: Integers, seed: np.random.SeedSequence
) -> Neighborhoods:
    design, settings, quantiles = graph.design, graph.settings, graph.quantiles
    generator = np.random.default_rng(seed)

    def serially(function: Callable, tasks: list[tuple]) -> list[Any]:
        return [function(design, *task) for task in tasks]

    results = []
    for y, log_odds in zip(design.X[nodes], _log_odds(graph, nodes), strict=True):
        for quantile in quantiles:
            inclusion, draws, n_iter, converged, _ = sample_regression(
                design, settings, y, log_odds, quantile, generator, serially
            )
            effect, intercept = draws["coef"].mean(axis=0), draws["intercept"].mean()
            results.append((inclusion, effect, intercept, n_iter, converged))
    return _compress(*map(np.array, zip(*results, strict=True)))


def _compress(inclusion: Floats, effect: Floats, *rest: NDArray) -> Neighborhoods:
    kept = np.nonzero(inclusion > _NEGLIGIBLE)
    return Neighborhoods(
        sparse.csr_array((inclusion[kept], kept), shape=inclusion.shape),
        sparse.csr_array((effect[kept], kept), shape=inclusion.shape),
        *rest,
    )
