"""A raw table whose truth is known."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from skbvs import LogisticBVS, SurvivalBVS
from tests.estimators import OUTCOMES, REGRESSORS, fit

SUPERVISED = [*REGRESSORS, *OUTCOMES]
REGIONS = {"east": -1.5, "north": 1.5, "south": 0.5, "west": -0.5}
NAMES = [
    "dose",
    "bmi",
    "bmi[missing]",
    *(f"region[{region}]" for region in REGIONS),
    *(f"ward[{ward}]" for ward in ["a", "b", "c", "missing"]),
    "noise",
]


def raw_table(n_rows=300, seed=1):
    """dose, bmi and region have effects. bmi and ward have missing cells."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "dose": rng.normal(size=n_rows),
            "bmi": rng.normal(25, 4, n_rows),
            "region": rng.choice(list(REGIONS), n_rows),
            "ward": pd.Categorical(rng.choice(["a", "b", "c", None], n_rows)),
            "noise": rng.normal(size=n_rows),
        }
    )
    y = X.dose + X.bmi / 4 + X.region.map(REGIONS) + rng.normal(size=n_rows)
    X.loc[rng.random(n_rows) < 0.1, "bmi"] = np.nan
    return X, y.to_numpy()


@cache
def fitted(kind):
    return fit(kind, *raw_table())


def predict(model, X):
    if isinstance(model, LogisticBVS):
        return special.logit(model.predict_proba(X)[:, 1])
    return model.predict(X)


def interval_widths(model, X):
    """Of new observations, on the scale on which the errors add."""
    ends = model.predict_quantiles(X, [0.05, 0.95])
    return np.diff(np.log(ends) if isinstance(model, SurvivalBVS) else ends).ravel()
