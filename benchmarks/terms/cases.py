"""Raw tables, their linear peers, and the skill of a model on them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.metrics import log_loss, r2_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from benchmarks.harness import HELD_OUT, SHARED
from skbvs import LogisticBVS, TwoPieceBVS

KINDS = {"regression": TwoPieceBVS, "binary": LogisticBVS}
FOLDERS = {"shared": SHARED / "data/tables", "held out": HELD_OUT / "tables"}


def raw_tables(folder: Path) -> dict[str, tuple[pd.DataFrame, pd.Series]]:
    """From a CSV file for each, whose first column is y."""
    tables = {p.name.split(".")[0]: pd.read_csv(p) for p in sorted(folder.iterdir())}
    return {name: (t.iloc[:, 1:], t.iloc[:, 0]) for name, t in tables.items()}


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


def skill(make: Callable[[], Any], X: pd.DataFrame, y: pd.Series, kind: str) -> float:
    """R squared, or the share of log loss explained, of five folds' predictions."""
    predicted = np.empty(len(y))
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        model = make().fit(X.iloc[train], y.iloc[train])
        predicted[test] = (
            model.predict(X.iloc[test])
            if kind == "regression"
            else model.predict_proba(X.iloc[test])[:, 1]
        )
    if kind == "regression":
        return r2_score(y, predicted)
    share = np.mean(y == np.unique(y)[1])
    return 1 - log_loss(y, predicted) / log_loss(y, np.full(len(y), share))
