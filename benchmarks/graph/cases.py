"""Simulated graphs with edges of every strength, and BDgraph's answers on them."""

import subprocess
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Memory

from benchmarks.harness import HERE, run_r

PEER_LIMIT = 240  # seconds


def _random(n_nodes: int, rng: np.random.Generator, degree: float = 2.5) -> np.ndarray:
    return rng.random((n_nodes, n_nodes)) < degree / (n_nodes - 1)


def _clusters(n_nodes: int, rng: np.random.Generator) -> np.ndarray:
    cluster = np.arange(n_nodes) // 10
    return (cluster == cluster[:, None]) & (rng.random((n_nodes, n_nodes)) < 2.5 / 9)


def _scale_free(n_nodes: int, rng: np.random.Generator) -> np.ndarray:
    graph, ends = np.zeros((n_nodes, n_nodes), dtype=bool), [0]
    for node in range(1, n_nodes):
        ends += [rng.choice(ends), node]
        graph[ends[-2], node] = True
    return graph


def _student(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return X / np.sqrt(rng.chisquare(3, (len(X), 1)) / 3)


def _five_points(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Items differ in how easy they are to agree with."""
    return np.digitize(X + rng.uniform(-0.5, 0.5, X.shape[1]), [-1.2, -0.4, 0.4, 1.2])


def _factor(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return X + np.outer(rng.normal(size=len(X)), rng.uniform(0.7, 1.3, X.shape[1]))


def _missing(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.where(rng.random(X.shape) < 0.15, np.nan, X)


class Case(NamedTuple):
    n_rows: int = 250
    n_nodes: int = 40
    graph: Callable = _random
    distort: Callable | None = None
    peer_model: str = "ggm"
    n_factors: int = 0

    def simulate(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The data and their graph."""
        X, partial = self.simulate_with_strengths(seed)
        return X, partial != 0

    def simulate_with_strengths(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The precision has ±U(0.15, 1) on edges, and a least eigenvalue of 0.25."""
        rng = np.random.default_rng([seed, self.n_rows, self.n_nodes])
        graph = np.triu(self.graph(self.n_nodes, rng), 1)
        entries = rng.uniform(0.15, 1, graph.shape) * rng.choice([-1, 1], graph.shape)
        precision = graph * entries + (graph * entries).T
        np.fill_diagonal(precision, 0.25 - np.linalg.eigvalsh(precision)[0])
        root = np.linalg.inv(np.linalg.cholesky(precision))
        X = rng.normal(size=(self.n_rows, self.n_nodes)) @ root
        X /= np.linalg.norm(root, axis=0)
        partial = np.eye(self.n_nodes) - precision / precision[0, 0]
        return (self.distort(X, rng) if self.distort else X), partial


CASES = {
    "random": Case(),
    "clusters of ten": Case(graph=_clusters),
    "scale-free tree": Case(graph=_scale_free),
    "mean degree 6, n = 500": Case(500, graph=partial(_random, degree=6)),
    "n = P = 80": Case(80, 80),
    "multivariate t₃": Case(distort=_student, peer_model="tgm"),
    "five-point items, n = 600, P = 30": Case(600, 30, _random, _five_points, "gcgm"),
    "the same, n = 2,500": Case(2500, 30, _random, _five_points, "gcgm"),
    "a common factor, n = 400": Case(400, distort=_factor, n_factors=1),
    "15% of cells missing": Case(distort=_missing, peer_model="gcgm"),
}


def run_bdgraph(
    X: np.ndarray, model: str, limit: float = PEER_LIMIT
) -> tuple[float, np.ndarray] | None:
    """Its seconds and edge probabilities, unless it runs out of time."""
    try:
        output = run_r("bdgraph.R", X, model, timeout=limit)
    except subprocess.TimeoutExpired:
        return None
    upper = output[1:].reshape(X.shape[1], -1)
    return output[0], np.maximum(upper, upper.T)


# All its fits take about an hour, so they are kept between runs.
stored_bdgraph = Memory(HERE.parent / "build", verbose=0).cache(run_bdgraph)
