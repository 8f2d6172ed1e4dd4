"""The default model of TwoPieceBVS: on real data, on simulations, and its constants."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import ElasticNetCV, LassoCV, RidgeCV
from sklearn.metrics import r2_score
from sklearn.preprocessing import StandardScaler

from benchmarks.harness import (
    HELD_OUT,
    describe,
    mean_and_error,
    ordinary_sets,
    read_regression,
    run,
    seconds,
    tuned,
)
from benchmarks.twopiece.rivals import FOLDS, scad
from benchmarks.twopiece.spread import noisy_columns, spread_probabilities
from skbvs import TwoPieceBVS
from skbvs.datasets import make_twopiece_regression
from skbvs.selection._tuning import TUNING
from tests.simulations import false_features, noisy_dummies

GENES = ["dld", "tgfb_172", "tgfb_1000", "eyedata", "riboflavin"]
MEAN_ERRORS = {
    "normal": 0,
    "twopiece_normal": np.sqrt(2 / np.pi),
    "laplace": 0,
    "twopiece_laplace": 1,
}
METHODS: dict[str, Callable[[np.ndarray, np.ndarray], Any]] = {
    "LassoCV": lambda X, y: LassoCV().fit(X, y),
    "TwoPieceBVS": lambda X, y: TwoPieceBVS(random_state=0).fit(X, y),
    "SCAD": scad,
    # As in glmnet, the path is shorter on wide data, where its end takes minutes.
    "ElasticNetCV": lambda X, y: ElasticNetCV(
        eps=1e-2 if X.shape[1] > len(X) else 1e-3
    ).fit(X, y),
    "RidgeCV": lambda X, y: RidgeCV(np.geomspace(1e-6, 1e6, 49)).fit(X, y),
}
VARIANTS = [
    {"floor": 1.0},
    {"spare_groups": 0},
    {"spare_groups": 10},
    {"spread_width": 0.99},
    {"spread_rows": 2},
    {"spread_rows": 200},
    {"spread_curves": 0},
    {"spread_directions": 1},
    {"fence": np.inf},
    {"most_leverage": 0.02},
    {"too_far": 1},
    {"too_far": np.inf},
    {"pilot_sweeps": 4},
]


def cross_validate(method: str, X: np.ndarray, y: np.ndarray) -> pd.Series:
    """Means over five folds, with the columns and y standardised in each."""
    folds = []
    for train, test in FOLDS.split(X):
        features = StandardScaler().fit(X[train]).transform(X)
        target = (y - y[train].mean()) / y[train].std()
        model = METHODS[method](features[train], target[train])
        fold = {"R²": r2_score(target[test], model.predict(features[test]))}
        fold["features"] = np.sum(np.abs(model.coef_) > 1e-8)
        if method == "TwoPieceBVS":
            low, high = model.predict_quantiles(features[test], [0.05, 0.95]).T
            fold["covered"] = np.mean((low < target[test]) & (target[test] < high))
            fold["features"], fold["converged"] = (
                model.get_support().sum(),
                model.converged_,
            )
            fold["robust"] = 1 - model.error_probabilities_["normal"]
        folds.append(fold)
    return pd.DataFrame(folds).mean()


def _comparison(sets: dict[str, tuple[np.ndarray, np.ndarray]]) -> list[dict]:
    rows, gains = [], []
    for name, (X, y) in sets.items():
        found = {method: cross_validate(method, X, y) for method in METHODS}
        lasso, ours = found.pop("LassoCV"), found["TwoPieceBVS"]
        gains.append({method: f["R²"] - lasso["R²"] for method, f in found.items()})
        rows.append(
            {
                "data": f"{name}, {len(y)} × {X.shape[1]}",  # noqa: RUF001
                "LassoCV": f"{lasso['R²']:.3f} ({lasso.features:.0f})",
                **{
                    m: f"{gains[-1][m]:+.3f} ({f.features:.0f})"
                    for m, f in found.items()
                },
                "robust fits": f"{5 * ours.robust:.0f}",
                "90% interval covers": f"{ours.covered:.3f}",
                "converged": f"{5 * ours.converged:.0f}",
            }
        )
    table, blank = pd.DataFrame(gains), dict.fromkeys(rows[0], "")
    return [
        *rows,
        blank | {"data": "mean", **table.mean().map("{:+.3f}".format)},
        blank | {"data": "median", **table.median().map("{:+.3f}".format)},
        blank | {"data": "sets below -0.02", **(table < -0.02).sum()},
    ]


def ordinary(quick: bool) -> list[dict]:
    """Five-fold R² of LassoCV, and each method's less that; features in brackets."""
    sets = ordinary_sets()
    return _comparison({"prostate": sets["prostate"]} if quick else sets)


def held_out(quick: bool) -> list[dict]:
    """Beside LassoCV, on the sets in $SKBVS_HELD_OUT, which no design has seen."""
    rows = []
    for name, (X, y) in list(ordinary_sets(HELD_OUT).items())[: 1 if quick else None]:
        lasso, ours = (cross_validate(m, X, y) for m in ("LassoCV", "TwoPieceBVS"))
        rows.append(
            {
                "data": f"{name}, {len(y)} × {X.shape[1]}",  # noqa: RUF001
                "LassoCV's R²": lasso["R²"],
                "ours less that": round(ours["R²"] - lasso["R²"], 3),
                "converged": round(5 * ours.converged),
            }
        )
    gains, blank = pd.DataFrame(rows)["ours less that"], dict.fromkeys(rows[0], "")
    summaries = gains.agg(["mean", "median"]).round(3).items()
    return rows + [blank | {"data": k, "ours less that": v} for k, v in summaries]


def genes(quick: bool) -> list[dict]:
    """The same for gene expression."""
    sets = {name: tuple(map(np.asarray, read_regression(name))) for name in GENES}
    return _comparison(
        {"dld": (sets["dld"][0][:, :3], sets["dld"][1])} if quick else sets
    )


def _simulate(errors: str, n_sets: int, **settings: Any) -> pd.DataFrame:
    results = []
    for seed in range(1000, 1000 + n_sets):
        X, y = make_twopiece_regression(1100, 100, errors=errors, random_state=seed)
        model = TwoPieceBVS(**settings, random_state=0).fit(X[:100], y[:100])
        mean = X[100:, :3] @ [0.5, 1, 1.5] + MEAN_ERRORS[errors]
        kept, error = model.get_support(), np.mean((model.predict(X[100:]) - mean) ** 2)
        results.append(
            {"true": kept[:3].sum(), "false": kept[3:].sum(), "error": error}
        )
    return pd.DataFrame(results)


def simulation(quick: bool) -> list[dict]:
    """The paper's, at n = p = 100: prior="imom", and the default less that."""
    rows = []
    for errors in MEAN_ERRORS:
        n_sets = 1 if quick else 100
        ours = _simulate(errors, n_sets)
        papers = _simulate(errors, n_sets, prior="imom", max_iter=1000)
        rows.append({"errors": errors})
        for name in ("true", "false"):
            rows[-1][f"{name}, imom"] = papers[name].mean()
            rows[-1][f"{name}, difference"] = mean_and_error(ours[name] - papers[name])
        excess = (ours.error - papers.error) / papers.error.mean()
        rows[-1]["error in the mean, imom"] = papers.error.mean()
        rows[-1]["% more"] = mean_and_error(100 * excess, 0)
    return rows


def _selected_in_noise(n_rows: int, n_columns: int, n_sets: int) -> list[int]:
    counts = []
    for seed in range(n_sets):
        noise = np.random.default_rng([seed, n_rows]).normal(
            size=(n_rows, n_columns + 1)
        )
        model = TwoPieceBVS(random_state=0).fit(noise[:, 1:], noise[:, 0])
        counts.append(model.get_support().sum())
    return counts


def noise(quick: bool) -> list[dict]:
    """Features selected in pure noise."""
    shapes = [
        (30, 5, 200),
        (30, 50, 100),
        (30, 5000, 10),
        (300, 5, 200),
        (300, 500, 20),
    ]
    shapes += [(5000, 5, 100), (1000, 5000, 3), (50_000, 5, 40), (50_000, 500, 3)]
    return [
        {"rows": n, "columns": p, "sets": sets}
        | {"selected": mean_and_error(_selected_in_noise(n, p, sets))}
        for n, p, sets in ([(30, 5, 2)] if quick else shapes)
    ]


def small_effects(quick: bool) -> list[dict]:
    """An effect whose estimate is 7 standard errors, among 20 columns; 10 sets."""
    rows = []
    for n_rows in (100,) if quick else (100, 1000, 50_000):
        for large in (0, 1, 100):
            found = []
            for seed in range(1 if quick else 10):
                rng = np.random.default_rng(seed)
                X, e = rng.normal(size=(n_rows, 20)), rng.normal(size=n_rows)
                slope = 7 / np.sqrt(n_rows) - X[:, 0] @ e / (X[:, 0] @ X[:, 0])
                y = X[:, :3] @ [slope, large, -large] + e
                found.append(
                    TwoPieceBVS(random_state=0).fit(X, y).inclusion_probabilities_
                )
            rows.append(
                {
                    "rows": n_rows,
                    "beside two of": large,
                    "its least probability": np.min(found, axis=0)[0],
                    "noise columns above 0.5, of 170": np.sum(
                        np.array(found)[:, 3:] > 0.5
                    ),
                }
            )
    return rows


def _mostly_zero(seed: int) -> float:
    """R² for a y that is cut off at zero, whose mode a robust fit would follow."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2100, 5))
    y = np.maximum(X[:, 0] + rng.normal(size=2100) - 1, 0)
    return TwoPieceBVS(random_state=0).fit(X[:100], y[:100]).score(X[100:], y[100:])


def _with_outliers(seed: int) -> float:
    """R² on clean rows, where four training rows are far out in X and in y."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2100, 10))
    X[:4, 0] = 4
    y = X[:, :3] @ [1, 0.5, 0.3] + rng.normal(size=2100) - 25 * (np.arange(2100) < 4)
    return TwoPieceBVS(random_state=0).fit(X[:100], y[:100]).score(X[100:], y[100:])


def constants(quick: bool) -> list[dict]:
    """Each constant at another value: on $SKBVS_HELD_OUT/tuning, and simulations."""
    sets = [
        data
        for data in ordinary_sets(HELD_OUT / "tuning").values()
        if data[0].size < 10_000
    ]
    sets, n_sets = (sets[:1], 1) if quick else (sets, 30)
    lasso = np.array([cross_validate("LassoCV", *data)["R²"] for data in sets])
    rows, fit = [], TwoPieceBVS(random_state=0).fit
    for changes in [{}, *VARIANTS][: 2 if quick else None]:
        with tuned(TwoPieceBVS, **changes):
            real = pd.DataFrame(cross_validate("TwoPieceBVS", *data) for data in sets)
            laplace = _simulate("laplace", n_sets).mean()
            in_noise = _selected_in_noise(30, 5, 2 * n_sets)
            zeros = [*map(_mostly_zero, range(n_sets))]
            outliers = [*map(_with_outliers, range(n_sets))]
            dummies = false_features(map(noisy_dummies, range(n_sets)), fit)
            ends = false_features(noisy_columns(n_sets // 3 + 1), fit)
            doubling = [
                spread_probabilities(errors, 2, n_sets, n_rows=150)[:, -1].mean()
                for errors in ("normal", "heavy-tailed")
            ]
        rows.append(
            {
                "constant": describe(changes),
                "R² less LassoCV's": f"{np.mean(real['R²'] - lasso):+.3f}",
                "features": real.features.mean(),
                "Laplace: error": laplace.error,
                "selected in noise": np.mean(in_noise),
                "mostly zero: R²": np.mean(zeros),
                "outliers: R²": np.mean(outliers),
                "dummies: selected, false": "{:.0f}, {:.0f}".format(*dummies),
                "ends: selected, false": "{:.0f}, {:.0f}".format(*ends),
                "doubling: normal, heavy": "{:.2f}, {:.2f}".format(*doubling),
            }
        )
    return rows


def run_lengths(quick: bool) -> list[dict]:
    """Without each bound on a run, on a table where it binds."""
    parts = np.random.default_rng(0).normal(size=(200, 6))
    sums = np.c_[parts, parts.cumsum(axis=1)[:, 1:3], np.diff(parts)[:, 0]]
    sets, longest = ordinary_sets(), TUNING.longest
    cases = [
        ("pilot_sweeps", longest.sweeps, "boston", *sets["boston"]),
        ("longest_spread", longest, "meatspec", *sets["meatspec"]),
        ("patience", longest, "an exact sum", sums, parts @ [1, 2.3, 3.7, -1, 0, 0]),
    ]
    rows, model = [], TwoPieceBVS(max_iter=8 if quick else None, random_state=0)
    for constant, value, name, X, y in cases:
        bounded = seconds(model.fit, X, y)
        with tuned(TwoPieceBVS, **{constant: value}):
            ratio = seconds(model.fit, X, y) / bounded
        rows.append({"without": f"`{constant}`", "data": name, "times as long": ratio})
    return rows


if __name__ == "__main__":
    run(
        ordinary,
        held_out,
        genes,
        simulation,
        noise,
        small_effects,
        constants,
        run_lengths,
    )
