"""LogisticBVS, CountBVS and SurvivalBVS: beside their peers, and their constants."""

import subprocess
import time
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.harness import (
    describe,
    has_r_package,
    mean_and_error,
    peak_mebibytes,
    run,
    run_r,
    seconds,
    tuned,
)
from benchmarks.outcomes.cases import (
    KINDS,
    Case,
    as_table,
    real_cases,
    run_glmnet,
    simulate,
    stored_glmnet,
)
from benchmarks.twopiece.rivals import FOLDS
from skbvs import CountBVS, SurvivalBVS
from skbvs.selection.estimators import _count_predictions
from skbvs.selection.estimators._outcomes import OutcomeSelector
from skbvs.selection.likelihoods._families import PAPER_FAMILIES
from tests.simulations import cured, rare_events, skewed_counts, split_dummies

VARIANTS = [
    {"complexity": 0},
    {"complexity": 8},
    {"spare_groups": 10},
    {"floor": 1.5},
]
NO_GLMNET = [{"skipped": "R's glmnet is not installed"}]
_RUNS, _PEER_SECONDS = 4, 60  # of each method; and the most for all of a peer's runs


def _cases(quick: bool) -> dict[str, Case]:
    cases = real_cases()
    return {"quine": cases["quine"]} if quick else cases


def _cross_validate(case: Case) -> pd.Series:
    splits, folds = list(FOLDS.split(case.X)), []
    lassos = stored_glmnet(case.kind, [as_table(case, test) for _, test in splits])
    for (train, test), lasso in zip(splits, lassos, strict=True):
        model, new = case.rows(train).fit(), case.rows(test)
        theirs = new.skill(lasso.link[test])
        folds.append(
            {
                "cv.glmnet": theirs,
                "ours less that": new.skill(new.link(model)) - theirs,
                "it keeps": lasso.kept[0].sum(),
                "we keep": model.get_support().sum(),
                "converged": model.converged_,
            }
        )
    return pd.DataFrame(folds).mean()


def skill(quick: bool) -> list[dict]:
    """Five-fold skill, and features kept, beside cv.glmnet at lambda.min."""
    if not has_r_package("glmnet"):
        return NO_GLMNET
    table = pd.DataFrame({k: _cross_validate(c) for k, c in _cases(quick).items()}).T
    table.loc["mean"] = table.mean()
    return table.round(3).rename_axis("data").reset_index().to_dict("records")


def _f1(kept: np.ndarray, true: np.ndarray) -> float:
    return 2 * np.sum(kept & true) / (kept.sum() + true.sum())


def selection(quick: bool) -> list[dict]:
    """Five true features among 1,000 correlated ones, in 300 rows; 30 sets."""
    if not has_r_package("glmnet"):
        return NO_GLMNET
    rows = []
    for kind in KINDS:
        sets = [simulate(kind, seed) for seed in range(1 if quick else 30)]
        lassos = stored_glmnet(kind, [as_table(case) for case, _ in sets])
        truth = np.array([true for _, true in sets])
        found = np.array([case.fit().inclusion_probabilities_ for case, _ in sets])
        kept = {"ours": found > 0.5}
        for k, name in enumerate(["lambda.min", "lambda.1se"]):
            kept[name] = np.array([lasso.kept[k] for lasso in lassos])
        rows.append(
            {
                "outcome": kind,
                **{
                    f"F1, {name}": mean_and_error(list(map(_f1, masks, truth)))
                    for name, masks in kept.items()
                },
                "false discovery rate": np.mean(~truth[found > 0.5]),
                "claimed": np.mean(1 - found[found > 0.5]),
            }
        )
    return rows


def speed(quick: bool) -> list[dict]:
    """A default fit, in ten-fold runs of cv.glmnet."""
    if not has_r_package("glmnet"):
        return NO_GLMNET
    rows = []
    for name, case in _cases(quick).items():
        ours = seconds(case.fit, repeats=3)
        (lasso,) = run_glmnet(case.kind, [as_table(case)])
        rows.append({"data": name, "seconds": ours, "ratio": ours / lasso.seconds})
    means = pd.DataFrame(rows).iloc[:, 1:].apply(stats.gmean)
    return [*rows, {"data": "geometric mean", **means}]


def _spread(runs: np.ndarray) -> float:
    """The root of the sum over features of the variance between runs."""
    return float(np.sqrt(np.var(runs, axis=0, ddof=1).sum()))


def _peer_seconds(case: Case, peer: str, spread: float) -> float:
    """Lengthen its runs while there is time. Beyond that, errors fall as its root."""
    table, steps = (
        np.c_[case.outcome, case.X],
        100 if peer == "modelSelection" else 1000,
    )
    costs, found = [], np.nan
    while sum(costs) < _PEER_SECONDS / _RUNS / 4:
        options = peer, case.kind, str(steps), str(_RUNS)
        try:
            runs = run_r("glm_peers.R", table, *options, timeout=_PEER_SECONDS)
        except subprocess.SubprocessError:
            break
        runs, steps = runs.reshape(_RUNS, -1), 4 * steps
        costs.append(runs[:, 0].mean())
        found = costs[-1] * (_spread(runs[:, 1:]) / spread) ** 2
        if found < costs[-1]:
            return max(found, costs[-2] if len(costs) > 1 else costs[-1])
    return found


def bayesian_peers(quick: bool) -> list[dict]:
    """The time in which a peer's runs agree as well as ours, in fits of ours."""
    rows = []
    for name, case in _cases(quick).items():
        errors = {"counts": "poisson", "survival": "normal"}  # The peers have no other.
        settings = {"errors": errors[case.kind]} if case.kind in errors else {}
        start = time.perf_counter()
        fits = [case.fit(random_state=seed, **settings) for seed in range(_RUNS)]
        ours = (time.perf_counter() - start) / _RUNS
        spread = _spread(np.array([fit.inclusion_probabilities_ for fit in fits]))
        rows.append({"data": name, "seconds": ours, "spread": spread})
        for peer in filter(has_r_package, [] if quick else ["BAS", "modelSelection"]):
            offered = (peer, case.kind) != ("BAS", "survival")
            rows[-1][peer] = _peer_seconds(case, peer, spread) / ours if offered else ""
    return rows


def _fit_simulated(kind: str, n_rows: int, n_features: int) -> float:
    case, _ = simulate(kind, 0, n_rows, n_features)
    return seconds(case.fit)


def memory(quick: bool) -> list[dict]:
    """Peak MiB of the process, imports included."""
    shapes = [(300, 20), (25_000, 50), (100_000, 50), (200, 10_000), (200, 40_000)]
    return [
        {"rows": n, "columns": p, "X": n * p / 2**17}
        | {kind: round(peak_mebibytes(_fit_simulated, kind, n, p)[1]) for kind in KINDS}
        for n, p in shapes[: 1 if quick else None]
    ]


def _selected(kind: str, n_sets: int, *shape: int) -> float:
    """False features, in simulations of that many rows, columns and true features."""
    sets = [simulate(kind, seed, *shape) for seed in range(n_sets)]
    return float(
        np.mean([case.fit().get_support()[~true].sum() for case, true in sets])
    )


def constants(quick: bool) -> list[dict]:
    """Each in turn at another value. False features are means over the three kinds."""
    if not has_r_package("glmnet"):
        return NO_GLMNET
    rows, n_sets = [], 1 if quick else 10
    for changes in [{}, *VARIANTS][: 2 if quick else None]:
        with tuned(OutcomeSelector, **changes):
            real = pd.DataFrame(map(_cross_validate, _cases(quick).values()))
            rows.append(
                {
                    "constant": describe(changes),
                    "skill less cv.glmnet's": f"{real['ours less that'].mean():+.3f}",
                }
            )
            for label, shape in [
                ("noise", (60, 200, 0)),
                ("10 of 15 true", (300, 15, 10)),
            ]:
                false = [_selected(kind, n_sets, *shape) for kind in KINDS]
                rows[-1][f"false in {label}"] = np.mean(false)
    return rows


def steering(quick: bool) -> list[dict]:
    """The autocorrelation of a slope's draws, where few rows hold the information."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 30))
    signal = X[:, :3] @ [2, -1.5, 1]
    time = np.exp(signal + rng.normal(size=1000) / 3)
    outcomes = {
        "binary": [3 * signal - 12 > rng.logistic(size=1000)],
        "counts": [rng.poisson(np.exp(signal))],
        "survival": [np.minimum(time, 0.02), time < 0.02],
    }
    rows = []
    for kind in list(outcomes)[: 1 if quick else None]:
        rows.append({"outcome": kind})
        case = Case(kind, X, np.column_stack(outcomes[kind]).astype(float))
        for name, changes in [
            ("as built", {}),
            ("no short runs", {"steering_pilots": ()}),
        ]:
            with tuned(OutcomeSelector, **changes):
                slope = case.fit().chain_draws()["coef"][..., 0]
            rows[-1][name] = np.corrcoef(slope[:, 1:].flat, slope[:, :-1].flat)[0, 1]
    return rows


def ties(quick: bool) -> list[dict]:
    """A slope of 0.4 on log times that are rounded up, in 400 rows."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 5))
    exact, rows = np.exp(3 + 0.4 * X[:, 0] + rng.normal(size=400)), []
    for step in (1,) if quick else (1, 3, 5, 7, 10):
        time = step * np.ceil(exact / step)
        case = Case("survival", X, np.c_[np.minimum(time, 60), time < 60])
        rows.append(
            {
                "events at one time": pd.Series(time[time < 60])
                .value_counts(True)
                .max(),
                "default": case.fit().coef_[0],
                "skewed": case.fit(errors="twopiece_normal").coef_[0],
            }
        )
    return rows


def few_events(quick: bool) -> list[dict]:
    """Weibull times, in fits under normal errors: the median (and most) of 6 sets."""
    cases = [(2000, 0.5), (2000, 0.3), (2000, 0.15), (2000, 0.03), (8000, 109 / 8000)]
    rows = []
    for n_rows, share in cases[: 1 if quick else None]:
        sets = [rare_events(seed, n_rows, share) for seed in range(1 if quick else 6)]
        normal, *others = (
            np.array([seconds(model.fit, *data) for data in sets])
            for model in (
                SurvivalBVS(errors="normal", random_state=0),
                SurvivalBVS(random_state=0),
                SurvivalBVS(errors=PAPER_FAMILIES, max_iter=1000, random_state=0),
            )
        )
        rows.append({"rows": n_rows, "events": round(n_rows * share)})
        for name, times in zip(["default", "with a skew"], others, strict=True):
            ratios = times / normal
            rows[-1][name] = f"{np.median(ratios):.1f} ({ratios.max():.1f})"
    return rows


def cure(quick: bool) -> list[dict]:
    """Of 50 sets, those in which the cause of cure and that of the time pass 0.9."""
    rows = []
    for errors in ("auto", "normal", PAPER_FAMILIES):
        model = SurvivalBVS(errors=errors, random_state=0)
        found = sum(
            model.fit(*cured(seed)).inclusion_probabilities_ > 0.9
            for seed in range(1 if quick else 50)
        )
        name = errors if isinstance(errors, str) else "the four, named"
        rows.append({"errors": name, "cure": found[0], "time": found[1]})
        rows[-1]["any other"] = found[2:].sum()
    return rows


def far_counts(quick: bool) -> list[dict]:
    """The largest predicted mean where the truth is 3; and skill with few rows."""
    seeds, wide, rows = range(1000, 1001 if quick else 1300), [], []
    noise = {
        name: [
            (CountBVS(random_state=0).fit(X, y), new)
            for X, y, new in map(simulate_noise, seeds)
        ]
        for name, simulate_noise in [
            ("skewed", skewed_counts),
            ("dummies", split_dummies),
        ]
    }
    for seed in range(1 if quick else 16):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(2080, 200))
        means = np.exp(0.5 + 0.45 * X[:, :6].sum(axis=1))
        y = rng.poisson(means * rng.gamma(2, 0.5, len(X)))
        wide.append((CountBVS(random_state=0).fit(X[:80], y[:80]), X[80:], y[80:]))
    for ratio in (_count_predictions._MAX_RATIO, 3, np.inf):
        rows.append({"`_MAX_RATIO`": ratio})
        with mock.patch.object(_count_predictions, "_MAX_RATIO", ratio):
            for name, fits in noise.items():
                largest = np.array([model.predict(new).max() for model, new in fits])
                rows[-1][f"{name}: median"] = np.median(largest)
                rows[-1][f"{name}: sets above 30"] = np.sum(largest > 30)
            rows[-1]["skill"] = np.mean([model.score(X, y) for model, X, y in wide])
    return rows


if __name__ == "__main__":
    run(
        skill,
        selection,
        speed,
        bayesian_peers,
        memory,
        constants,
        steering,
        ties,
        few_events,
        cure,
        far_counts,
    )
