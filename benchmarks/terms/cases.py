"""Raw tables, their linear peers, and the skill of a model on them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
)
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.metrics import log_loss, r2_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from benchmarks.harness import HELD_OUT, SHARED, run_r
from skbvs import LogisticBVS, TwoPieceBVS

KINDS = {"regression": TwoPieceBVS, "binary": LogisticBVS}
_FAMILIES = {"regression": "gaussian", "binary": "binomial"}
FOLDS = KFold(5, shuffle=True, random_state=0)
FOLDERS = {"shared": SHARED / "data/tables", "held out": HELD_OUT / "tables"}


def one_hot(model: Any) -> Any:
    """After one-hot coding, mean filling with indicators, and scaling."""
    encode = make_column_transformer(
        (
            SimpleImputer(add_indicator=True),
            make_column_selector(dtype_include="number"),
        ),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    )
    return make_pipeline(encode, StandardScaler(), model)


def linear_peer(kind: str) -> Any:
    if kind == "regression":
        return one_hot(LassoCV())
    return one_hot(LogisticRegressionCV(scoring="neg_log_loss", max_iter=1000))


def boosting(kind: str) -> Any:
    trees = (
        HistGradientBoostingRegressor
        if kind == "regression"
        else HistGradientBoostingClassifier
    )
    encode = FunctionTransformer(
        lambda X: X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
    )
    settings = {"learning_rate": 0.05, "max_iter": 1000, "early_stopping": True}
    return make_pipeline(encode, trees(random_state=0, **settings))


class MixedFit(NamedTuple):
    seconds: float
    estimates: np.ndarray  # the slopes, and the deviation between clusters
    errors: np.ndarray
    skill: float


def mgcv(X: pd.DataFrame, y: pd.Series, kind: str) -> tuple[float, float]:
    """The skill of its `bam`, and the seconds of a fit to a fold."""
    time, *predicted = run_r("mgcv.R", _for_r(X, y, kind), _FAMILIES[kind])
    return _score(y, np.array(predicted), kind), time / FOLDS.n_splits


def lme4(X: pd.DataFrame, clusters: pd.Series, y: pd.Series, kind: str) -> MixedFit:
    """With a slope for each column, and a random intercept."""
    table, size = _for_r(X, y, kind).assign(cluster=clusters), X.shape[1] + 1
    output = run_r("lme4.R", table, _FAMILIES[kind])
    estimates, errors, predicted = np.split(output[1:], [size, 2 * size])
    return MixedFit(output[0], estimates, errors, _score(y, predicted, kind))


def _for_r(X: pd.DataFrame, y: pd.Series, kind: str) -> pd.DataFrame:
    folds = np.empty(len(y), dtype=int)
    for fold, (_, test) in enumerate(FOLDS.split(X)):
        folds[test] = fold
    target = y if kind == "regression" else 1 * (y == np.unique(y)[1])
    table = X.set_axis([f"x{j}" for j in range(X.shape[1])], axis=1)
    return table.assign(y=target, fold=folds)


def skill(make: Callable[[], Any], X: pd.DataFrame, y: pd.Series, kind: str) -> float:
    """R squared, or the share of log loss explained, of five folds' predictions."""
    predicted = np.empty(len(y))
    for train, test in FOLDS.split(X):
        model = make().fit(X.iloc[train], y.iloc[train])
        predicted[test] = (
            model.predict(X.iloc[test])
            if kind == "regression"
            else model.predict_proba(X.iloc[test])[:, 1]
        )
    return _score(y, predicted, kind)


def _score(y: pd.Series, predicted: np.ndarray, kind: str) -> float:
    if kind == "regression":
        return r2_score(y, predicted)
    share = np.mean(y == np.unique(y)[1])
    return 1 - log_loss(y, predicted) / log_loss(y, np.full(len(y), share))
