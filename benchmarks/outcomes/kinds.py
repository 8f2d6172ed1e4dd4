"""Several classes, grades, hazards and zeros: skill, time, and agreement with R."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import d2_tweedie_score, log_loss

from benchmarks.harness import has_r_package, raw_tables, run, run_r, seconds
from benchmarks.terms.cases import FOLDERS, FOLDS, one_hot
from skbvs import CountBVS, CoxBVS, DataWarning, LogisticBVS, OrdinalBVS
from skbvs.selection.estimators._times import concordance, validate_times
from tests.selection.estimators.simulations import (
    KINDS,
    crossing_hazards,
    of_kind,
    polarized_grades,
    sparse_truth,
)
from tests.simulations import false_features

# For each folder of tables, the estimator and the family of cv.glmnet.
OUTCOMES = {
    "multiclass": (LogisticBVS, "multinomial"),
    "ordinal": (OrdinalBVS, "multinomial"),
    "survival": (CoxBVS, "cox"),
    "zeros": (CountBVS, "poisson"),
}
NO_R = [{"skipped": "R's glmnet and pscl are not installed"}]


class Case(NamedTuple):
    name: str
    kind: str
    X: pd.DataFrame
    y: Any

    def model(self, **settings: Any) -> Any:
        return OUTCOMES[self.kind][0](**{"random_state": 0} | settings)

    def for_r(self) -> np.ndarray:
        """After one-hot coding and mean filling."""
        y = self.y
        if self.kind == "survival":
            y = y.assign(entry=0)[["entry", "time", "event"]]
        elif self.kind != "zeros":
            y = np.unique(y, return_inverse=True)[1]
        return np.column_stack([y, one_hot("passthrough").fit_transform(self.X)])

    def skill(self, predicted: np.ndarray) -> float:
        """The share of log loss or Poisson deviance explained, or the concordance."""
        if self.kind == "survival":
            times = validate_times(self.y, np.ones(len(self.y)), False)
            return concordance(times, -predicted[:, 0])
        if self.kind == "zeros":
            return d2_tweedie_score(self.y, predicted[:, 0], power=1)
        shares = np.unique(self.y, return_counts=True)[1] / len(self.y)
        return 1 - log_loss(self.y, predicted) / stats.entropy(shares)

    def our_skill(self, **settings: Any) -> float:
        classes = np.unique(self.y) if self.kind in ("multiclass", "ordinal") else [0]
        predicted = np.zeros((len(self.y), len(classes)))
        for train, test in FOLDS.split(self.X):
            model = self.model(**settings).fit(self.X.iloc[train], self.y.iloc[train])
            if len(classes) > 1:
                places = np.ix_(test, np.searchsorted(classes, model.classes_))
                predicted[places] = model.predict_proba(self.X.iloc[test])
            else:
                predicted[test, 0] = model.predict(self.X.iloc[test])
        return self.skill(predicted)

    def peers_skill(self) -> float:
        folds = np.empty(len(self.y))
        for fold, (_, test) in enumerate(FOLDS.split(self.X)):
            folds[test] = fold
        method = "polr" if self.kind == "ordinal" else OUTCOMES[self.kind][1]
        found = run_r("kinds_skill.R", np.c_[folds, self.for_r()], method)
        return self.skill(found.reshape(-1, len(folds)).T)


def _cases(folder: str, quick: bool) -> Iterator[Case]:
    for kind in ["zeros"] if quick else OUTCOMES:
        for name, (X, y) in list(raw_tables(FOLDERS[folder] / kind).items())[
            : quick or None
        ]:
            if kind == "survival":
                X, y = X.iloc[:, 1:], pd.DataFrame({"time": y, "event": X.iloc[:, 0]})
            yield Case(f"{name}, {len(X)} × {X.shape[1]}", kind, X, y)  # noqa: RUF001


def _skill(folder: str, quick: bool) -> Any:
    if not has_r_package("glmnet"):
        return NO_R
    rows = {}
    for case in _cases(folder, quick):
        peer = case.peers_skill()
        gains = [case.our_skill(curves=curves) - peer for curves in (False, True)]
        rows[case.name] = [peer, *gains]
    table = pd.DataFrame(rows, ["peer", "ours less that", "with curves"]).T
    table = pd.concat([table, table.agg(["mean", "median"])])
    return table.map("{:+.3f}".format).reset_index(names="table")


def shared(quick: bool) -> Any:
    """Five-fold skill beside cv.glmnet's, or polr's for grades."""
    return _skill("shared", quick)


def held_out(quick: bool) -> Any:
    """The same on tables that no design has seen."""
    return _skill("held out", quick)


def speed(quick: bool) -> Any:
    """A default fit's time, in fits of cv.glmnet."""
    if not has_r_package("glmnet"):
        return NO_R
    rows = []
    for case in _cases("shared", quick):
        model = case.model()
        ours = seconds(model.fit, case.X, case.y)
        (theirs,) = run_r("kinds.R", case.for_r(), OUTCOMES[case.kind][1])
        rows.append([case.name, ours, ours / theirs, model.converged_])
    ratios = [row[2] for row in rows]
    rows.append(["geometric mean", "", stats.gmean(ratios), ""])
    return pd.DataFrame(rows, columns=["table", "seconds", "ratio", "converged"])


def _forced_fit(kind: str, method: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2000, 4)) + rng.normal(size=(2000, 1)) / 2 + 1
    y = of_kind(kind, (X - 1) @ [0.6, -0.4, 0.2, 0], rng)
    settings = {"errors": "zero_inflated"} if method == "zeroinfl" else {}
    model = KINDS[kind](always_include=range(4), random_state=0, **settings).fit(X, y)
    table = model.summary()
    ours, widths = table["mean"].to_numpy(), (table.high - table.low).to_numpy()
    if method == "polr":
        ends = model.sample_posterior(4000, 0).iloc[:, 4:].quantile([0.025, 0.975])
        ours, widths = (
            np.r_[ours, model.thresholds_],
            np.r_[widths, np.ptp(ends, axis=0)],
        )
    theirs, errors = run_r("kinds.R", np.c_[y, X].astype(float), method).reshape(2, -1)
    ratios = widths / (2 * 1.96 * errors)
    return {
        "largest gap, in standard errors": np.max(np.abs(ours - theirs) / errors),
        "least width ratio": ratios.min(),
        "greatest": ratios.max(),
    }


def agreement(quick: bool) -> list[dict]:
    """With four forced features and 2,000 rows: the worst of three data sets."""
    if not has_r_package("pscl"):
        return NO_R
    cases = {"classes": "multinom", "grades": "polr", "extra zeros": "zeroinfl"}
    cases |= dict.fromkeys(["hazards", "hazards, tied", "hazards, delayed"], "coxph")
    rows = []
    for kind, method in list(cases.items())[: quick or None]:
        table = pd.DataFrame(_forced_fit(kind, method, seed) for seed in range(3))
        worst = table.agg(dict(zip(table, ["max", "min", "max"], strict=True)))
        rows.append({"outcome": kind, "peer": method, **worst})
    return rows


def false(quick: bool) -> list[dict]:
    """100 data sets of 200 rows, with 5 causes among 50 features."""
    cases = [(kind, {}) for kind in KINDS]
    cases.append(("Poisson", {"errors": "poisson"}))
    cases += [
        (kind, {"errors": ["poisson", "negative_binomial"]})
        for kind, estimator in KINDS.items()
        if estimator is CountBVS
    ]
    rows = []
    for kind, settings in cases[: quick or None]:
        sets = (sparse_truth(kind, seed) for seed in range(1 if quick else 100))
        fit = KINDS[kind](random_state=0, **settings).fit
        selected, wrong, claimed = false_features(sets, fit)
        rows.append(
            {
                "outcome": kind,
                "errors": settings.get("errors", ""),
                "causes found": round(selected - wrong),
                "false discovery rate": round(wrong / max(selected, 1), 3),
                "claimed": round(claimed / max(selected, 1), 3),
            }
        )
    return rows


def _warns(kind: Any, phrase: str, data: tuple[Any, Any]) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        kind(random_state=0).fit(*data)
    return any(phrase in str(warning.message) for warning in caught)


def crossing(quick: bool) -> list[dict]:
    """Fits that warn, of 50, where a hazard ratio of 2.7 becomes another."""
    seeds = range(1 if quick else 50)
    return [
        {
            "later ratio": round(ratio, 2),
            "warn": sum(
                _warns(CoxBVS, "cross", crossing_hazards(s, ratio)) for s in seeds
            ),
        }
        for ratio in (np.e, 1.0, 0.6, 1 / np.e)
    ]


def odds(quick: bool) -> list[dict]:
    """Fits that warn, of 50, where a column multiplies the spread of the grades."""
    seeds, phrase = range(1 if quick else 50), "not proportional"
    return [
        {
            "factor": factor,
            "warn": sum(
                _warns(OrdinalBVS, phrase, polarized_grades(s, np.log(factor)))
                for s in seeds
            ),
        }
        for factor in (1, 1.2, 1.4, 1.6)
    ]


def scaling(quick: bool) -> list[dict]:
    """The time of 32 sweeps of CoxBVS for each row, as a ratio to the first."""
    rows = []
    for n_rows in (1000,) if quick else (4000, 40_000, 400_000):
        X, y, _ = sparse_truth("hazards, delayed", 0, n_rows, 5)
        fit = CoxBVS(always_include=range(5), max_iter=32, random_state=0).fit
        rows.append({"rows": n_rows, "ratio": seconds(fit, X, y) / n_rows})
    return [row | {"ratio": row["ratio"] / rows[0]["ratio"]} for row in rows]


if __name__ == "__main__":
    run(shared, held_out, speed, agreement, false, crossing, odds, scaling)
