"""The background, on many small effects, beside ridge regression."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegressionCV, RidgeCV
from sklearn.metrics import log_loss

from benchmarks.harness import describe, run, seconds, tuned
from skbvs import CountBVS, LogisticBVS, SurvivalBVS, TwoPieceBVS
from tests.simulations import many_small_effects, outcome

SHAPES = [(150, 300), (199, 200), (200, 200), (201, 200), (400, 200), (800, 200)]
SHAPES += [(1400, 200), (2000, 200), (60, 30), (2000, 3000), (2001, 3000), (4000, 3000)]
VARIANTS: list[dict[str, Any]] = [
    {"background_fading": 0.0},
    {"background_fading": 2.0},
    {"background_reach": 1.5},
    {"background_reach": 5.0},
    {"background_rows": 4.0},
    {"background_rows": 30.0},
    {"max_share": 0.8},
    {"least_odds": 1e-9},
    {"cheap_rank": 1},
]


def _gain(seed: int, n: int, p: int, size: float, form: str = "") -> dict[str, float]:
    X, y = many_small_effects(TwoPieceBVS, seed, n, p, size)
    table, model = X, TwoPieceBVS(random_state=0)
    if form == "groups of 3":
        model.set_params(feature_groups=np.arange(p) // 3)
    elif form == "factors of 3 levels":
        rng = np.random.default_rng(seed)
        table = pd.DataFrame(rng.choice(list("abc"), X.shape))
        X = pd.get_dummies(table).to_numpy(float)
        y = outcome(None, size * X @ rng.normal(size=3 * p) / (p * 2 / 3) ** 0.5, rng)
    ridge = RidgeCV(np.geomspace(1, 1e6, 25))
    time = seconds(model.fit, table[:n], y[:n]) / seconds(ridge.fit, X[:n], y[:n])
    peer = ridge.score(X[n:], y[n:])
    return {
        "RidgeCV": peer,
        "gain": model.score(table[n:], y[n:]) - peer,
        "selected": model.get_support().sum(),
        "time": time,
    }


def measurements(quick: bool) -> list[dict]:
    """Held-out R² less RidgeCV's: mean; median (range). The signal is 1 or 2 noises."""
    cases = [(*shape, "") for shape in SHAPES]
    cases += [(150, 300, "groups of 3"), (400, 300, "groups of 3")]
    cases += [(150, 100, "factors of 3 levels"), (400, 100, "factors of 3 levels")]
    rows = []
    for n, p, form in cases[:1] if quick else cases:
        seeds = range(1 if quick else 2 if p > 1000 else 10)
        found = pd.DataFrame(_gain(seed, n, p, 1 + seed % 2, form) for seed in seeds)
        rows.append(
            {
                "rows": n,
                "features": f"{p} {form}",
                "RidgeCV": found.RidgeCV.mean(),
                "ours less that": "{:+.3f}; {:+.3f} ({:+.3f} to {:+.3f})".format(
                    *found.gain.agg(["mean", "median", "min", "max"])
                ),
                "selected": found.selected.mean(),
                "in RidgeCV fits": found.time.median(),
            }
        )
    return rows


def _skill(model: Any, X: np.ndarray, y: Any) -> float:
    if not hasattr(model, "predict_proba"):
        return model.score(X, y)
    return 1 - log_loss(y, model.predict_proba(X)) / log_loss(y, [y.mean()] * len(y))


def outcomes(quick: bool) -> list[dict]:
    """Held-out share of log loss or deviance explained, or concordance; three sets."""
    rows = []
    for kind in (LogisticBVS, CountBVS, SurvivalBVS):
        for n, p in [(40, 50)] if quick else [(300, 600), (300, 300), (600, 200)]:
            models = {
                "with": kind(random_state=0),
                "without": kind(max_features=n // 2, random_state=0),
            }
            if kind is LogisticBVS:
                models["ridge"] = LogisticRegressionCV(
                    Cs=np.geomspace(1e-4, 1, 9), scoring="neg_log_loss"
                )
            found = []
            for seed in range(1 if quick else 3):
                X, y = many_small_effects(kind, seed, n, p, 1.5)
                times = {k: seconds(m.fit, X[:n], y[:n]) for k, m in models.items()}
                found.append({k: _skill(m, X[n:], y[n:]) for k, m in models.items()})
                found[-1]["ratio of times"] = times["with"] / times["without"]
            means = pd.DataFrame(found).mean()
            rows.append({"selector": kind.__name__, "rows": n, "features": p, **means})
    return pd.DataFrame(rows).fillna("").to_dict("records")


def _sparse(seed: int, n: int, p: int) -> tuple[int, int]:
    """The true and the false features selected, where six slopes are 4 errors each."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    y = 4 / np.sqrt(n) * X[:, :6].sum(axis=1) + rng.normal(size=n)
    kept = TwoPieceBVS(random_state=0).fit(X, y).get_support()
    return kept[:6].sum(), kept[6:].sum()


def constants(quick: bool) -> list[dict]:
    """R² less RidgeCV's on small effects; and true and false of six sparse ones."""
    rows, seeds = [], range(1 if quick else 10)
    for changes in [{}, {"background_rows": 1e-9}, *VARIANTS][: 1 if quick else None]:
        rows.append({"constant": describe(changes)})
        with tuned(TwoPieceBVS, **changes):
            for n, p in [(100, 100), (200, 100), (500, 100)]:
                gains = [_gain(s, n, p, 0.7 + s % 3)["gain"] for s in seeds]
                rows[-1][f"R², {n} by {p}"] = f"{np.mean(gains):+.3f}"
            for n, p in [(100, 20), (200, 100)]:
                found = np.mean([_sparse(s, n, p) for s in range(4 * len(seeds))], 0)
                rows[-1][f"sparse, {n} by {p}"] = "{:.2f}, {:.2f}".format(*found)
    return rows


if __name__ == "__main__":
    run(measurements, outcomes, constants)
