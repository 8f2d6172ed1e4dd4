"""The model of the errors' spread: intervals, false features, and its probabilities."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.datasets import load_diabetes
from sklearn.metrics import r2_score

from benchmarks.harness import mean_and_error, ordinary_sets, raw_tables, run
from benchmarks.terms.cases import FOLDERS, FOLDS, boosting
from skbvs import TwoPieceBVS
from tests.selection.spread.calibration import z_scores
from tests.simulations import (
    COST_EFFECT,
    ERRORS,
    cost_trial_intervals,
    false_features,
    noisy_dummies,
    noisy_ends,
    on_real_columns,
    with_spread,
)

LEVELS = [0.05, 0.95]
Bounds = Callable[[Any, Any, Any], np.ndarray]


def _ours(X: Any, y: Any, new: Any, **settings: Any) -> np.ndarray:
    model = TwoPieceBVS(random_state=0, **settings).fit(X, y)
    return np.c_[model.predict_quantiles(new, LEVELS), model.predict(new)]


def _boosted(X: Any, y: Any, new: Any) -> np.ndarray:
    models = [boosting("regression") for _ in LEVELS]
    for model, level in zip(models, LEVELS, strict=True):
        model[-1].set_params(loss="quantile", quantile=level)
    bounds = np.sort([model.fit(X, y).predict(new) for model in models], axis=0)
    return np.c_[bounds.T, bounds.mean(axis=0)]


def interval_figures(X: pd.DataFrame, y: pd.Series, bounds: Bounds = _ours) -> dict:
    """Cross-validate 90% intervals, by the score of Gneiting and Raftery (2007)."""
    found = np.empty((len(y), 3))
    for train, test in FOLDS.split(X):
        found[test] = bounds(X.iloc[train], y.iloc[train], X.iloc[test])
    (low, high, mean), y = found.T, y.to_numpy()
    misses = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    fifths = np.array_split((misses == 0)[np.argsort(mean, kind="stable")], 5)
    return {
        "R²": r2_score(y, mean),
        "score": np.mean(high - low + 20 * misses),
        "covers": np.mean(misses == 0),
        "lowest fifth": fifths[0].mean(),
        "highest fifth": fifths[-1].mean(),
    }


def _summary(values: pd.Series, mean: Callable[[Any], float] = np.mean) -> str:
    low, middle, high = values.quantile([0, 0.5, 1])
    return f"{mean(values):.3f}; {middle:.2f} ({low:.2f} to {high:.2f})"


def _intervals(folder: str, quick: bool) -> list[dict]:
    tables = raw_tables(FOLDERS[folder] / "regression").values()
    tables = sorted(tables, key=lambda table: table[0].size)[: quick or None]

    def figures(bounds: Bounds) -> pd.DataFrame:
        return pd.DataFrame(interval_figures(*table, bounds) for table in tables)

    rows, trees = [], figures(_boosted)
    for curves in (False, True):
        ours = figures(partial(_ours, curves=curves))
        flat = figures(partial(_ours, curves=curves, spread=False))
        rows.append(
            {
                "mean": "curves" if curves else "lines",
                "score over spread=False": _summary(
                    ours.score / flat.score, stats.gmean
                ),
                "over boosting": _summary(ours.score / trees.score, stats.gmean),
                **ours.drop(columns=["R²", "score"]).apply(_summary),
            }
        )
    return rows


def shared(quick: bool) -> list[dict]:
    """90% intervals on the shared raw tables: mean; median (range)."""
    return _intervals("shared", quick)


def held_out(quick: bool) -> list[dict]:
    """The same on the held-out raw tables."""
    return _intervals("held out", quick)


def costs(quick: bool) -> list[dict]:
    """95% intervals for the arm's effect, of 0.48, in 200 trials of 500 costs."""
    rows = []
    for noise in ("log-normal", "gamma"):
        for spread in (True, False):
            found = cost_trial_intervals(noise, 2 if quick else 200, spread=spread)
            rows.append(
                {
                    "noise": noise,
                    "spread": spread,
                    "mean estimate": found["mean"].mean(),
                    "covers": np.mean(
                        (found.low < COST_EFFECT) & (found.high > COST_EFFECT)
                    ),
                    "width": np.mean(found.high - found.low),
                }
            )
    return rows


def _noisy_columns(n_seeds: int) -> Iterator[tuple]:
    sets = ordinary_sets()
    for number, name in enumerate(["college", "boston", "hitters", "concrete"]):
        for seed in range(n_seeds):
            X, _, effects = on_real_columns(sets[name][0], [number, seed], False)
            yield noisy_ends(X, effects, 100 * number + seed)


def false(quick: bool) -> list[dict]:
    """Features selected for the mean, in 100 data sets whose spread is unequal."""
    cases = {
        "rare dummies": [noisy_dummies(seed) for seed in range(1 if quick else 100)],
        "the ends of two null columns": [*_noisy_columns(1 if quick else 25)],
    }
    rows = []
    for name, sets in cases.items():
        for spread in (True, False):
            fit = TwoPieceBVS(spread=spread, random_state=0).fit
            totals = np.round(false_features(sets, fit)).astype(int)
            rows.append(
                {"noisy rows": name, "spread": spread}
                | dict(zip(["selected", "false", "claimed"], totals, strict=True))
            )
    return rows


def spread_probabilities(errors: str, ratio: float, n_sets: int, **shape: int) -> Any:
    sets = (with_spread(seed, errors, ratio, **shape) for seed in range(n_sets))
    fit = TwoPieceBVS(random_state=0).fit
    return np.array([fit(X, y).spread_probabilities_ for X, y in sets])


def probabilities(quick: bool) -> list[dict]:
    """Of 10 features: one that doubles the scale, and those above 0.5 if none does."""
    rows, n_sets = [], 2 if quick else 200
    for errors in ERRORS:
        found = spread_probabilities(errors, 2, n_sets // 2)[:, -1]
        row = {"errors": errors, "doubling: above 0.9": np.mean(found > 0.9)}
        for n_rows in (100, 500):
            found = spread_probabilities(errors, 1, n_sets, n_rows=n_rows)
            row[f"equal spread, {n_rows} rows"] = mean_and_error(
                np.sum(found > 0.5, axis=1)
            )
        rows.append(row)
    return rows


def calibration(quick: bool) -> list[dict]:
    """Simulation-based calibration: z-scores over 500 data sets for each of four X."""
    scores = {
        f"up to {most}": sum(z_scores(3 if quick else 500, most, s) for s in range(4))
        / 2
        for most in (0.6, 1)
    }
    return (
        pd.DataFrame(scores).round(1).reset_index(names="quantity").to_dict("records")
    )


def narrow(quick: bool) -> list[dict]:
    """The inclusion probabilities of null features in narrow tables."""
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    ages, nulls = [], []
    for seed in range(1 if quick else 10):
        model = TwoPieceBVS(random_state=seed).fit(X, y)
        ages.append(model.inclusion_probabilities_[X.columns.get_loc("age")])
    for seed in range(1 if quick else 100):
        Z = np.random.default_rng([seed, 1]).normal(size=(200, 11))
        model = TwoPieceBVS(random_state=0).fit(Z[:, :10], Z[:, :7].sum(1) + Z[:, 10])
        nulls.append(model.inclusion_probabilities_[7:].mean())
    cases = {"`age` in the diabetes data": ages, "3 null beside 7 strong": nulls}
    return [
        {"features": name, "probability": _summary(pd.Series(values))}
        for name, values in cases.items()
    ]


if __name__ == "__main__":
    run(shared, held_out, costs, false, probabilities, calibration, narrow)
