"""SpikeSlabQuantileRegressor on real sets and on many rows: its time and its error."""

import time
from unittest import mock

import numpy as np
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import scale
from statsmodels.regression.quantile_regression import QuantReg

from benchmarks.harness import ordinary_sets, read_regression, run, seconds
from skbvs import SpikeSlabQuantileRegressor
from skbvs._mcmc.batches import Batches
from skbvs.quantile import _scan

ERRORS = {
    "normal": lambda rng, X: rng.normal(size=len(X)),
    "Student, 2": lambda rng, X: rng.standard_t(2, size=len(X)),
    "exponential": lambda rng, X: rng.exponential(size=len(X)),
    "spreading": lambda rng, X: rng.normal(size=len(X)) * np.exp(X[:, 0] / 2),
}
# Rows, columns, the quantile and the errors.
TIMED = [
    (20_000, 8, 0.5, "normal"),
    (20_000, 8, 0.1, "normal"),
    (20_000, 8, 0.9, "Student, 2"),
    (20_000, 8, 0.1, "exponential"),
    (20_000, 8, 0.9, "spreading"),
    (5000, 8, 0.5, "normal"),
    (5000, 30, 0.9, "normal"),
    (20_000, 30, 0.5, "normal"),
    (200_000, 8, 0.1, "normal"),
    (200_000, 30, 0.5, "Student, 2"),
]
CHECKED = [
    (20_000, 8, 0.5, "normal"),
    (20_000, 8, 0.1, "normal"),
    (10_000, 8, 0.5, "exponential"),
    (5000, 30, 0.9, "spreading"),
    (5000, 30, 0.5, "Student, 2"),
]
QUICK = [(10_000, 4, 0.5, "normal")]
OTHER_SETS = ["dld", "eyedata", "movies", "riboflavin", "tgfb_172", "tgfb_1000"]
OTHER_SETS += ["skewed_6", "skewed_100", "skewed_500", "skewed_tall"]
LABELS = ["rows", "columns", "quantile", "errors"]


def simulate(n_rows: int, n_columns: int, errors: str, seed: int) -> tuple:
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_columns))
    return X, X @ np.linspace(0.01, 0.03, n_columns) + ERRORS[errors](rng, X)


def _time(n_rows, n_columns, quantile, errors, seed) -> tuple:
    X, y = simulate(n_rows, n_columns, errors, seed)
    design = np.column_stack([np.ones(n_rows), X])
    theirs = seconds(lambda: QuantReg(y, design).fit(quantile))
    model = SpikeSlabQuantileRegressor(quantile=quantile, random_state=seed)
    ours = seconds(model.fit, X, y)
    return ours, ours / theirs, model.n_iter_, model.converged_


def against_quantreg(quick: bool) -> list[dict]:
    """Both at their defaults; medians over 5 data sets, or 2 of 200,000 rows."""
    rows = []
    for case in QUICK if quick else TIMED:
        n_sets = 1 if quick else 5 if case[0] < 200_000 else 2
        results = [_time(*case, seed) for seed in range(n_sets)]
        ours, ratios, n_iter, converged = zip(*results, strict=True)
        rows.append(
            dict(zip(LABELS, case, strict=True))
            | {
                "seconds": np.median(ours),
                "in QuantReg fits": np.median(ratios),
                "at worst": max(ratios),
                "most sweeps": max(n_iter),
                "converged": all(converged),
            }
        )
    return rows


def _fit(X, y, **parameters) -> tuple[SpikeSlabQuantileRegressor, np.ndarray]:
    """Also the standard errors that `tol` was last compared with."""
    with mock.patch.object(
        Batches, "std_errors", autospec=True, side_effect=Batches.std_errors
    ) as spy:
        model = SpikeSlabQuantileRegressor(**parameters).fit(X, y)
    return model, spy.call_args.args[0].std_errors()


def _check(n_rows, n_columns, quantile, errors, n_seeds, factor) -> dict:
    X, y = simulate(n_rows, n_columns, errors, seed=0)
    fits = [_fit(X, y, quantile=quantile, random_state=i) for i in range(n_seeds)]
    models, std_errors = zip(*fits, strict=True)
    length = factor * int(np.median([model.n_iter_ for model in models]))
    long, _ = _fit(
        X, y, quantile=quantile, tol=1e-12, max_iter=length, random_state=n_seeds
    )
    exact = long.inclusion_probabilities_
    gaps = np.abs([model.inclusion_probabilities_ - exact for model in models])
    doubtful = (exact > 0.05) & (exact < 0.95)
    scores = gaps[:, doubtful] / np.array(std_errors)[:, doubtful]
    spread = long.sample_posterior(4000, 0)[[f"x{j}" for j in range(n_columns)]].std()
    wander = np.std([model.coef_ for model in models], axis=0)
    return {
        "doubtful probabilities": scores.size,
        "beyond 3 errors": int(np.sum(scores > 3)),
        "root mean square, in errors": np.sqrt(np.sum(scores**2) / max(scores.size, 1)),
        "largest gap": gaps.max(),
        "error of coef_, in spreads": (wander / spread)[exact > 0.05].max(),
    }


def standard_errors(quick: bool) -> list[dict]:
    """Default fits with 50 seeds, against one run that is 100 times as long."""
    effort = (2, 2) if quick else (50, 100)
    return [
        dict(zip(LABELS, case, strict=True)) | _check(*case, *effort)
        for case in (QUICK if quick else CHECKED)
    ]


def _timed_fit(X, y, seed: int) -> tuple[float, SpikeSlabQuantileRegressor, float]:
    start = time.process_time()
    model, errors = _fit(X, y, random_state=seed)
    return time.process_time() - start, model, errors.max()


def against_lasso(quick: bool) -> list[dict]:
    """Default fits of real and stored sets, in processor time."""
    sets = ordinary_sets() | {name: read_regression(name) for name in OTHER_SETS}
    rows = []
    for name in ["prostate"] if quick else sets:
        X, y = sets[name]
        start = time.process_time()
        LassoCV().fit(scale(X), y)
        theirs = time.process_time() - start
        ours, model, error = _timed_fit(X, y, 0)
        rows.append(
            {
                "set": name,
                "shape": "{} by {}".format(*X.shape),
                "seconds": ours,
                "in LassoCV fits": ours / theirs,
                "sweeps": model.n_iter_,
                "largest error": error,
                "converged": model.converged_,
            }
        )
    return rows


def focus(quick: bool) -> list[dict]:
    """Median seconds over 3 seeds, by the least chance of a visit to a column."""
    rows = []
    for name in ["dld"] if quick else ["eyedata", "tgfb_172", "tgfb_1000"]:
        X, y = read_regression(name)
        rows.append({"set": name})
        for chance in (1, 1 / 8, 1 / 32):
            with mock.patch.object(_scan, "_LEAST_CHANCE", chance):
                times = [_timed_fit(X, y, seed)[0] for seed in range(1 if quick else 3)]
            rows[-1][f"{chance:.3g}"] = np.median(times)
    return rows


if __name__ == "__main__":
    run(against_lasso, focus, against_quantreg, standard_errors)
