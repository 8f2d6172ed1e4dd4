"""Each constant of the graph's methods, at other values."""

import time
from collections.abc import Iterator
from unittest import mock

import numpy as np

from benchmarks.graph.accuracy import CASES, score
from benchmarks.graph.cases import CASES as MIXED
from benchmarks.graph.cases import Case
from benchmarks.harness import run
from skbvs import QuantileGraphicalModel
from skbvs.datasets import make_graph_data

SETS = {
    "mixed": MIXED["random"].simulate,
    "mixed, P = 8": Case(n_nodes=8).simulate,
    "chain, n = 100, P = 8": lambda seed: make_graph_data(100, 8, random_state=seed),
    "mixed, n = P": MIXED["n = P = 80"].simulate,
    **{
        name: lambda seed, simulate=CASES[name]: simulate(random_state=seed)
        for name in [
            "Example 1(a)",
            "chain, 5% outliers",
            "hub, n = 100",
            "band, n = 100",
            "hub, n = 10,000",
            "noise, n = 200: false edges",
        ]
    },
}
JOINT = {
    "graph.joint._chains._MAX_SLAB": [0.15, 1.5],
    "graph.joint._chains._ROWS_FOR_MAX_SLAB": [30, 1000],
    "graph.joint._chains._MIN_SWEEPS": [1280],
    "graph.joint._pairs._MIN_NODES": [2, 25],
    "graph.joint._scores._TAIL": [0.001, 0.25, 1],
    "graph.joint._posterior._LEAST_SPREAD_SCORE": [0],
    "graph.joint._posterior._WELL_EXPLAINED": [1e-4, 1],
}
LATENT_SETS = {
    name: MIXED[name]
    for name in [
        "random",
        "five-point items, n = 600, P = 30",
        "15% of cells missing",
        "a common factor, n = 400",
    ]
}
EFFORT = {
    "graph.joint._chains._LATENT_SWEEPS": [600, 9600],
    "graph.joint._chains._DOUBTFUL": [0.03, 0.25],
    "graph.joint._chains._MAX_PERIOD": [8],
    "graph.joint._posterior._SHIFTS_TOL": [0.7],
    "graph.joint._posterior._FACTOR_SWEEPS": [80, 1280],
    "graph.joint._posterior._NODES_PER_FACTOR": [100],
}
VB = {
    "graph._vote._MARGIN": [0, 1],
    "graph._vote._WEAK_SCORE": [2.5, 4.5],
    "graph._vote._MAX_CAUTION": [0, 3],
    "graph._vote._REACH": [0, 100],
    "graph._vote._FLOOR": [0, 0.5],
    "graph._vote._HUB_POWER": [0, 1],
    "graph._vote._HUB_OFFSETS": [(1, 1), (5, 6)],
    "quantile._settings._GRAPH_WEIGHTS": [(1.8, 3), (3, 3), (2.3, 2.3)],
    "quantile._start._OCCAM": [0, 3],
    "quantile._start._MAX_MARGINAL_SCORE": [0, 100],
}


def _variants(constants: dict[str, list]) -> Iterator[str]:
    """Each one is in force while its name is being used."""
    yield "as built"
    for path, values in constants.items():
        for value in values:
            with mock.patch(f"skbvs.{path}", value):
                yield f"`{path.rpartition('.')[2]}` = {value}"


def _vary(method: str, constants: dict[str, list], quick: bool) -> list[dict]:
    sets = {
        name: [simulate(100 + seed) for seed in range(2 if "10,000" in name else 10)]
        for name, simulate in list(SETS.items())[: 1 if quick else None]
    }
    model, rows = QuantileGraphicalModel(method=method, random_state=0), []
    for variant in _variants(constants):
        rows.append({"constant": variant})
        for name, data in sets.items():
            found = [
                score(model.fit(X).adjacency_, truth)
                for X, truth in data[: 1 if quick else None]
            ]
            rows[-1][name] = f"{np.mean(found):.3f}"
    return rows


def joint(quick: bool) -> list[dict]:
    """F1 over 10 data sets; 2 at n = 10,000."""
    return _vary("joint", JOINT, quick)


def effort(quick: bool) -> list[dict]:
    """F1 over 5 data sets, and the mean seconds of a fit."""
    rows = []
    for variant in _variants({} if quick else EFFORT):
        rows.append({"constant": variant})
        for name, case in list(LATENT_SETS.items())[: 1 if quick else None]:
            model = QuantileGraphicalModel(n_factors=case.n_factors, random_state=0)
            sets = [case.simulate(100 + seed) for seed in range(5)]
            start = time.perf_counter()
            found = [score(model.fit(X).adjacency_, truth) for X, truth in sets]
            each = (time.perf_counter() - start) / len(sets)
            rows[-1][name] = f"{np.mean(found):.3f} ({each:.2f} s)"
    return rows


def vb(quick: bool) -> list[dict]:
    """The same for the vote of method="vb", and the fits that it rests on."""
    return _vary("vb", VB, quick)


if __name__ == "__main__":
    run(joint, effort, vb)
