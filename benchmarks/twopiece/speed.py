"""The time and memory of TwoPieceBVS, as ratios to peers in the same run."""

import subprocess
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.harness import (
    HELD_OUT,
    has_r_package,
    lasso_seconds,
    ordinary_sets,
    raw_tables,
    read_regression,
    read_table,
    run,
    run_r,
    seconds,
)
from benchmarks.terms.cases import FOLDERS, linear_peer
from skbvs import TwoPieceBVS
from skbvs.selection.sampler._walker import MOVES

# What modelSelection 1.0.8 took at its defaults, in fits of LassoCV.
MODELSELECTION_IN_LASSOS = {
    "dld": 159,
    "tgfb_172": 44,
    "skewed_100": 6.9,
    "skewed_500": 73,
    "skewed_tall": 259,
}
PEER_LIMIT = 30  # seconds


def _sets(quick: bool) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    return dict(list(ordinary_sets().items())[: 1 if quick else None])


def _default_fits(X: Any, y: Any, n_seeds: int) -> pd.DataFrame:
    noise = np.random.default_rng(0).normal(size=(50, 3))
    TwoPieceBVS().fit(noise[:, 1:], np.exp(noise.sum(axis=1)))  # It loads libraries.
    models = [TwoPieceBVS(random_state=seed) for seed in range(n_seeds)]
    return pd.DataFrame(
        {"seconds": seconds(model.fit, X, y), "converged": model.converged_}
        for model in models
    )


def _beside_lasso(sets: dict[str, tuple], quick: bool) -> list[dict]:
    rows = []
    for name, (X, y) in list(sets.items())[: quick or None]:
        fits = _default_fits(X, y, quick or 5)
        if isinstance(X, pd.DataFrame):
            lasso = seconds(linear_peer("regression").fit, X, y, repeats=3)
        else:
            lasso = lasso_seconds(X, y, repeats=3 if X.shape[1] < 500 else 1)
        rows.append(
            {
                "data": name,
                "rows": len(X),
                "columns": X.shape[1],
                "seconds": fits.seconds.mean(),
                "in LassoCV fits": fits.seconds.mean() / lasso,
                "at worst": fits.seconds.max() / lasso,
                "converged": fits.converged.sum(),
            }
        )
    return _with_means(rows, ["seconds", "in LassoCV fits", "at worst"])


def default(quick: bool) -> list[dict]:
    """Default fits of the shared sets and tables with 5 seeds, in fits of LassoCV."""
    tables = raw_tables(FOLDERS["shared"] / "regression")
    return _beside_lasso(ordinary_sets() | tables, quick)


def held_out(quick: bool) -> list[dict]:
    """Likewise for the sets in $SKBVS_HELD_OUT, which no design has seen."""
    return _beside_lasso(ordinary_sets(HELD_OUT), quick)


def _with_means(rows: list[dict], keys: list[str]) -> list[dict]:
    means = {key: gmean([row[key] for row in rows]) for key in keys}
    medians = {key: np.median([row[key] for row in rows]) for key in keys}
    blank = dict.fromkeys(rows[0], "")
    return [
        *rows,
        blank | {"data": "geometric mean"} | means,
        blank | {"data": "median"} | medians,
    ]


def peers(quick: bool) -> list[dict]:
    """What susieR and BAS take at their defaults, in default fits of TwoPieceBVS."""
    installed = [
        peer for peer in ("susieR", "BAS") if not quick and has_r_package(peer)
    ]
    rows = []
    for name, (X, y) in _sets(quick).items():
        row = {"data": name, "seconds": _default_fits(X, y, 2).seconds.mean()}
        for peer in installed:
            try:
                theirs = run_r("peers.R", np.c_[y, X], peer, timeout=PEER_LIMIT)[0]
                row[peer] = theirs / row["seconds"]
            except subprocess.TimeoutExpired:
                row[peer] = f"over {PEER_LIMIT / row['seconds']:.2g}"
            except subprocess.CalledProcessError:
                row[peer] = "fails"
        rows.append(row)
    return rows


def moves(quick: bool) -> list[dict]:
    """Of each move: tries in a sweep, the part accepted, and its part of the work."""
    sets = ordinary_sets()
    rows = {move: {"move": move} for move in MOVES}
    for name in ["ceo_salary", "diabetes64", "meatspec"][: 1 if quick else None]:
        model = TwoPieceBVS(random_state=0).fit(*sets[name])
        counts = model._move_counts
        total, n_sweeps = counts[:, 2].sum(), counts[MOVES.index("slopes"), 0]
        for move, (tries, accepted, work) in zip(MOVES, counts, strict=True):
            cell = f"{tries / n_sweeps:.1f}, {accepted / max(tries, 1):.0%}"
            rows[move][name] = f"{cell}, {work / total:.0%}" if tries else ""
    return list(rows.values())


def _speed_round(name: str, n_seeds: int, with_r: bool) -> dict[str, float]:
    X, y = read_regression(name)
    mom, imom = (
        np.mean(
            [
                seconds(TwoPieceBVS(prior=prior, random_state=seed).fit, X, y)
                for seed in range(n_seeds)
            ]
        )
        for prior in ("mom", "imom")
    )
    lassos = MODELSELECTION_IN_LASSOS[name] * lasso_seconds(X, y, repeats=1)
    row = {"seconds": mom, "through LassoCV": lassos / mom}
    if with_r:
        theirs = run_r("peers.R", read_table(f"data/{name}.csv"), "modelSelection")[0]
        row |= {"beside R": theirs / mom, "with iMOM": theirs / imom}
    return row


def speed(quick: bool) -> list[dict]:
    """How many times faster than modelSelection: prior="mom", mean of 10 seeds."""
    with_r = not quick and has_r_package("modelSelection")
    n_sets, n_seeds, min_seconds = (1, 1, 0) if quick else (5, 10, 15)
    rows = []
    for name in list(MODELSELECTION_IN_LASSOS)[:n_sets]:
        # A machine's speed drifts, so ratios are taken within short rounds.
        rounds, end = [], monotonic() + min_seconds
        while not rounds or monotonic() < end:
            rounds.append(_speed_round(name, n_seeds, with_r))
        rows.append(
            {"data": name, "rounds": len(rounds), **pd.DataFrame(rounds).median()}
        )
    return _with_means(rows, list(rows[0])[2:])


if __name__ == "__main__":
    run(default, held_out, peers, moves, speed)
