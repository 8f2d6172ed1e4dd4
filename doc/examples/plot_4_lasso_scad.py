"""
Cross-validation against LASSO and SCAD
=======================================

Three of 60 features matter, and the errors are skewed. LASSO and SCAD choose their
penalties by an inner cross-validation; `TwoPieceBVS` has none to choose. SCAD comes
from skglm.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from skglm import GeneralizedLinearEstimatorCV
from skglm.datafits import Quadratic
from skglm.penalties import SCAD
from skglm.solvers import AndersonCD
from sklearn.linear_model import LassoCV
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import KFold

from skbvs import TwoPieceBVS
from skbvs.datasets import make_twopiece_regression

X, y = make_twopiece_regression(200, 60, random_state=0)
penalties = np.geomspace(1, 0.02, 15)
models = {
    "TwoPieceBVS": TwoPieceBVS(random_state=0),
    "LASSO": LassoCV(),
    "SCAD": GeneralizedLinearEstimatorCV(
        Quadratic(), SCAD(1, 3.7), AndersonCD(), alphas=penalties, random_state=0
    ),
}

rows = []
for train, test in KFold(5).split(X):
    for name, model in models.items():
        model.fit(X[train], y[train])
        used = model.get_support() if name == "TwoPieceBVS" else model.coef_ != 0
        error = mean_squared_error(y[test], model.predict(X[test]))
        rows.append({"model": name, "squared error": error, "features": used.sum()})
means = pd.DataFrame(rows).groupby("model", sort=False).mean()
print(means.round(2))

_, axes = plt.subplots(1, 2, figsize=(8, 2.5), layout="constrained")
for ax, (measure, values) in zip(axes, means.items(), strict=True):
    ax.barh(values.index, values)
    ax.set_xlabel(f"Mean {measure}")
plt.show()
