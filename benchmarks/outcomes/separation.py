"""Default runs against long ones, where the features all but determine the outcome."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.preprocessing import scale

from benchmarks.harness import median_and_range, run, seconds, tuned
from skbvs import CoxBVS, LogisticBVS, OrdinalBVS
from skbvs.selection.estimators._outcomes import OutcomeSelector


def _cases() -> dict[str, tuple[Any, np.ndarray, Any]]:
    rng = np.random.default_rng(0)
    X, labels = rng.normal(size=(400, 4)), np.arange(400) // 10
    digits, number = load_digits(n_class=2, return_X_y=True)
    time = np.exp(X[:, 0] + 0.02 * rng.normal(size=400))
    return {
        "iris": (LogisticBVS(), *load_iris(return_X_y=True)),
        "wine": (LogisticBVS(), *load_wine(return_X_y=True)),
        "breast cancer": (LogisticBVS(), *load_breast_cancer(return_X_y=True)),
        "the digits 0 and 1": (LogisticBVS(), digits, number),
        "grades": (OrdinalBVS(), X, np.digitize(X[:, 0] + X[:, 1], [-1, 0, 1])),
        "hazards": (CoxBVS(), X, pd.DataFrame({"time": time, "event": True})),
        "classes in clusters": (
            LogisticBVS(clusters=4),
            np.c_[X, labels],
            X[:, 0] + rng.normal(size=40)[labels] > 0,
        ),
    }


def dilations(quick: bool) -> list[dict]:
    """The length of coef_ over that from 20,000 sweeps, for ten seeds."""
    rows = []
    for name, (model, X, y) in list(_cases().items())[: quick or None]:
        X = scale(X)
        model.set_params(max_iter=200 if quick else 20_000, tol=1e-6, random_state=99)
        expected = np.linalg.norm(model.fit(X, y).coef_)
        model.set_params(max_iter=None, tol=type(model)().tol)
        rows.append({"data": name})
        times = {}
        for count in (0, 2):
            ratios, times[count] = [], 0.0
            with tuned(OutcomeSelector, dilations=count):
                for seed in range(quick or 10):
                    model.set_params(random_state=seed)
                    times[count] += seconds(model.fit, X, y)
                    ratios.append(np.linalg.norm(model.coef_) / expected)
            rows[-1][f"`dilations` = {count}"] = median_and_range(ratios)
        rows[-1]["ratio of times"] = round(times[2] / times[0], 2)
    return rows


if __name__ == "__main__":
    run(dilations)
