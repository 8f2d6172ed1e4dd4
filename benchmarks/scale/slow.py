"""The kinds of data that are hard to sample, as ratios to a peer in the same run."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegressionCV

from benchmarks.harness import (
    HELD_OUT,
    describe,
    has_r_package,
    lasso_seconds,
    median_and_range,
    ordinary_sets,
    run,
    run_r,
    seconds,
    tuned,
)
from benchmarks.scale.cases import SLOW_KINDS, Data, polygenic, tall
from skbvs import CountBVS, CoxBVS, LogisticBVS, SurvivalBVS, TwoPieceBVS

N_SEEDS = 5
# Each constant of the moves at another value, with a kind on which it acts.
VARIANTS = [
    ("one-hot prices", {"arrival_rate": 0}),
    ("one-hot prices", {"arrival_rate": 1}),
    ("rare dummies", {"leaps_per_sweep": 0}),
    ("rare dummies", {"leap_residual": 4}),
    ("rare dummies", {"leap_leverage": 0.5}),
    ("prices", {"cheap_columns": 0}),
    ("classes", {"dear_rows": np.inf}),
    ("classes", {"dear_eagerness": 8}),
    ("classes", {"dear_pilots": (8, 16)}),
]


def _row(name: str, kind: type, cases: Iterable[tuple[Any, Any, float]]) -> dict:
    """Each case has X, y and the peer's seconds, and gets a seed of its own."""
    times, ratios, converged = [], [], 0
    for seed, (X, y, theirs) in enumerate(cases):
        model = kind(random_state=seed)
        times.append(seconds(model.fit, X, y))
        ratios.append(times[-1] / theirs)
        converged += model.converged_
    return {
        "data": f"{name}, {X.shape[0]:,} × {X.shape[1]:,}",  # noqa: RUF001
        "seconds": np.median(times),
        "in fits of the peer": median_and_range(ratios),
        "converged": f"{converged} of {len(times)}",
    }


def _with_lasso(X: np.ndarray, y: np.ndarray) -> tuple[Any, Any, float]:
    return X, y, lasso_seconds(X, y, repeats=3 if X.shape[1] < 400 else 1)


def _sets(make: Callable[[np.random.Generator], Data], count: int) -> Iterable[Data]:
    return (make(np.random.default_rng(seed)) for seed in range(100, 100 + count))


def simulated(quick: bool) -> list[dict]:
    """Five data sets of each kind, beside LassoCV."""
    TwoPieceBVS().fit(*next(iter(_sets(SLOW_KINDS["prices"], 1))))  # loads libraries
    return [
        _row(
            name, TwoPieceBVS, (_with_lasso(*x) for x in _sets(make, quick or N_SEEDS))
        )
        for name, make in list(SLOW_KINDS.items())[: quick or None]
    ]


def real(quick: bool) -> list[dict]:
    """Five seeds on each set in $SKBVS_HELD_OUT/slow, beside LassoCV."""
    sets = list(ordinary_sets(HELD_OUT / "slow").items())[: quick or None]
    return [
        _row(name, TwoPieceBVS, [_with_lasso(X, y)] * (quick or N_SEEDS))
        for name, (X, y) in sets
    ]


def many_genotypes(quick: bool) -> list[dict]:
    """One set of 5,000 rows and markers, beside LassoCV."""
    size = 100 if quick else 5000
    case = _with_lasso(*polygenic(np.random.default_rng(100), size, size))
    return [_row("genotypes", TwoPieceBVS, [case])]


def _tall_rows(names: list[str], quick: bool) -> list[dict]:
    X, outcomes = tall(np.random.default_rng(100), 500 if quick else 200_000)
    y, rows = outcomes[names[0]], []
    if names == ["classes"]:
        theirs = seconds(LogisticRegressionCV().fit, X, y)
    elif not has_r_package("glmnet"):
        return [{"skipped": "R's glmnet is not installed"}]
    elif names == ["counts"]:
        (theirs,) = run_r("kinds.R", np.c_[y, X.round(4)], "poisson")
    else:
        table = np.c_[np.zeros(len(y)), y.astype(float), X.round(4)]
        (theirs,) = run_r("kinds.R", table, "cox")
    kinds = {"classes": LogisticBVS, "counts": CountBVS, "times": SurvivalBVS}
    for name in names:
        cases = [(X, y, theirs)] * (quick or N_SEEDS)
        rows.append(_row(name, kinds.get(name, CoxBVS), cases))
    return rows


def classes(quick: bool) -> list[dict]:
    """Five seeds on many rows, beside LogisticRegressionCV."""
    return _tall_rows(["classes"], quick)


def counts(quick: bool) -> list[dict]:
    """Likewise, beside cv.glmnet."""
    return _tall_rows(["counts"], quick)


def times(quick: bool) -> list[dict]:
    """Likewise, for SurvivalBVS and CoxBVS."""
    return _tall_rows(["times", "hazards"], quick)


def constants(quick: bool) -> pd.DataFrame:
    """The time of three data sets, as a ratio to that with the built value."""

    def total(name: str, changes: dict[str, Any]) -> float:
        kind = LogisticBVS if name == "classes" else TwoPieceBVS
        if name == "classes":
            X, outcomes = tall(np.random.default_rng(0), 20_000)
            sets: Iterable[Data] = [(X, outcomes[name])]
        else:
            sets = _sets(SLOW_KINDS[name], quick or 3)
        with tuned(kind, **changes):
            return sum(seconds(kind(random_state=0).fit, *data) for data in sets)

    variants = VARIANTS[5:6] if quick else VARIANTS
    built = {name: total(name, {}) for name in dict(variants)}
    return pd.DataFrame(
        {"constant": describe(changes), "data": name}
        | {"times as long": total(name, changes) / built[name]}
        for name, changes in variants
    )


if __name__ == "__main__":
    run(simulated, real, many_genotypes, classes, counts, times, constants)
