"""Curves and interactions: their probabilities, and their skill beside peers."""

import time
import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.harness import (
    describe,
    has_r_package,
    ordinary_sets,
    peak_mebibytes,
    raw_tables,
    run,
    seconds,
    tuned,
)
from benchmarks.terms.cases import (
    FOLDERS,
    KINDS,
    boosting,
    linear_peer,
    mgcv,
    skill,
)
from skbvs import CountBVS, LogisticBVS, SurvivalBVS, TwoPieceBVS
from skbvs.selection.estimators import _base
from tests.simulations import on_real_columns, with_pair

CURVES, BOTH = {"curves": True}, {"curves": True, "interactions": True}
VARIANTS = [
    {},
    {"curve_intervals": 6},
    {"value_share": 0.75},
    {"curve_decay": 2},
    {"least_information": 1},
    {"pair_shapes": 2},
    {"pair_bound": np.inf},
    {"pair_curve_share": 1.5},
    {"pair_contrasts": 2},
    {"pair_columns": 12},
    {"pair_pilot": 64},
    {"pilot_chains": 2},
    {"pair_pool": 8},
    {"pair_candidates": 8},
    {"part_swap_rate": 1},
]


def _simulations(curved: bool, n_seeds: int) -> Iterator[tuple]:
    sets = ordinary_sets()
    for number, name in enumerate(["college", "boston", "hitters", "concrete"]):
        for seed in range(n_seeds):
            yield on_real_columns(sets[name][0], [number, seed], curved)


def _fit(X: Any, y: Any, **settings: Any) -> tuple[TwoPieceBVS, bool]:
    """Return the fitted model, and whether it warned of a curve."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = TwoPieceBVS(random_state=0, **settings).fit(X, y)
    return model, any("curves=True" in str(warning.message) for warning in caught)


def selection(quick: bool) -> list[dict]:
    """Totals over 24 sets of real columns, with three causes each."""
    rows = []
    for curved in (True, False):
        for curves in (False, True):
            counts, covered = [], []
            for X, y, effects in _simulations(curved, 1 if quick else 6):
                model, _ = _fit(X, y, curves=curves)
                p = model.inclusion_probabilities_
                cause = np.isin(range(len(p)), list(effects))
                counts.append(
                    {
                        "selected": np.sum(p > 0.5),
                        "false": np.sum(p[~cause] > 0.5),
                        "claimed": np.sum(1 - p[p > 0.5]),
                        "false above 0.95": np.sum(p[~cause] > 0.95),
                        "causes found": np.sum(p[cause] > 0.5),
                        "called curved": np.sum(
                            model.curve_probabilities_[cause] > 0.5
                        ),
                    }
                )
                for j, effect in effects.items():
                    band = model.effects(int(j), X[:, j])
                    covered.append(
                        np.mean((band.low <= effect) & (effect <= band.high))
                    )
            rows.append(
                {
                    "truth": "curved" if curved else "linear",
                    "`curves`": curves,
                    **pd.DataFrame(counts).sum(),
                    "95% bands cover": f"{np.mean(covered):.0%}",
                }
            )
    return rows


def warning(quick: bool) -> list[dict]:
    """How often a linear fit warns of curves, and the time of that check in fits."""
    rows, check = [], mock.Mock(wraps=_base.find_stand_ins)
    for curved in (True, False):
        found, costs = [], []
        for X, y, effects in _simulations(curved, 1 if quick else 50):
            start = time.perf_counter()
            with mock.patch.object(_base, "find_stand_ins", check):
                model, warned = _fit(X, y)
            whole = time.perf_counter() - start
            costs.append(seconds(_base.find_stand_ins, *check.call_args.args) / whole)
            misled = (
                np.delete(model.inclusion_probabilities_, list(effects)).max() > 0.95
            )
            found += [warned] * bool(misled or not curved)
        rows.append(
            {
                "truth": "curved, with a false feature above 0.95"
                if curved
                else "linear",
                "warnings": f"{sum(found)} of {len(found)}",
                "median cost": float(np.median(costs)),
                "largest": max(costs),
            }
        )
    return rows


def pairs(quick: bool) -> list[dict]:
    """In 40 sets of 500 rows and 10 columns, with and without one interaction."""
    rows = []
    for kind in [TwoPieceBVS, LogisticBVS, CountBVS, SurvivalBVS][: quick or None]:
        found: dict[float, list] = {0: [], 0.5: []}
        for size, each in found.items():
            for seed in range(1 if quick else 40):
                model = kind(random_state=0, **BOTH).fit(*with_pair(kind, seed, size))
                top = model.top_interactions(100).query("probability > 0.5").features
                each.append([len(top), ("x0", "x2") in set(top)])
        (false, _), (total, true) = (np.mean(each, axis=0) for each in found.values())
        rows.append(
            {
                "estimator": kind.__name__,
                "false pairs, additive truth": false,
                "planted pair found": f"{true:.0%}",
                "false pairs beside it": total - true,
            }
        )
    return rows


def _timed_skill(make: Any, X: Any, y: Any, kind: str) -> tuple[float, float]:
    """Return the five-fold skill, and the CPU time of one fold."""
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The peers warn about their defaults.
        return skill(make, X, y, kind), (time.process_time() - start) / 5


def _tables(folder: str, kind: str, quick: bool) -> dict[str, tuple]:
    tables = raw_tables(FOLDERS[folder] / kind)
    names = sorted(tables, key=lambda name: tables[name][0].size)
    return {name: tables[name] for name in names[: quick or None]}


def _median_and_range(values: Any, form: str = "+.3f") -> str:
    middle, low, high = np.quantile(values, [0.5, 0, 1])
    return f"{middle:{form}} ({low:{form}} to {high:{form}})"


def _compare(folder: str, quick: bool) -> list[dict]:
    rows = []
    for kind, selector in KINDS.items():
        methods = {
            "linear peer": partial(linear_peer, kind),
            "skbvs": partial(selector, random_state=0),
            "boosting": partial(boosting, kind),
            "curves": partial(selector, random_state=0, **CURVES),
            "curves and interactions": partial(selector, random_state=0, **BOTH),
        }
        tables = _tables(folder, kind, quick)
        found = {
            name: [_timed_skill(make, *table, kind) for table in tables.values()]
            for name, make in methods.items()
        }
        if has_r_package("mgcv"):
            found["mgcv"] = [mgcv(*table, kind) for table in tables.values()]
        skills, times = (
            pd.DataFrame({k: np.array(v)[:, part] for k, v in found.items()}, tables)
            for part in (0, 1)
        )
        for ours, peer in [
            ("curves", "skbvs"),
            ("curves", "mgcv"),
            ("curves", "linear peer"),
            ("curves and interactions", "skbvs"),
            ("curves and interactions", "boosting"),
            ("curves and interactions", "linear peer"),
        ]:
            if peer in found:
                gain, cost = skills[ours] - skills[peer], times[ours] / times[peer]
                rows.append(
                    {
                        "y": kind,
                        "with": ours,
                        "against": peer,
                        "mean gain": f"{gain.mean():+.3f}",
                        "median (range)": _median_and_range(gain),
                        "worse by 0.02": ", ".join(gain.index[gain < -0.02]),
                        "time, geometric mean": f"{np.exp(np.log(cost).mean()):.1f}",
                        "median time (range)": _median_and_range(cost, ".1f"),
                    }
                )
    return rows


def shared(quick: bool) -> list[dict]:
    """Five-fold skill less a peer's, and time in fits of that peer."""
    return _compare("shared", quick)


def held_out(quick: bool) -> list[dict]:
    """The same, on tables that took no part in the design."""
    return _compare("held out", quick)


def speed(quick: bool) -> list[dict]:
    """A fit with curves to the shared tables, in fits of mgcv's bam."""
    if not has_r_package("mgcv"):
        return [{"skipped": "R's mgcv is not installed"}]
    rows = []
    for kind, selector in KINDS.items():
        make = partial(selector, random_state=0, **CURVES)
        gains, ratios = [], []
        for table in _tables("shared", kind, quick).values():
            ours, theirs = _timed_skill(make, *table, kind), mgcv(*table, kind)
            gains.append(ours[0] - theirs[0])
            ratios.append(ours[1] / theirs[1])
        rows.append(
            {
                "y": kind,
                "gain: mean": np.mean(gains),
                "median (range)": _median_and_range(gains),
                "time: geometric mean": np.exp(np.log(ratios).mean()),
                "median time (range)": _median_and_range(ratios, ".1f"),
            }
        )
    return rows


def explainable(quick: bool) -> list[dict]:
    """Beside the explainable boosting machine, on the four smallest tables."""
    if quick or not find_spec("interpret"):
        return [{"skipped": "It needs the package interpret-core, and takes minutes"}]
    from interpret.glassbox import ExplainableBoostingRegressor

    rows, kind = [], "regression"
    for name, table in list(_tables("shared", kind, False).items())[:4]:
        ours, theirs = (
            _timed_skill(make, *table, kind)
            for make in (
                partial(TwoPieceBVS, random_state=0, **BOTH),
                partial(ExplainableBoostingRegressor, n_jobs=1, random_state=0),
            )
        )
        rows.append(
            {
                "table": name,
                "its R²": theirs[0],
                "gain": f"{ours[0] - theirs[0]:+.3f}",
                "share of its time": ours[1] / theirs[1],
            }
        )
    return rows


def _large_fit(n_rows: int, n_features: int) -> dict:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_features))
    y = (
        np.sin(2 * X[:, 0])
        + 0.7 * X[:, 1] ** 2
        + X[:, 2]
        + 0.5 * rng.normal(size=n_rows)
    )
    model = TwoPieceBVS(random_state=0, **CURVES)
    return {
        "seconds": seconds(model.fit, X, y),
        "selected": " ".join(model.get_feature_names_out()),
        "curved": " ".join(
            f"x{j}" for j in np.flatnonzero(model.curve_probabilities_ > 0.5)
        ),
    }


def large(quick: bool) -> list[dict]:
    """A sine in x0, a square in x1 and a line in x2."""
    rows = []
    for shape in [(200, 20)] if quick else [(200, 2000), (200_000, 30)]:
        found, memory = peak_mebibytes(_large_fit, *shape)
        rows.append({"rows, columns": shape, **found, "peak MiB": round(memory)})
    return rows


def constants(quick: bool) -> list[dict]:
    """Skill less the linear peer's, on the ordinary sets of up to 20 columns."""
    sets = [
        (pd.DataFrame(X), pd.Series(y), "regression")
        for X, y in ordinary_sets().values()
        if X.shape[1] <= 20
    ][: quick or None]
    peer = np.array([_timed_skill(partial(linear_peer, s[2]), *s) for s in sets])
    rows, make = [], partial(TwoPieceBVS, random_state=0, **BOTH)
    for changes in VARIANTS[: quick or None]:
        with tuned(TwoPieceBVS, **changes):
            ours = np.array([_timed_skill(make, *each) for each in sets])
        rows.append(
            {
                "variant": describe(changes),
                "mean gain": np.mean(ours[:, 0] - peer[:, 0]),
                "time": np.exp(np.log(ours[:, 1] / peer[:, 1]).mean()),
            }
        )
    return rows


if __name__ == "__main__":
    run(
        selection,
        warning,
        pairs,
        shared,
        held_out,
        speed,
        explainable,
        large,
        constants,
    )
