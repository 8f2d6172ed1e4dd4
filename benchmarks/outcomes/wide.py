"""Classes with more features than rows: the quick moves, and the sharpening."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.harness import (
    HELD_OUT,
    SHARED,
    describe,
    has_r_package,
    median_and_range,
    raw_tables,
    run,
    run_r,
    seconds,
    tuned,
)
from benchmarks.outcomes.kinds import NO_R, Case
from benchmarks.terms.cases import FOLDS
from skbvs import LogisticBVS

# Each is tried on the design's tables of several classes, at a fixed length.
MOVES: list[dict[str, Any]] = [
    {},
    {"max_passes": 0},
    {"max_passes": 32},
    {"successors": 4},
    {"blind_flips": 0},
    {"blind_flips": 24},
    {"favorites": 8},
    {"exploration": 3},
    {"least_absorbed": 0},
]
# Each is tried on tables that are too narrow to need many passes.
TRIALS: list[dict[str, Any]] = [
    {},
    {"slow_sweeps": np.inf},
    {"slow_sweeps": 0, "sweeps_per_pass": 1},
    {"trial_sweeps": 160},
    {"most_information": np.inf},
]
SHARPENING: list[dict[str, Any]] = [
    {},
    {"power_spread": 0.25},
    {"power_spread": 1},
    {"folds": 2},
    {"fold_sweeps": 32, "quick_fold_sweeps": 16, "fold_passes": 4},
]


def _cases(folder: str, quick: bool) -> Iterator[Case]:
    tables = list(raw_tables(HELD_OUT / "wide" / folder).items())
    for name, (X, y) in tables[: quick or None]:
        shape = f"{len(X)} × {X.shape[1]}"  # noqa: RUF001
        label = f"{name}, {shape}, {y.nunique()} classes"
        yield Case(label, "multiclass", X.iloc[:, : 20 if quick else None], y)


def _cross_validate(case: Case) -> tuple[float, float, list[float], int]:
    """The skill with and without sharpening, each fit's time, and those converged."""
    logs = np.zeros((2, len(case.y), case.y.nunique()))
    times, converged = [], 0
    for train, test in FOLDS.split(case.X):
        model = case.model()
        times.append(seconds(model.fit, case.X.iloc[train], case.y.iloc[train]))
        logs[:, test] = model.predict_log_proba(case.X.iloc[test])
        logs[1, test] /= model._power
        converged += model.converged_
    sharpened, plain = map(case.skill, special.softmax(logs, axis=-1))
    return sharpened, plain, times, converged


def _comparison(folder: str, quick: bool) -> Any:
    if not has_r_package("glmnet"):
        return NO_R
    rows = {}
    for case in _cases(folder, quick):
        sharpened, plain, times, converged = _cross_validate(case)
        train = next(FOLDS.split(case.X))[0]
        (theirs,) = run_r("kinds.R", case.for_r()[train], "multinomial")
        peer, ratio = case.peers_skill(), np.median(times) / theirs
        rows[case.name] = [peer, sharpened - peer, sharpened - plain, ratio, converged]
    names = ["peer", "ours less that", "gain by sharpening", "time ratio", "converged"]
    table = pd.DataFrame(rows, names).T
    table = pd.concat([table, table.agg(["mean", "median"])])
    return table.round(3).reset_index(names="table")


def design(quick: bool) -> Any:
    """Five-fold skill and time beside cv.glmnet's, on the tables used in the design."""
    return _comparison("design", quick)


def held_out(quick: bool) -> Any:
    """The same on tables that no design has seen."""
    return _comparison("held_out", quick)


def seeds(quick: bool) -> Any:
    """Default fits of khan_srbct with ten seeds, each beside a fit of cv.glmnet."""
    if not has_r_package("glmnet"):
        return NO_R
    X, y = raw_tables(SHARED / "data/tables/multiclass")["khan_srbct"]
    case = Case("", "multiclass", X.iloc[:, : 20 if quick else None], y)
    models = [case.model(random_state=seed) for seed in range(2 if quick else 10)]
    for_r = case.for_r()
    ratios = [
        seconds(model.fit, case.X, y) / run_r("kinds.R", for_r, "multinomial")[0]
        for model in models
    ]
    probabilities = [model.inclusion_probabilities_ for model in models]
    return [
        {
            "time ratio": median_and_range(ratios),
            "converged": sum(model.converged_ for model in models),
            "largest range of a probability": np.ptp(probabilities, axis=0).max(),
        }
    ]


def _time_to_converge(case: Case, seed: int) -> float:
    """Project it from the five largest errors of a run of fixed length."""
    model, start = case.model(random_state=seed, max_iter=160), time.process_time()
    errors = np.sort(model.fit(case.X, case.y).inclusion_std_errors_)[-5:]
    return (time.process_time() - start) * np.mean(errors**2) / model.tol**2


def _relative_times(settings: list[dict[str, Any]], measure: Any) -> list[dict]:
    times = []
    for changes in settings:
        with tuned(LogisticBVS, **{"folds": 99} | changes):
            times.append(np.array(measure()))
    return [
        {
            "setting": describe(changes),
            "time ratio: geometric mean": stats.gmean(each / times[0]),
            "median (range)": median_and_range(each / times[0]),
        }
        for changes, each in zip(settings[1:], times[1:], strict=True)
    ]


def moves(quick: bool) -> Any:
    """The time to converge with other constants, over that with the built ones."""
    cases = [case for case in _cases("design", quick) if quick or case.y.nunique() > 2]
    return _relative_times(MOVES, lambda: [_time_to_converge(c, 0) for c in cases])


def trials(quick: bool) -> Any:
    """The time of a default fit to the first 10, 30 or 60 columns of those tables."""
    tables = [
        (case.X.iloc[:, :width], case.y)
        for case in _cases("design", quick)
        for width in ([10] if quick else [10, 30, 60])
        if quick or case.y.nunique() > 2
    ]
    fit = LogisticBVS(random_state=0).fit
    return _relative_times(TRIALS, lambda: [seconds(fit, *each) for each in tables])


def _true_model(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(100, 1000))
    y = X[:, :3] @ rng.normal(0, 4, 3) > rng.logistic(size=100)
    return Case("", "multiclass", pd.DataFrame(X), pd.Series(y))


def sharpening(quick: bool) -> Any:
    """Its gain in skill, on the design's tables of two classes and on true models."""
    kinds = {
        "real": [c for c in _cases("design", quick) if quick or c.y.nunique() == 2],
        "true sparse models": [*map(_true_model, range(1 if quick else 10))],
    }
    rows = []
    for changes in SHARPENING[: quick or None]:
        rows.append({"setting": describe(changes)})
        for kind, cases in kinds.items():
            with tuned(LogisticBVS, **changes):
                gains = [np.subtract(*_cross_validate(case)[:2]) for case in cases]
            summary = median_and_range(np.round(gains, 3))
            rows[-1][kind] = f"{np.mean(gains):+.3f}; {summary}"
    return rows


if __name__ == "__main__":
    run(design, held_out, seeds, moves, trials, sharpening)
