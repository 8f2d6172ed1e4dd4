"""Regress every column on the others, a block of columns to a task."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skbvs._common.parallel import progress_bar, workers
from skbvs._common.scaling import Integers
from skbvs._common.validation import Floats
from skbvs.quantile._design import Design, make_design
from skbvs.quantile._fits import fit_variational
from skbvs.quantile._sampling import sample_regression
from skbvs.quantile._settings import Settings

_BLOCK = 100
_BLOCK_CELLS = 2**21  # of residuals: long columns come fewer to a block
_NEGLIGIBLE = 1e-3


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
    parts = []
    with (
        workers(_Graph(design, settings, log_odds, quantiles), n_jobs) as pool,
        progress_bar(verbose, "nodes", n_nodes) as progress,
    ):
        tasks = zip(blocks, generator.spawn(len(blocks)), strict=True)
        for part in pool.map(_fit_block, tasks):
            parts.append(part)
            progress.update(len(part.intercept) // len(quantiles))
    inclusion, effect, *rest = zip(*parts, strict=True)
    return Neighborhoods(
        sparse.csr_array(sparse.vstack(inclusion)),
        sparse.csr_array(sparse.vstack(effect)),
        *map(np.concatenate, rest),
    )


def _fit_block(
    graph: _Graph, nodes: Integers, generator: np.random.Generator
) -> Neighborhoods:
    design, settings, _, quantiles = graph
    n_nodes = len(design.X)
    log_odds = np.broadcast_to(graph.log_odds, (n_nodes, n_nodes))[nodes]
    log_odds = np.ascontiguousarray(log_odds)
    log_odds[np.arange(len(nodes)), nodes] = -np.inf
    if settings.method == "mcmc":
        results = _sample_node(graph, design.X[nodes[0]], log_odds[0], generator)
        inclusion, effect, *rest = map(np.array, zip(*results, strict=True))
    else:
        fits, _ = fit_variational(
            design,
            settings,
            design.X[nodes],
            log_odds,
            quantiles,
            n_nodes * len(quantiles),
        )
        inclusion, effect = fits.inclusion, fits.effect
        rest = [fits.intercept, fits.n_iter, fits.converged]
    kept = np.nonzero(inclusion > _NEGLIGIBLE)
    return Neighborhoods(
        sparse.csr_array((inclusion[kept], kept), shape=inclusion.shape),
        sparse.csr_array((effect[kept], kept), shape=inclusion.shape),
        *rest,
    )


def _sample_node(
    graph: _Graph, y: Floats, log_odds: Floats, generator: np.random.Generator
) -> Iterator[tuple]:
    def serially(function: Callable, tasks: list[tuple]) -> list[Any]:
        return [function(graph.design, *task) for task in tasks]

    for quantile in graph.quantiles:
        inclusion, draws, n_iter, converged = sample_regression(
            graph.design, graph.settings, y, log_odds, quantile, generator, serially
        )
        effect, intercept = draws["coef"].mean(axis=0), draws["intercept"].mean()
        yield inclusion, effect, intercept, n_iter, converged
