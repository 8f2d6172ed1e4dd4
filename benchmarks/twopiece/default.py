"""The default model of TwoPieceBVS: on real data, on simulations, and its constants."""

import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.linear_model import ElasticNetCV, LassoCV, RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold
from sklearn.preprocessing import StandardScaler

from benchmarks.harness import (
    HELD_OUT,
    describe,
    mean_and_error,
    median_and_range,
    ordinary_sets,
    raw_tables,
    read_regression,
    run,
    tuned,
)
from benchmarks.twopiece.rivals import FOLDS, scad
from benchmarks.twopiece.spread import interval_figures
from skbvs import TwoPieceBVS
from skbvs.datasets import make_twopiece_regression
from skbvs.selection._tuning import TUNING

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


def cross_validate(
    method: str, X: np.ndarray, y: np.ndarray, splitter: KFold = FOLDS
) -> pd.Series:
    """Means over five folds, with the columns and y standardised in each."""
    folds = []
    for train, test in splitter.split(X):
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
        blank | {"data": "least", **table.min().map("{:+.3f}".format)},
        blank | {"data": "greatest", **table.max().map("{:+.3f}".format)},
        blank | {"data": "sets below -0.02", **(table < -0.02).sum()},
    ]


def ordinary(quick: bool) -> list[dict]:
    """Five-fold R² of LassoCV, and each method's less that; features in brackets."""
    sets = ordinary_sets()
    return _comparison({"prostate": sets["prostate"]} if quick else sets)


def shuffles(quick: bool) -> list[dict]:
    """The gain over LassoCV in 20 shuffles of the folds, on the small narrow sets."""
    rows = []
    for name, (X, y) in ordinary_sets().items():
        if len(y) > 300 or X.shape[1] > 50:
            continue
        gains = []
        for seed in range(2 if quick else 20):
            folds = KFold(5, shuffle=True, random_state=seed)
            lasso, ours = (
                cross_validate(method, X, y, folds)["R²"]
                for method in ("LassoCV", "TwoPieceBVS")
            )
            gains.append(round(ours - lasso, 3))
        rows.append(
            {
                "data": name,
                "gain": mean_and_error(gains, 3),
                "median (range)": median_and_range(gains),
            }
        )
    return rows


def held_out(quick: bool) -> list[dict]:
    """The gain over LassoCV on the held-out sets in $SKBVS_HELD_OUT."""
    rows = []
    for name, (X, y) in list(ordinary_sets(HELD_OUT).items())[: 1 if quick else None]:
        lasso, ours = (cross_validate(m, X, y) for m in ("LassoCV", "TwoPieceBVS"))
        rows.append(
            {
                "data": f"{name}, {len(y)} × {X.shape[1]}",  # noqa: RUF001
                "LassoCV's R²": lasso["R²"],
                "gain": round(ours["R²"] - lasso["R²"], 3),
                "converged": round(5 * ours.converged),
            }
        )
    gains, blank = pd.DataFrame(rows)["gain"], dict.fromkeys(rows[0], "")
    summaries = gains.agg(["mean", "median", "min", "max"]).round(3)
    summaries.index = ["mean", "median", "least", "greatest"]
    return rows + [blank | {"data": k, "gain": v} for k, v in summaries.items()]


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


def _fit(X: Any, y: Any, **settings: Any) -> TwoPieceBVS:
    return TwoPieceBVS(random_state=0, **settings).fit(X, y)


def _false_in_noise(seed: int) -> float:
    """Features selected in pure noise, 30 rows by 5 columns"""
    noise = np.random.default_rng(seed).normal(size=(30, 6))
    return _fit(noise[:, 1:], noise[:, 0]).get_support().sum()


def _false_dummies(seed: int) -> float:
    """Null dummies selected, of 5 that each mark 20 noisy rows in 5,000"""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=(5000, 3)), rng.random((5000, 5)) < 0.004]
    noise = np.where(X[:, 3:].any(axis=1), 8, 1) * rng.normal(size=5000)
    return _fit(X, X[:, :3] @ [0.5, -0.5, 1] + noise).get_support()[3:].sum()


def _null_probability(seed: int) -> float:
    """The mean probability of 3 null features beside 7 strong ones"""
    X = np.random.default_rng(seed).normal(size=(200, 11))
    model = _fit(X[:, :10], X[:, :7].sum(axis=1) + X[:, 10])
    return model.inclusion_probabilities_[7:].mean()


def _censored_r2(seed: int) -> float:
    """R² where y is censored at zero in three quarters of the rows"""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2100, 5))
    y = np.maximum(X[:, 0] + rng.normal(size=len(X)) - 1, 0)
    return _fit(X[:100], y[:100]).score(X[100:], y[100:])


def _convex_r2(seed: int) -> float:
    """R² of a line where the mean is exponential, with `spread=False`"""
    X = np.random.default_rng(seed).normal(size=(2200, 6))
    X, y = X[:, :5], np.exp(X[:, 0]) + 0.3 * X[:, 5]
    return _fit(X[:200], y[:200], spread=False).score(X[200:], y[200:])


def _log_error(seed: int, noise: Any, shape: tuple[int, int], **settings: Any) -> float:
    """Return the logarithm of the mean squared error of the predicted mean."""
    rng, (n_rows, n_columns) = np.random.default_rng(seed), shape
    X = rng.normal(size=(n_rows + 500, n_columns))
    mean = X[:, :3] @ [1, 0.5, 0.3]
    y = mean[:n_rows] + noise.rvs(n_rows, random_state=rng) - noise.mean()
    model = _fit(X[:n_rows], y, **settings)
    return np.log(np.mean((model.predict(X[n_rows:]) - mean[n_rows:]) ** 2))


def _skewed_error(seed: int) -> float:
    """Log squared error of the mean, under exponential errors"""
    return _log_error(seed, stats.expon(), (150, 10))


def _heavy_error(seed: int) -> float:
    """Log squared error of the mean, under Student t(1.2) errors"""
    return _log_error(seed, stats.t(1.2), (150, 10))


def _curve_error(seed: int) -> float:
    """Log squared error of the mean, under t(2) errors with `curves=True`"""
    return _log_error(seed, stats.t(2), (200, 5), curves=True)


def constants(quick: bool) -> list[dict]:
    """Each constant at another value, in a simulation that depends on it."""
    cases: list[tuple[str, float, Callable[[int], float], int]] = [
        ("floor", 1, _false_in_noise, 1000),
        ("spread_rows", 2, _censored_r2, 40),
        ("spread_rows", 500, _false_dummies, 20),
        ("too_far", np.inf, _convex_r2, 20),
        ("too_far", 0.3, _skewed_error, 20),
        ("most_leverage", 0.02, _skewed_error, 20),
        ("patience", 0, _skewed_error, 20),
        ("heavy_df", 1000, _heavy_error, 20),
        ("efficiency_gain", np.inf, _curve_error, 15),
    ]

    @cache
    def measure(function: Any, n_sets: int, **changes: float) -> np.ndarray:
        with tuned(TwoPieceBVS, **changes):
            return np.array([*map(function, range(1 if quick else n_sets))], float)

    rows = []
    for name, value, function, n_sets in cases:
        built = measure(function, n_sets)
        change = measure(function, n_sets, **{name: value}) - built
        rows.append(
            {
                "constant": f"`{name}`",
                "from, to": f"{getattr(TUNING, name):g}, {value:g}",
                "measure": function.__doc__,
                "sets": len(built),
                "as built": f"{built.mean():.3f}",
                "change": mean_and_error(change, 3),
            }
        )
    return rows


def _cpu_seconds(fit: Callable[[], Any], **changes: float) -> float:
    with tuned(TwoPieceBVS, **changes):
        start = time.process_time()
        fit()
        return time.process_time() - start


def _wide_fit(seed: int) -> None:
    """Many small effects, 40 rows by 300 columns"""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(40, 300))
    _fit(X, X @ rng.normal(size=300) / 8 + 0.3 * rng.standard_t(3, 40))


def _curve_fit(seed: int) -> None:
    """Laplace errors with `curves=True`, 2,000 rows by 15 columns"""
    _log_error(seed, stats.laplace(), (2000, 15), curves=True)


def _noisy_ends_fit(seed: int) -> None:
    """A spread that grows towards both ends of 8 columns"""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2000, 12))
    scales = np.exp(np.abs(X[:, :8]).sum(axis=1) / 3)
    _fit(X, 10 * X[:, 0] + scales * rng.normal(size=2000))


def _exact_fit(seed: int) -> None:
    """A nearly exact sum that the columns can form in several ways"""
    rng = np.random.default_rng(seed)
    parts = rng.normal(size=(200, 6))
    X = np.c_[parts, parts.cumsum(axis=1)[:, 1:3], np.diff(parts)[:, 0]]
    _fit(X, parts @ [1, 2.3, 3.7, -1, 0, 0] + rng.laplace(size=200) / 500)


def run_lengths(quick: bool) -> list[dict]:
    """The CPU time without each constant that saves work, relative to that with it."""
    cases: list[tuple[str, float, Callable[[int], None], int]] = [
        ("pilot_sweeps", TUNING.longest.sweeps, _noisy_ends_fit, 8),
        ("spread_directions", 100, _noisy_ends_fit, 8),
        ("most_leverage", np.inf, _wide_fit, 10),
        ("efficiency_gain", 1, _curve_fit, 5),
        ("patience", np.inf, _exact_fit, 2),
    ]
    rows = []
    for name, value, function, n_sets in cases[: 1 if quick else None]:
        fits = [partial(function, seed) for seed in range(1 if quick else n_sets)]
        ratios = [_cpu_seconds(f, **{name: value}) / _cpu_seconds(f) for f in fits]
        rows.append(
            {
                "constant": f"`{name}`",
                "from, to": f"{getattr(TUNING, name):g}, {value:g}",
                "data": function.__doc__,
                "ratio: geometric mean": stats.gmean(ratios),
                "median (range)": median_and_range(ratios),
            }
        )
    return rows


def tuning(quick: bool) -> list[dict]:
    """Other values of three constants, on the sets in $SKBVS_HELD_OUT/tuning."""
    tables = list(raw_tables(HELD_OUT / "tuning").values())[: 2 if quick else None]
    variants = [
        *({"spare_groups": value} for value in (1, 2, 4)),
        *({"spread_rows": value} for value in (10, 40)),
        *({"pilot_sweeps": value} for value in (8, 128)),
    ]

    def figures(changes: dict) -> tuple[pd.DataFrame, float]:
        with tuned(TwoPieceBVS, **changes):
            real = pd.DataFrame(interval_figures(*table) for table in tables)
            return real, np.mean([*map(_null_probability, range(1 if quick else 20))])

    rows, (built, null) = [], figures({})
    for changes in [{}, *variants[: 1 if quick else None]]:
        real, null = figures(changes) if changes else (built, null)
        gains, scores = real["R²"] - built["R²"], np.log(real.score / built.score)
        rows.append(
            {
                "setting": describe(changes),
                "change in R²": mean_and_error(gains, 4),
                "median (range)": median_and_range(gains.round(3)),
                "change in interval score, %": mean_and_error(100 * scores, 1),
                "null probability": null,
            }
        )
    return rows


if __name__ == "__main__":
    run(
        ordinary,
        shuffles,
        held_out,
        genes,
        simulation,
        noise,
        small_effects,
        constants,
        run_lengths,
        tuning,
    )
