"""Penalised regressions, each tuned by cross-validation on standardised data.

A rival takes X and y, and returns a fitted estimator that holds the chosen penalty.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import abess
import numpy as np
from skglm import GeneralizedLinearEstimator
from skglm.datafits import Quadratic
from skglm.penalties import SCAD
from skglm.solvers import AndersonCD
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Lasso, LassoCV, QuantileRegressor
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV, KFold

FOLDS = KFold(5, shuffle=True, random_state=0)


class ScadRegressor(RegressorMixin, BaseEstimator):
    """skglm's own estimator cannot be cloned into scikit-learn 1.9's searches."""

    def __init__(self, alpha: float = 1.0) -> None:
        self.alpha = alpha

    def fit(self, X: np.ndarray, y: np.ndarray) -> "ScadRegressor":
        solver = AndersonCD(fit_intercept=True)
        model = GeneralizedLinearEstimator(Quadratic(), SCAD(self.alpha, 3.7), solver)
        model.fit(X, y)
        self.coef_, self.intercept_ = model.coef_, model.intercept_
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return X @ self.coef_ + self.intercept_


def lasso(X: np.ndarray, y: np.ndarray) -> Lasso:
    return Lasso(LassoCV(cv=FOLDS).fit(X, y).alpha_).fit(X, y)


def quantile_lasso(X: np.ndarray, y: np.ndarray, quantile: float) -> QuantileRegressor:
    """A coarser search than the others', as each fit is a linear programme."""
    largest = np.abs(X.T @ (quantile - (y < np.quantile(y, quantile)))).max() / len(y)
    search = GridSearchCV(
        QuantileRegressor(quantile=quantile),
        {"alpha": largest * np.geomspace(0.7, 0.02, 6)},
        scoring=make_scorer(mean_pinball_loss, alpha=quantile, greater_is_better=False),
        cv=KFold(3, shuffle=True, random_state=0),
    )
    return search.fit(X, y).best_estimator_


def scad(X: np.ndarray, y: np.ndarray) -> ScadRegressor:
    largest = np.abs(X.T @ y).max() / len(y)
    search = GridSearchCV(
        ScadRegressor(),
        {"alpha": largest * np.geomspace(0.8, 0.02, 16)},
        scoring="neg_mean_squared_error",
        cv=FOLDS,
    )
    return search.fit(X, y).best_estimator_


def best_subset(X: np.ndarray, y: np.ndarray) -> abess.LinearRegression:
    sizes = list(range(min(X.shape[1], len(y) // 4, 30) + 1))
    search = abess.LinearRegression(support_size=sizes, cv=5).fit(X, y)
    size = int(np.count_nonzero(search.coef_))
    return abess.LinearRegression(support_size=[size]).fit(X, y)


RIVALS: dict[str, Callable[[np.ndarray, np.ndarray], Any]] = {
    "LassoCV": lasso,
    "median LASSO": partial(quantile_lasso, quantile=0.5),
    "quantile LASSO": partial(quantile_lasso, quantile=0.25),
    "SCAD": scad,
    "abess": best_subset,
}
