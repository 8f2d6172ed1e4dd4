"""Classes, grades, hazards and awkward counts, for the tests and the benchmarks."""

import numpy as np
import pandas as pd
from scipy import stats

from skbvs import CountBVS, CoxBVS, LogisticBVS, OrdinalBVS, SurvivalBVS
from tests.simulations import series


def of_kind(kind, linear, rng):
    """An outcome of one of the `KINDS` that follows `linear`."""
    n_rows = len(linear)
    if kind == "classes":
        logits = np.outer(linear, [-1, 0.5, 0.8, -0.3]) + np.array([0, 0.5, -0.5, 0])
        return np.argmax(logits + rng.gumbel(size=logits.shape), axis=1)
    if kind == "grades":
        return np.digitize(1.5 * linear + rng.logistic(size=n_rows), [-2, -0.5, 0, 1.5])
    if kind in COUNTS:
        return COUNTS[kind](np.exp(1 + 0.7 * linear), rng)
    if kind == "accelerated, delayed":  # Each outlasts its entry.
        entry = rng.lognormal(0, 0.7, n_rows)
        levels = stats.norm.sf(np.log(entry) - linear) * rng.random(n_rows)
        time = np.exp(linear + stats.norm.isf(levels))
    else:
        entry = rng.uniform(0, 1.5, n_rows) * (kind == "hazards, delayed")
        time = (entry**2 + rng.exponential(np.exp(-linear))) ** 0.5
    limit = entry + rng.exponential(2, n_rows)
    event, time = time < limit, np.minimum(time, limit)
    if kind == "hazards, tied":
        time = np.ceil(5 * time)
    return pd.DataFrame({"entry": entry, "time": time, "event": event})


def _one_outlier(means, rng):
    return np.append(9999, rng.poisson(means[1:]))


COUNTS = {
    "Poisson": lambda means, rng: rng.poisson(means),
    "log-normal mixing": lambda m, rng: rng.poisson(
        m * rng.lognormal(-1.125, 1.5, len(m))
    ),
    "five times the mean": lambda means, rng: rng.poisson(rng.gamma(means / 4, 4)),
    "extra zeros": lambda m, rng: (
        rng.poisson(m * rng.gamma(5, 0.2, len(m))) * (rng.random(len(m)) > 0.35)
    ),
    "one outlier": _one_outlier,
}
KINDS = {
    "classes": LogisticBVS,
    "grades": OrdinalBVS,
    **dict.fromkeys(["hazards", "hazards, tied", "hazards, delayed"], CoxBVS),
    "accelerated, delayed": SurvivalBVS,
    **dict.fromkeys(COUNTS, CountBVS),
}


def sparse_truth(kind, seed, n_rows=200, n_features=50):
    """Five causes, from weak to clear. Neighbouring columns are correlated."""
    rng = np.random.default_rng([seed, n_rows])
    X = series(rng, (n_features, n_rows), 0.5).T
    causes = rng.permutation(n_features)[:5]
    slopes = np.linspace(2, 8, 5) * rng.choice([-1, 1], 5) / np.sqrt(n_rows)
    return X, of_kind(kind, X[:, causes] @ slopes, rng), causes


def crossing_hazards(seed, ratio, n_rows=500):
    """The first column's hazard ratio is e up to time 0.5, and then `ratio`."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.random(n_rows) < 0.5, rng.normal(size=(n_rows, 9))]
    early, late = np.exp(X[:, 1] / 2 + np.outer([1, np.log(ratio)], X[:, 0] - 0.5))
    hazard = rng.exponential(size=n_rows)
    time = np.where(
        hazard < early / 2, hazard / early, 0.5 + (hazard - early / 2) / late
    )
    return X, pd.DataFrame({"time": np.minimum(time, 3), "event": time < 3})


def polarized_grades(seed, log_ratio, n_rows=500):
    """The second column raises the grade, and the first multiplies its spread."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 8))
    latent = X[:, 1] + np.exp(log_ratio * X[:, 0]) * rng.logistic(size=n_rows)
    return X, np.digitize(latent, [-1.5, 0, 1.5])
