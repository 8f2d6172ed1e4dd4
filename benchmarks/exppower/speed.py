"""The time and memory of EPRegressor, as ratios to peers in the same run."""

import json
import time

import emcee
import numpy as np
from scipy import special, stats
from sklearn.linear_model import LinearRegression

from benchmarks.harness import SHARED, peak_mebibytes, read_table, run, seconds
from benchmarks.scale.predictions import cpu_seconds
from skbvs import EPRegressor

NAMES = ["intercept", "slope", "scale", "shape"]


def _error(rows: np.ndarray, exact: dict) -> float:
    """The worst of the medians and interval ends, as a part of the interval's width."""
    truth = np.array([[exact[name]["median"], *exact[name]["hpd"]] for name in NAMES])
    return np.max(np.abs(rows - truth) / np.ptp(truth, axis=1, keepdims=True))


def _summarize(draws: np.ndarray) -> list[float]:
    ordered, inside = np.sort(draws), int(0.95 * len(draws))
    start = np.argmin(ordered[inside:] - ordered[:-inside])
    return [np.median(draws), ordered[start], ordered[start + inside]]


def _emcee(x, y, seed, accuracy, exact, most_steps) -> tuple[float, float]:
    """Seconds and error, once two successive looks are within the accuracy."""

    def log_posterior(points):
        intercept, slope, log_scale, root = points.T[..., None]
        inside = (root > 0.05) & (root <= 1)
        inverse = np.where(inside, root, 1) ** 2  # 1 / shape
        z = special.gamma(1 + inverse) * np.abs(y - intercept - slope * x)
        value = -np.sum((z / np.exp(log_scale)) ** (1 / inverse) + log_scale, axis=1)
        prior = np.log((1 + inverse) * special.zeta(2, 1 + inverse)) / 2
        return np.where(inside[:, 0], value + prior[:, 0], -np.inf)

    rng = np.random.default_rng(seed)
    state = [0, 1.3, -2.7, 0.95] + 0.005 * rng.normal(size=(32, 4))
    sampler = emcee.EnsembleSampler(32, 4, log_posterior, vectorize=True)
    sampler.random_state = np.random.RandomState(seed).get_state()
    spent, steps, errors = 0.0, 500, [np.inf]
    while max(errors[-2:]) > accuracy and sampler.iteration < most_steps:
        start = time.perf_counter()
        state = sampler.run_mcmc(state, steps)
        spent += time.perf_counter() - start
        intercept, slope, log_scale, root = sampler.get_chain(discard=300, flat=True).T
        draws = [intercept, slope, np.exp(log_scale), root**-2]
        errors.append(_error(np.array([_summarize(d) for d in draws]), exact))
        steps = sampler.iteration // 4
    return spent, errors[-1]


def against_emcee(quick: bool) -> list[dict]:
    """Martin Marietta over 3 seeds; emcee runs until it matches our worst error."""
    table = read_table("data/martin_marietta.csv")
    X, y = table["CRSP"].to_frame("slope"), table["m.marietta"].to_numpy()
    exact = json.loads((SHARED / "reference/exppower.json").read_text())
    exact = exact["martin_marietta/jeffreys"]
    models = [EPRegressor(random_state=seed) for seed in range(1 if quick else 3)]
    ours = np.median(
        [seconds(lambda m=m: m.fit(X, y).summary(), repeats=5) for m in models]
    )
    accuracy = max(
        _error(model.summary().loc[NAMES].drop(columns="mode").to_numpy(), exact)
        for model in models
    )
    rows = [{"method": "EPRegressor", "error": accuracy, "seconds": ours, "ratio": 1.0}]
    for name, goal in [("emcee", accuracy), ("emcee, to 2% only", 0.02)]:
        runs = [
            _emcee(X.slope.to_numpy(), y, seed, goal, exact, 500 if quick else 40_000)
            for seed in range(len(models))
        ]
        theirs, error = np.median(runs, axis=0)
        rows.append(
            {"method": name, "error": error, "seconds": theirs, "ratio": theirs / ours}
        )
    return rows


def _large_fit(n_rows: int, shape: float) -> dict:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 50))
    y = X.sum(axis=1) + stats.gennorm.rvs(shape, size=n_rows, random_state=rng)
    model, times = EPRegressor(random_state=0), []
    for _ in range(3 if n_rows <= 100_000 else 1):
        peers = LinearRegression(), model, LinearRegression()
        times.append([cpu_seconds(estimator.fit, X, y) for estimator in peers])
    before, ours, after = np.transpose(times)
    return {
        "rows": n_rows,
        "true shape": shape,
        "seconds": np.median(ours),
        "in LinearRegression fits": np.median(ours / (before + after) * 2),
        "effective sample size": round(model.effective_sample_size_),
    }


def large(quick: bool) -> list[dict]:
    """Fifty columns, in processor time; medians of 3 fits of 100,000 rows."""
    cases = [(100_000, shape) for shape in (1.0, 1.5, 2.0, 4.0, 30.0)]
    cases.append((400_000, 2.0))
    results = [
        peak_mebibytes(_large_fit, *case)
        for case in ([(2000, 2.0)] if quick else cases)
    ]
    return [row | {"peak MiB": round(memory)} for row, memory in results]


if __name__ == "__main__":
    run(against_emcee, large)
