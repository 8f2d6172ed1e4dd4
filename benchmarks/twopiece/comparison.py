"""TwoPieceBVS beside LASSO, median and quantile LASSO, SCAD and abess."""

import time

import numpy as np
import pandas as pd
from sklearn.model_selection import cross_val_predict

from benchmarks.harness import mean_and_error, run
from benchmarks.twopiece.rivals import FOLDS, RIVALS
from skbvs import TwoPieceBVS
from skbvs.datasets import make_twopiece_regression

ENDS = [0.05, 0.95]


def _evaluate(method: str, X: np.ndarray, y: np.ndarray, train, test) -> dict:
    """Errors are in standard deviations of y."""
    X = (X - X[train].mean(axis=0)) / X[train].std(axis=0)
    y = (y - y[train].mean()) / y.std()
    start = time.process_time()
    if method == "TwoPieceBVS":
        model = TwoPieceBVS(random_state=0).fit(X[train], y[train])
        spent = time.process_time() - start
        prediction, used = model.predict(X[test]), model.get_support()
        size = model.inclusion_probabilities_.sum()
        low, high = model.predict_quantiles(X[test], ENDS).T
    else:
        model = RIVALS[method](X[train], y[train])
        spent = time.process_time() - start
        prediction, used = model.predict(X[test]), np.abs(model.coef_) > 1e-8
        size = used.sum()
        # They offer no interval, so each gets that of its out-of-fold residuals.
        residual = y[train] - cross_val_predict(model, X[train], y[train], cv=FOLDS)
        low, high = prediction + np.quantile(residual, ENDS)[:, None]
        if method == "quantile LASSO":  # from the lower quartile to the median
            prediction = prediction + np.median(residual)
    return {
        "squared error": np.mean((y[test] - prediction) ** 2),
        "absolute error": np.mean(np.abs(y[test] - prediction)),
        "features": used.sum(),
        "mean size": size,
        "false": used[3:].sum(),
        "90% interval covers": np.mean((low < y[test]) & (y[test] < high)),
        "seconds": spent,
    }


def _summary(results: pd.DataFrame) -> dict:
    cells = {
        name: mean_and_error(
            values, 1 if name in ("features", "mean size", "false") else 3
        )
        for name, values in results.items()
    }
    return cells | {"seconds": results.seconds.median()}


def simulation(quick: bool) -> list[dict]:
    """The paper's simulation: 100 rows to fit, 1,000 to test, over 20 data sets."""
    cases = [("normal", 100), ("twopiece_laplace", 100), ("twopiece_laplace", 500)]
    rows = []
    for errors, p in [("normal", 4)] if quick else cases:
        sets = [
            make_twopiece_regression(1100, p, errors=errors, random_state=seed)
            for seed in range(1 if quick else 20)
        ]
        for method in ["TwoPieceBVS", *RIVALS]:
            results = pd.DataFrame(
                _evaluate(method, X, y, slice(100), slice(100, None)) for X, y in sets
            )
            rows.append(
                {"errors": errors, "p": p, "method": method} | _summary(results)
            )
    return rows


if __name__ == "__main__":
    run(simulation)
