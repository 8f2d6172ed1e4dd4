"""Each constant of the graph's methods, at other values."""

from contextlib import nullcontext
from unittest import mock

import numpy as np
from graph_accuracy import CASES, score
from graph_cases import CASES as MIXED
from graph_cases import Case
from harness import run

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


def _vary(method: str, constants: dict[str, list], quick: bool) -> list[dict]:
    variants = [(path, value) for path, values in constants.items() for value in values]
    sets = {
        name: [simulate(100 + seed) for seed in range(2 if "10,000" in name else 10)]
        for name, simulate in list(SETS.items())[: 1 if quick else None]
    }
    model, rows = QuantileGraphicalModel(method=method, random_state=0), []
    for path, value in [("", None), *variants]:
        name = f"`{path.rpartition('.')[2]}` = {value}" if path else "as built"
        rows.append({"constant": name})
        with mock.patch(f"skbvs.{path}", value) if path else nullcontext():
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


def vb(quick: bool) -> list[dict]:
    """The same for the vote of method="vb", and the fits that it rests on."""
    return _vary("vb", VB, quick)


if __name__ == "__main__":
    run(joint, vb)
