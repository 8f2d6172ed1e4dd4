"""The time of `predict_quantiles`, in fits, and its distance from the exact mixture."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from benchmarks.harness import run
from skbvs import (
    CountBVS,
    EPRegressor,
    SpikeSlabQuantileRegressor,
    SurvivalBVS,
    TwoPieceBVS,
)
from tests.inference.oracle import exact_quantiles, hard_rows, relative_errors

LEVELS = [0.05, 0.5, 0.95]
CHECKED_LEVELS = [0.001, 0.05, 0.25, 0.5, 0.75, 0.95, 0.999]
RESPONSES: dict[str, Callable[[Any, Any], Any]] = {
    "normal": lambda rng, f: f + rng.normal(size=len(f)),
    "skewed": lambda rng, f: f + rng.exponential(size=len(f)),
    "heavy": lambda rng, f: f + rng.standard_t(2, size=len(f)),
    "spreading": lambda rng, f: f + np.exp(f / 2) * rng.normal(size=len(f)),
    "curved": lambda rng, f: f + np.sin(2 * f) + rng.normal(size=len(f)) / 2,
    "counts": lambda rng, f: rng.poisson(np.exp(1 + f / 2)),
    "dispersed": lambda rng, f: rng.poisson(
        np.exp(1 + f / 2) * rng.gamma(2, 0.5, len(f))
    ),
    "large": lambda rng, f: rng.poisson(np.exp(7 + f) * rng.gamma(2, 0.5, len(f))),
    "zeros": lambda rng, f: rng.poisson(np.exp(2 + f / 2)) * (rng.random(len(f)) < 0.7),
    "times": lambda rng, f: _censored(np.exp(f + rng.normal(size=len(f)))),
    "heavy times": lambda rng, f: _censored(np.exp(f + rng.standard_t(3, size=len(f)))),
}
# The estimator, the response and the number of columns.
CASES = [
    (TwoPieceBVS(), "normal", 20),
    (TwoPieceBVS(), "skewed", 20),
    (TwoPieceBVS(), "heavy", 20),
    (TwoPieceBVS(), "spreading", 20),
    (TwoPieceBVS(), "normal", 200),
    (TwoPieceBVS(curves=True), "curved", 20),
    (TwoPieceBVS(errors="normal"), "normal", 20),
    (TwoPieceBVS(errors="laplace"), "heavy", 20),
    (TwoPieceBVS(errors="twopiece_normal"), "skewed", 20),
    (TwoPieceBVS(errors="twopiece_laplace"), "skewed", 20),
    (TwoPieceBVS(errors="student"), "heavy", 20),
    (TwoPieceBVS(errors="twopiece_student"), "heavy", 20),
    (TwoPieceBVS(prior="imom"), "skewed", 20),
    (CountBVS(), "counts", 20),
    (CountBVS(), "dispersed", 20),
    (CountBVS(), "large", 20),
    (CountBVS(errors="poisson"), "counts", 20),
    (CountBVS(errors="poisson"), "large", 20),
    (CountBVS(errors="negative_binomial"), "dispersed", 20),
    (CountBVS(errors="zero_inflated"), "zeros", 20),
    (CountBVS(errors="heavy_tailed"), "dispersed", 20),
    (SurvivalBVS(), "times", 20),
    (SurvivalBVS(), "heavy times", 20),
    (EPRegressor(), "heavy", 20),
    (SpikeSlabQuantileRegressor(), "heavy", 20),
]


def _censored(times: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"time": np.minimum(times, 5), "event": times < 5})


def simulate(response: str, n_rows: int, n_columns: int, seed: int = 0) -> tuple:
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_columns))
    return X, RESPONSES[response](rng, X[:, :3] @ [1, -0.5, 0.25])


def cpu_seconds(function: Callable[..., Any], *arguments: Any) -> float:
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def speed(quick: bool) -> list[dict]:
    """Three quantiles of 20,000 rows, in fits of 500; medians over 3 data sets."""
    rows = []
    for estimator, response, n_columns in CASES[::8] if quick else CASES:
        new, _ = simulate(response, 500 if quick else 20_000, n_columns, seed=9)
        times = []
        for seed in range(1 if quick else 3):
            model = clone(estimator).set_params(random_state=seed)
            fit = cpu_seconds(model.fit, *simulate(response, 500, n_columns, seed))
            times.append((cpu_seconds(model.predict_quantiles, new, LEVELS), fit))
        ours, fits = np.transpose(times)
        rows.append(
            {
                "estimator": f"`{estimator}`",
                "y": response,
                "columns": n_columns,
                "seconds": np.median(ours),
                "in fits": np.median(ours / fits),
                "at worst": max(ours / fits),
            }
        )
    return rows


def accuracy(quick: bool) -> list[dict]:
    """The worst error, in % of the central interval's width, at levels from 0.001."""
    rows = []
    for estimator, response, n_columns in CASES[:1] if quick else CASES:
        row = {"estimator": f"`{estimator}`", "y": response}
        for n_rows in (500, 25):
            X, y = simulate(response, n_rows, n_columns if n_rows == 500 else 4)
            model = clone(estimator).set_params(random_state=0).fit(X, y)
            new = hard_rows(simulate(response, 40, X.shape[1], seed=9)[0])
            errors = relative_errors(
                model,
                model.predict_quantiles(new, CHECKED_LEVELS),
                exact_quantiles(model, new, CHECKED_LEVELS),
            )
            row[f"{n_rows} rows"] = 100 * errors.max()
        rows.append(row)
    return rows


if __name__ == "__main__":
    run(speed, accuracy)
