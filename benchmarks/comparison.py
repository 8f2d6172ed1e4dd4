"""TwoPieceBVS beside LASSO, median and quantile LASSO, SCAD and abess."""

import time
from functools import cache

import numpy as np
import pandas as pd
from harness import mean_and_error, read_regression, run
from rivals import FOLDS, RIVALS
from sklearn.datasets import load_diabetes
from sklearn.model_selection import KFold, cross_val_predict

from skbvs import TwoPieceBVS
from skbvs.datasets import make_twopiece_regression

OURS = {
    "TwoPieceBVS": {},
    # Its larger models would take minutes to reach the default tol on wide data.
    "TwoPieceBVS, auto": {"prior_scale": "auto", "tol": 0.1},
}
SHARED_SETS = ["dld", "tgfb_172", "tgfb_1000", "eyedata", "riboflavin"]
ENDS = [0.05, 0.95]


def _evaluate(method: str, X: np.ndarray, y: np.ndarray, train, test) -> dict:
    """Errors are in standard deviations of y."""
    X = (X - X[train].mean(axis=0)) / X[train].std(axis=0)
    y = (y - y[train].mean()) / y.std()
    start = time.process_time()
    if method in OURS:
        model = TwoPieceBVS(**OURS[method], random_state=0).fit(X[train], y[train])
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
        for method in [*OURS, *RIVALS]:
            results = pd.DataFrame(
                _evaluate(method, X, y, slice(100), slice(100, None)) for X, y in sets
            )
            rows.append(
                {"errors": errors, "p": p, "method": method} | _summary(results)
            )
    return rows


@cache
def _cross_validate(name: str, method: str, n_folds: int) -> pd.DataFrame:
    data = load_diabetes(return_X_y=True) if name == "diabetes" else None
    X, y = map(np.asarray, data or read_regression(name))
    folds = list(KFold(10, shuffle=True, random_state=0).split(X))[:n_folds]
    results = pd.DataFrame(_evaluate(method, X, y, *fold) for fold in folds)
    return results.drop(columns="false")


def real_data(quick: bool) -> list[dict]:
    """Ten-fold cross-validation."""
    return [
        {"data": name, "method": method}
        | _summary(_cross_validate(name, method, 1 if quick else 10))
        for name in (["diabetes"] if quick else [*SHARED_SETS, "diabetes"])
        for method in [*OURS, *RIVALS]
    ]


def against_lasso(quick: bool) -> list[dict]:
    """The same folds: R² (one minus the squared error), and features used."""
    rows = []
    for name in ["diabetes"] if quick else SHARED_SETS:
        rows.append({"data": name})
        for method in ["LassoCV", *OURS]:
            means = _cross_validate(name, method, 1 if quick else 10).mean()
            rows[-1][f"R², {method}"] = 1 - means["squared error"]
            rows[-1][f"features, {method}"] = means["features"]
    means = pd.DataFrame(rows).mean(numeric_only=True)
    return [*rows, {"data": "mean", **means}]


if __name__ == "__main__":
    run(simulation, real_data, against_lasso)
