"""Regress every column on the others, a block of columns to a task."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._kernels.arrays import padded
from skbvs._mcmc.streams import spawn_seeds
from skbvs._mcmc.workers import progress_bar, workers
from skbvs._typing import Floats, Integers
from skbvs.graph._vote import vote
from skbvs.quantile._design import QuantileDesign, find_duplicates, make_design
from skbvs.quantile._fits import fit_variational
from skbvs.quantile._sampling import sample_regression
from skbvs.quantile._settings import Settings, graph_settings
from skbvs.quantile._start import Start, dense_start

_BLOCK = 100  # the most nodes in a task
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


_NO_NODES = Neighborhoods(
    sparse.csr_array((0, 0)),
    sparse.csr_array((0, 0)),
    np.empty(0),
    np.empty(0, int),
    np.empty(0, bool),
)


class _Graph(NamedTuple):
    design: QuantileDesign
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
    """Regress each node on the others. `columns` has a row for each node."""
    if not len(columns):
        return _NO_NODES
    graph = _make_graph(columns, settings, log_odds, quantiles)
    n_passes = 2 if settings.method == "vb" else 1
    with _in_blocks(graph, n_jobs, verbose, n_passes) as (each_block, blocks):
        if settings.method == "mcmc":
            return _join(each_block(_sample_block, spawn_seeds(generator, len(blocks))))
        if settings.method == "mean_field":
            return _join(each_block(_fit_block))
        effects, scores = zip(*each_block(_start_block), strict=True)
        n_rows = columns.shape[1]
        chosen = vote(np.vstack(scores), log_odds, settings.shares_prior, n_rows)
        del scores
        return _join(each_block(_fit_block, effects, (chosen[b] for b in blocks)))


def explore_neighborhoods(
    columns: Floats, log_odds: Floats | None, n_jobs: int | None, verbose: bool
) -> tuple[sparse.csr_array, Floats]:
    """The first step of "vb": a row of slopes, and one of z-scores, for each node."""
    settings = graph_settings(shares_prior=log_odds is None)
    log_odds = np.zeros(()) if log_odds is None else log_odds
    graph = _make_graph(columns, settings, log_odds, np.array([0.5]))
    with _in_blocks(graph, n_jobs, verbose) as (each_block, _):
        effects, scores = zip(*each_block(_start_block), strict=True)
    return _stack(effects), np.vstack(scores)


def refit_neighborhoods(
    columns: Floats,
    responses: Floats,
    slopes: sparse.csr_array,
    quantiles: Floats,
    n_jobs: int | None,
    verbose: bool,
) -> Neighborhoods:
    """Select at each quantile, at even prior odds, among the nonzero `slopes`."""
    if not len(columns):
        return _NO_NODES
    settings = graph_settings(shares_prior=False)
    design, own = make_design(columns, for_graph=False), np.arange(len(columns))
    graph = _Graph(design, settings, np.zeros(()), quantiles, own)
    with _in_blocks(graph, n_jobs, verbose) as (each_block, blocks):
        own_slopes = (slopes[nodes] for nodes in blocks)
        return _join(
            each_block(_refit_block, (responses[b] for b in blocks), own_slopes)
        )


def _make_graph(
    columns: Floats, settings: Settings, log_odds: Floats, quantiles: Floats
) -> _Graph:
    original, _ = find_duplicates(columns, np.zeros(len(columns)))
    design = make_design(columns, for_graph=True)
    return _Graph(design, settings, log_odds, quantiles, original)


@contextmanager
def _in_blocks(
    graph: _Graph, n_jobs: int | None, verbose: bool, n_passes: int = 1
) -> Iterator[tuple[Callable[..., Iterator[Any]], Sequence[Integers]]]:
    """A function that runs a task for each block of nodes, and those blocks."""
    n_nodes, n_cells = len(graph.design.X), graph.design.n_rows * len(graph.quantiles)
    size = int(np.clip(_BLOCK_CELLS // n_cells, 1, _BLOCK))
    size = size if graph.settings.method == "vb" else 1
    blocks = np.array_split(np.arange(n_nodes), -(-n_nodes // size))
    with (
        workers(graph, n_jobs) as pool,
        progress_bar(verbose, "nodes", n_passes * n_nodes) as progress,
    ):

        def each_block(function: Callable, *arguments: Iterable) -> Iterator[Any]:
            results = pool.map(function, zip(blocks, *arguments, strict=True))
            for result, nodes in zip(results, blocks, strict=True):
                progress.update(len(nodes))
                yield result

        yield each_block, blocks


def _join(parts: Iterable[Neighborhoods]) -> Neighborhoods:
    inclusion, effect, *rest = zip(*parts, strict=True)
    return Neighborhoods(_stack(inclusion), _stack(effect), *map(np.concatenate, rest))


def _stack(parts: Sequence[sparse.csr_array]) -> sparse.csr_array:
    return parts[0] if len(parts) == 1 else sparse.csr_array(sparse.vstack(parts))


def _log_odds(graph: _Graph, nodes: Integers) -> Floats:
    n_nodes = len(graph.design.X)
    log_odds = np.broadcast_to(graph.log_odds, (n_nodes, n_nodes))[nodes]
    log_odds = np.ascontiguousarray(log_odds)
    log_odds[np.arange(len(nodes)), nodes] = -np.inf
    if graph.settings.method == "vb":
        # Duplicate columns would split an effect until no part is selected, so only
        # the first of them may enter.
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
    log_odds = _log_odds(graph, nodes)
    start = None
    if effect is not None and chosen is not None:
        scores = chosen.toarray() * (log_odds > -np.inf)
        # The kernel updates larger effects first. The tiny term orders the columns
        # that the vote added, which have no effect yet.
        start = Start(scores != 0, (scores != 0) * effect.toarray() + 1e-6 * scores)
    return _fit_quantiles(graph, graph.design.X[nodes], log_odds, start)


def _refit_block(
    graph: _Graph, nodes: Integers, responses: Floats, slopes: sparse.csr_array
) -> Neighborhoods:
    effect = slopes.toarray()
    log_odds = np.where(effect, 0, -np.inf)
    return _fit_quantiles(
        graph, padded(responses), log_odds, Start(effect != 0, effect)
    )


def _fit_quantiles(
    graph: _Graph, responses: Floats, log_odds: Floats, start: Start | None
) -> Neighborhoods:
    design, settings, quantiles = graph.design, graph.settings, graph.quantiles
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
