"""The time and memory of TwoPieceBVS, as ratios to peers in the same run."""

import numpy as np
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


def speed(quick: bool) -> list[dict]:
    """How many times faster than modelSelection: prior="mom", mean of 10 seeds."""
    with_r = not quick and has_r_package("modelSelection")
    rows = []
    for name, multiple in list(MODELSELECTION_IN_LASSOS.items())[: 1 if quick else 5]:
        X, y = read_regression(name)
        fits = [TwoPieceBVS(prior="mom", random_state=s).fit for s in range(10)]
        ours = np.mean([seconds(fit, X, y) for fit in fits[: 1 if quick else None]])
        lassos = ours / lasso_seconds(X, y)
        row = {"data": name, "seconds": ours, "in LassoCV fits": lassos}
        row["speed-up, through LassoCV"] = multiple / lassos
        if with_r:
            theirs = run_r("modelselection.R", read_table(f"data/{name}.csv"))[0]
            row["speed-up, beside R"] = theirs / ours
        rows.append(row)
    means = {key: gmean([row[key] for row in rows]) for key in list(rows[0])[1:]}
    return [*rows, {"data": "geometric mean", **means}]


def _timed_fit(X: np.ndarray, y: np.ndarray, seed: int) -> tuple[float, bool, float]:
    model = TwoPieceBVS(random_state=seed)
    return seconds(model.fit, X, y), model.converged_, model.inclusion_std_errors_.max()


def wide(quick: bool) -> list[dict]:
    """Default fits with far more columns than rows."""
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
    """Default fits of the paper's simulation, with ten times the rows or columns."""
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
