"""The time and memory of TwoPieceBVS, as ratios to peers in the same run."""

from time import monotonic

import numpy as np
import pandas as pd
from harness import (
    has_r_package,
    lasso_seconds,
    peak_mebibytes,
    read_regression,
    read_table,
    run,
    run_r,
    seconds,
)
from scipy.stats import gmean

from skbvs import TwoPieceBVS
from skbvs.datasets import make_twopiece_regression

# What modelSelection 1.0.8 took at its defaults, in fits of LassoCV.
MODELSELECTION_IN_LASSOS = {
    "dld": 159,
    "tgfb_172": 44,
    "skewed_100": 6.9,
    "skewed_500": 73,
    "skewed_tall": 259,
}


def _speed_round(name: str, n_seeds: int, with_r: bool) -> dict[str, float]:
    X, y = read_regression(name)
    models = [TwoPieceBVS(prior="mom", random_state=seed) for seed in range(n_seeds)]
    ours = np.mean([seconds(model.fit, X, y) for model in models])
    lassos = ours / lasso_seconds(X, y, repeats=1)
    row = {"seconds": ours, "in LassoCV fits": lassos}
    row["speed-up, through LassoCV"] = MODELSELECTION_IN_LASSOS[name] / lassos
    if with_r:
        theirs = run_r("modelselection.R", read_table(f"data/{name}.csv"))[0]
        row["speed-up, beside R"] = theirs / ours
    return row


def speed(quick: bool) -> list[dict]:
    """How many times faster than modelSelection: prior="mom", mean of 10 seeds."""
    with_r = not quick and has_r_package("modelSelection")
    n_sets, n_seeds = (1, 1) if quick else (5, 10)
    min_rounds, min_seconds = (1, 0) if quick else (3, 240)
    rows = []
    for name in list(MODELSELECTION_IN_LASSOS)[:n_sets]:
        # A machine's speed drifts, so ratios are taken within short rounds.
        rounds, end = [], monotonic() + min_seconds
        while len(rounds) < min_rounds or monotonic() < end:
            rounds.append(_speed_round(name, n_seeds, with_r))
        table = pd.DataFrame(rounds)
        worst = table.iloc[:, -1].min()
        rows.append({"data": name, **table.median(), "in the worst round": worst})
    means = {key: gmean([row[key] for row in rows]) for key in list(rows[0])[1:]}
    return [*rows, {"data": "geometric mean", **means}]


def _timed_fit(X: np.ndarray, y: np.ndarray, seed: int) -> tuple[float, bool, float]:
    model = TwoPieceBVS(prior="imom", random_state=seed)
    return seconds(model.fit, X, y), model.converged_, model.inclusion_std_errors_.max()


def wide(quick: bool) -> list[dict]:
    """Fits with prior="imom", with far more columns than rows."""
    rows = []
    for name in ("dld",) if quick else ("tgfb_1000", "riboflavin"):
        X, y = read_regression(name)
        lasso = lasso_seconds(X, y, repeats=1)
        for seed in range(1 if quick else 2):
            (time, converged, error), memory = peak_mebibytes(_timed_fit, X, y, seed)
            rows.append(
                {
                    "data": name,
                    "seed": seed,
                    "converged": converged,
                    "largest standard error": error,
                    "in LassoCV fits": time / lasso,
                    "peak MiB": round(memory),
                }
            )
    return rows


def _simulated_fit(n_rows: int, n_columns: int) -> tuple[float, bool, float]:
    return _timed_fit(*make_twopiece_regression(n_rows, n_columns, random_state=0), 0)


def scaling(quick: bool) -> list[dict]:
    """The same for the paper's simulation, with ten times the rows or columns."""
    rows = []
    for shapes in [
        [(5000, 50), (50_000, 50), (500_000, 50)],
        [(500, 500), (500, 5000), (500, 50_000)],
    ]:
        for i, shape in enumerate(shapes[: 1 if quick else None]):
            (time, converged, _), memory = peak_mebibytes(_simulated_fit, *shape)
            rows.append(
                {
                    "rows": shape[0],
                    "columns": shape[1],
                    "seconds": time,
                    "times the row above": time / rows[-1]["seconds"] if i else "",
                    "converged": converged,
                    "peak MiB": round(memory),
                }
            )
    return rows


if __name__ == "__main__":
    run(speed, wide, scaling)
