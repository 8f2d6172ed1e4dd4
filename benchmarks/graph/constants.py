"""Each constant of the graph's methods, at other values."""

import time
from collections.abc import Iterator
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.graph.accuracy import CASES, score
from benchmarks.graph.cases import CASES as MIXED
from benchmarks.graph.cases import Case
from benchmarks.graph.reporting import over_seeds
from benchmarks.harness import HELD_OUT, mean_and_error, median_and_range, run
from skbvs import QuantileGraphicalModel
from skbvs.datasets import make_graph_data
from tests.graph.simulations import spread_of_a_difference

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
    "graph.joint._sampling.MIN_SWEEPS": [1280],
    "graph.joint._pairs._MIN_NODES": [2, 25],
    "graph.joint._scores._TAIL": [0.001, 0.25, 1],
    "graph.joint._start._WELL_EXPLAINED": [1e-4, 1],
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
    "graph.joint._start._RENEWALS": [4, 64],
    "graph.joint._chains._RENEWAL_VARIANCE": [0.5, 8],
    "graph.joint._scores._CORRELATION": [0, -0.9],
    "graph.joint._posterior._SHIFTS_TOL": [0.7],
    "graph.joint._start._FACTOR_RENEWALS": [16, 128],
    "graph.joint._start._NODES_PER_FACTOR": [100],
}
MOVES = {
    "graph.joint._chains._PILOT_SWEEPS": [2],
    "graph.joint._chains._EAGERNESS": [1, 10],
    "graph.joint._chains._LEAST_RATE": [1 / 4, 1 / 64],
    "graph.joint._shift_chains._FEW_PAIRS": [np.inf],
    "graph.joint._spread_chains._STEPS_PER_MEMBER": [1, 16],
    "graph.joint._spread._LEAST_PARTIAL_SCORE": [1, np.inf],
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


def variants(constants: dict[str, list]) -> Iterator[str]:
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
    for variant in variants(constants):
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
    for variant in variants({} if quick else EFFORT):
        rows.append({"constant": variant})
        for name, case in list(LATENT_SETS.items())[: 1 if quick else None]:
            model = QuantileGraphicalModel(n_factors=case.n_factors, random_state=0)
            sets = [case.simulate(100 + seed) for seed in range(5)]
            start = time.perf_counter()
            found = [score(model.fit(X).adjacency_, truth) for X, truth in sets]
            each = (time.perf_counter() - start) / len(sets)
            rows[-1][name] = f"{np.mean(found):.3f} ({each:.2f} s)"
    return rows


def _stability(folder: str, constants: dict[str, list], quick: bool) -> list[dict]:
    tables = [*map(pd.read_csv, sorted((HELD_OUT / folder).iterdir()))]
    rows = []
    for variant in variants({} if quick else constants):
        found = pd.DataFrame(over_seeds(X, quick) for X in tables)
        within = np.average(found["within 1.5 errors"], weights=found.uncertain)
        rows.append(
            {
                "constant": variant,
                "seconds": median_and_range(found.seconds),
                "largest range": median_and_range(found["largest range"]),
                "within 1.5 errors": within,
            }
        )
    return rows


def ties(quick: bool) -> list[dict]:
    """The length of a run with tied cells, on $SKBVS_HELD_OUT/graph_tuning."""
    constants = {"graph.joint._posterior._TIED_TOL": [0.95, 0.8, 0.5]}
    return _stability("graph_tuning", constants, quick)


def moves(quick: bool) -> list[dict]:
    """The constants of the moves, on the wide tables in $SKBVS_HELD_OUT/graph_wide."""
    return _stability("graph_wide", MOVES, quick)


def _discrete(seed: int, is_cause: bool, n_effects: int) -> tuple[np.ndarray, ...]:
    """A yes/no column that is a cause, or that is cut from a cause."""
    X, truth = (
        np.random.default_rng(seed).normal(size=(1000, 8)),
        np.zeros((8, 8), bool),
    )
    X[:, 1 : 1 + n_effects] += X[:, :1] > 0 if is_cause else 0.6 * X[:, :1]
    X[:, 0] = X[:, 0] > 0
    truth[0, 1 : 1 + n_effects] = True
    return X, truth | truth.T


def columns(quick: bool) -> list[dict]:
    """False edges around a yes/no column, and the bias of filled cells, in 10 sets."""
    constants = {
        "graph.joint._discrete._LATENT_LOG_ODDS": [0, 5, np.inf],
        "graph.joint._start._RANKINGS": [0, 5],
    }
    model, rows, seeds = QuantileGraphicalModel(random_state=0), [], range(100, 110)
    seeds = seeds[: 1 if quick else None]
    for variant in variants({} if quick else constants):
        rows.append({"constant": variant})
        for is_cause, n_effects in product([True, False], [2, 4]):
            sets = [_discrete(seed, is_cause, n_effects) for seed in seeds]
            false = [np.sum(model.fit(X).adjacency_ & ~truth) / 2 for X, truth in sets]
            kind = "a cause" if is_cause else "a cut score"
            rows[-1][f"{kind}, {n_effects} effects"] = np.mean(false)
        errors = []
        for seed in seeds if "LATENT" not in variant else ():
            lags = np.abs(np.subtract.outer(range(8), range(8)))
            rng = np.random.default_rng(seed)
            X = rng.multivariate_normal(np.zeros(8), 0.7**lags, 1000)
            X[missing := X[:, 3] < 0, 4:] = np.nan
            filled = model.fit(X).predict(X)[missing, 4]
            errors.append(np.mean(filled - 0.7 * X[missing, 3]))
        rows[-1]["bias of filled cells"] = mean_and_error(errors) if errors else ""
    return rows


def differences(quick: bool) -> list[dict]:
    """Of 20 sets, those in which a spread is joined to both columns of a difference."""
    model, rows = QuantileGraphicalModel(random_state=0), []
    for variant in variants({"graph.joint._spread._LEAST_PARTIAL_SCORE": [1, 4, 99]}):
        rows.append({"constant": variant})
        for correlation in (0.4, 0.6, 0.95):
            noise = np.sqrt(correlation**-2 - 1)
            sets = (spread_of_a_difference(s, noise) for s in range(1 if quick else 20))
            found = sum(model.fit(X).adjacency_[2, :2].all() for X in sets)
            rows[-1][f"correlation {correlation}"] = found
    return rows


def vb(quick: bool) -> list[dict]:
    """The same for the vote of method="vb", and the fits that it rests on."""
    return _vary("vb", VB, quick)


if __name__ == "__main__":
    run(joint, effort, ties, moves, columns, differences, vb)
