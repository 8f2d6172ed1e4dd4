"""The coverage of a treatment's interval, with `treatment` and `always_include`."""

from typing import Any
from unittest import mock

import numpy as np

from benchmarks.harness import run
from skbvs import CountBVS, LogisticBVS, SurvivalBVS, TwoPieceBVS
from skbvs.selection.adaptive import _confounders
from tests.simulations import confounded

CASES: dict[str, dict[str, Any]] = {
    "binary, 500 rows, 30 covariates": {},
    "continuous": {"binary": False},
    "binary, 200 rows, 400 covariates": {"shape": (200, 400)},
    "continuous, 200 rows, 400 covariates": {"shape": (200, 400), "binary": False},
    "continuous, 100 rows, 200 covariates": {"shape": (100, 200), "binary": False},
    "continuous, 200 rows, 400 covariates, slopes of 0.25": {
        "shape": (200, 400),
        "binary": False,
        "strength": 0.25,
    },
    "randomised": {"strength": 0.0},
    "randomised, 200 rows, 400 covariates": {"shape": (200, 400), "strength": 0.0},
}


def _coverage(model: Any, n_sets: int, **case: Any) -> tuple[float, float]:
    """Of the 95% interval, and its mean width."""
    kind = type(model)
    effect = 0.5 * {LogisticBVS: 1.7, CountBVS: 0.5}.get(kind, 1)
    fits = (model.fit(*confounded(seed, kind=kind, **case)) for seed in range(n_sets))
    low, high = np.transpose([fit.summary().iloc[0][["low", "high"]] for fit in fits])
    return np.mean((low < effect) & (effect < high)), np.mean(high - low)


def _compare(kind: Any, n_sets: int, **case: Any) -> dict[str, float]:
    ours = _coverage(kind(treatment=0, random_state=0), n_sets, **case)
    forced = _coverage(kind(always_include=[0], random_state=0), n_sets, **case)
    return {
        "`always_include` covers": forced[0],
        "`treatment` covers": ours[0],
        "ratio of widths": ours[1] / forced[1],
    }


def measurements(quick: bool) -> list[dict]:
    """TwoPieceBVS, over 200 data sets."""
    return [
        {"treatment": name} | _compare(TwoPieceBVS, 1 if quick else 200, **case)
        for name, case in CASES.items()
    ]


def outcomes(quick: bool) -> list[dict]:
    """The other selectors, with a continuous treatment, over 200 data sets."""
    return [
        {"selector": kind.__name__} | _compare(kind, 1 if quick else 200, binary=False)
        for kind in (LogisticBVS, CountBVS, SurvivalBVS)
    ]


def constants(quick: bool) -> list[dict]:
    """The sweeps of the treatment's model, at 100 rows and 200 covariates."""
    rows, model = [], TwoPieceBVS(treatment=0, random_state=0)
    for sweeps in (32, 256, 1024):
        tuning = _confounders.TUNING._replace(treatment_pilot=sweeps)
        with mock.patch.object(_confounders, "TUNING", tuning):
            found = _coverage(
                model, 1 if quick else 100, shape=(100, 200), binary=False
            )
        rows.append(
            {"`treatment_pilot`": sweeps, "covers": found[0], "width": found[1]}
        )
    return rows


if __name__ == "__main__":
    run(measurements, outcomes, constants)
