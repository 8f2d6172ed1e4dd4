"""Intervals with and without `sandwich`, under unequal and equal spread."""

import copy
import warnings
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.harness import run
from skbvs import EPRegressor, SpikeSlabQuantileRegressor, TwoPieceBVS

MODELS = {
    "default": TwoPieceBVS(),
    "two-piece": TwoPieceBVS(spread=False),
    "quantile": SpikeSlabQuantileRegressor(),
    "exp. power": EPRegressor(),
    "paper's two-piece": TwoPieceBVS(prior="mom"),
}
COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "1 in 10": lambda rng, n: np.arange(n) < n // 10,
    "1 in 25": lambda rng, n: np.arange(n) < n // 25,
}
ERRORS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "t(3)": lambda rng, n: rng.standard_t(3, size=n),
    "log-normal": lambda rng, n: rng.lognormal(size=n) - np.exp(0.5),
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
}
SPREADS = {
    "1": np.ones_like,
    "x": lambda x: x,
    "1 + 3x": lambda x: 1 + 3 * x,
    "exp(x / 2)": lambda x: np.exp(x / 2),
}
# Rows, x's distribution, its slope, other columns, the spread, and the errors.
UNEQUAL = [
    (400, "log-normal", 2, 0, "x", "normal"),
    (400, "1 in 10", 6, 3, "1 + 3x", "normal"),
    (100, "log-normal", 4, 3, "x", "normal"),
    (150, "normal", 2, 3, "exp(x / 2)", "t(3)"),
]
EQUAL = [
    (400, "log-normal", 2, 0, "1", "normal"),
    (100, "log-normal", 2, 3, "1", "t(3)"),
    (200, "1 in 25", 6, 3, "1", "exponential"),
    (200, "log-normal", 2, 3, "1", "log-normal"),
]


def _simulate(design: tuple, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the other columns, which are normal, only the first has an effect."""
    n_rows, column, slope, n_others, spread, errors = design
    rng = np.random.default_rng(seed)
    x = COLUMNS[column](rng, n_rows).astype(float)
    others = rng.normal(size=(n_rows, n_others))
    noise = SPREADS[spread](x) * ERRORS[errors](rng, n_rows)
    return np.column_stack([x, others]), slope * x + others[:, :1].sum(axis=1) + noise


@cache
def _fit(name: str, design: tuple, seed: int) -> tuple:
    """Without `sandwich`, and the data with which any setting can then be applied."""
    model = copy.copy(MODELS[name]).set_params(sandwich=False, random_state=seed)
    with mock.patch.object(type(model), "_widen") as widen, warnings.catch_warnings():
        widen.return_value = []
        warnings.simplefilter("ignore")
        model.fit(*_simulate(design, seed))
    return model, *widen.call_args.args


def _with(setting: bool | str, model, data) -> tuple:
    """The fit under that setting, and the columns of which it would warn."""
    model = copy.deepcopy(model).set_params(sandwich=setting)
    return model, model._widen(data)


def _outcome(name: str, design: tuple, seed: int) -> dict:
    plain, data = _fit(name, design, seed)
    wide, _ = _with(True, plain, data)
    X, y = _simulate(design, seed + 10**6)
    X, y = X[::5], y[::5]
    found = {}
    for label, model in [("off", plain), ("on", wide)]:
        low, high = model.summary().loc["x0"].iloc[-2:]
        found[f"covers, {label}"] = low <= design[2] <= high
        found[f"width, {label}"] = high - low
        if seed < 10:
            low, high = model.predict_quantiles(X, [0.05, 0.95]).T
            found[f"new rows, {label}"] = np.mean((low <= y) & (y <= high))
    found["width ratio"] = found.pop("width, on") / found.pop("width, off")
    return found


def _label(design: tuple) -> dict:
    n_rows, column, _, n_others, spread, errors = design
    shape = f"{n_rows} by {n_others + 1}"
    return {"X": shape, "x": column, "spread": spread, "errors": errors}


def _intervals(design: tuple, n_sets: int) -> list[dict]:
    rows = []
    for name in list(MODELS)[:4]:
        found = pd.DataFrame([_outcome(name, design, seed) for seed in range(n_sets)])
        means = found.mean().sort_index().map("{:.3f}".format)
        rows.append({**_label(design), "model": name, "sets": n_sets, **means})
    return rows


def unequal(quick: bool) -> list[dict]:
    """Coverage of 95% intervals for the slope of x, and of 90% ones for new rows."""
    counts = [1] if quick else [200, 100, 40, 40]
    return [r for pair in zip(UNEQUAL, counts, strict=False) for r in _intervals(*pair)]


def equal(quick: bool) -> list[dict]:
    """The same where the spread is equal."""
    designs = EQUAL[:1] if quick else EQUAL
    return [row for design in designs for row in _intervals(design, 1 if quick else 25)]


def warned(quick: bool) -> list[dict]:
    """The data sets on which an exact posterior warns of unequal spread."""
    rows = []
    for design in EQUAL[:1] if quick else EQUAL + UNEQUAL[:2]:
        rows.append(_label(design))
        for name in list(MODELS)[3:]:
            seeds = range(1 if quick else 25 if design in EQUAL else 10)
            count = sum(
                len(_with("auto", *_fit(name, design, s))[1]) > 0 for s in seeds
            )
            rows[-1][name] = f"{count} of {len(seeds)}"
    return rows


if __name__ == "__main__":
    run(unequal, equal, warned)
