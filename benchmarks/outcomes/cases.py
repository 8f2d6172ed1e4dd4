"""Data for the three kinds of outcome, their measures of skill, and cv.glmnet."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Memory
from scipy import special
from sklearn.metrics import d2_tweedie_score, log_loss

from benchmarks.harness import HERE, SHARED, read_table, run_r
from skbvs import CountBVS, LogisticBVS, SurvivalBVS
from skbvs.selection.estimators._times import Times, concordance

KINDS = {"binary": LogisticBVS, "counts": CountBVS, "survival": SurvivalBVS}
_FAMILIES = {"binary": "binomial", "counts": "poisson", "survival": "cox"}


class Case(NamedTuple):
    kind: str
    X: np.ndarray
    outcome: np.ndarray  # a column, or those of the time and the event

    @property
    def y(self) -> Any:
        if self.kind == "survival":
            return pd.DataFrame(self.outcome, columns=["time", "event"])
        return self.outcome[:, 0]

    def rows(self, index: np.ndarray) -> "Case":
        return Case(self.kind, self.X[index], self.outcome[index])

    def fit(self, **settings: Any) -> Any:
        return KINDS[self.kind](**{"random_state": 0} | settings).fit(self.X, self.y)

    def skill(self, link: np.ndarray) -> float:
        """From the log odds, the log mean, or anything that rises with the time."""
        if self.kind == "counts":
            return d2_tweedie_score(self.y, np.exp(link), power=1)
        if self.kind == "survival":
            time, event = self.outcome.T
            return concordance(
                Times(time, 0 * time, event > 0, np.ones(len(time))), link
            )
        baseline = log_loss(self.y, np.full(len(link), self.y.mean()))
        return 1 - log_loss(self.y, special.expit(link)) / baseline

    def link(self, model: Any) -> np.ndarray:
        if self.kind == "binary":
            return model.decision_function(self.X)
        return np.log(model.predict(self.X))


def real_cases() -> dict[str, Case]:
    cases = {}
    for kind in KINDS:
        for path in sorted((SHARED / "data" / kind).iterdir()):
            table, width = read_table(path).to_numpy(float), 1 + (kind == "survival")
            cases[path.name.split(".")[0]] = Case(
                kind, table[:, width:], table[:, :width]
            )
    return cases


def simulate(
    kind: str, seed: int, n_rows: int = 300, n_features: int = 1000, n_true: int = 5
) -> tuple[Case, np.ndarray]:
    """Neighbouring columns have correlation 0.6. Returns the true ones too."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    X = rng.normal(size=(n_rows, n_features))
    for j in range(1, n_features):
        X[:, j] = 0.6 * X[:, j - 1] + 0.8 * X[:, j]
    true = rng.permutation(n_features) < n_true
    signal = X[:, true] @ (rng.uniform(0.5, 1.2, n_true) * rng.choice([-1, 1], n_true))
    if kind == "binary":
        outcome = [signal > rng.logistic(size=n_rows)]
    elif kind == "counts":
        outcome = [rng.poisson(np.exp(0.5 + 0.4 * signal) * rng.gamma(2, 0.5, n_rows))]
    else:  # Weibull times, for which Cox's model is right and none of ours is.
        time = np.exp(signal / 2) * rng.exponential(size=n_rows)
        limit = rng.exponential(1.5, n_rows)
        outcome = [np.minimum(time, limit), time < limit]
    return Case(kind, X, np.column_stack(outcome).astype(float)), true


class Lasso(NamedTuple):
    seconds: float
    link: np.ndarray
    kept: np.ndarray  # at lambda.min, and at lambda.1se


def run_glmnet(kind: str, tables: list[np.ndarray]) -> list[Lasso]:
    """Each table has the columns that glmnet.R describes."""
    output = run_r("glmnet.R", np.vstack(tables), _FAMILIES[kind], str(len(tables)))
    n_rows, sign = len(tables[0]), -1 if kind == "survival" else 1
    return [
        Lasso(row[0], sign * row[1 : 1 + n_rows], row[1 + n_rows :].reshape(2, -1) > 0)
        for row in output.reshape(len(tables), -1)
    ]


def as_table(case: Case, test: np.ndarray | None = None) -> np.ndarray:
    held_out = np.isin(np.arange(len(case.X)), [] if test is None else test)
    return np.column_stack([held_out, case.outcome, case.X])


stored_glmnet = Memory(HERE.parent / "build", verbose=0).cache(run_glmnet)
