"""Random intercepts: beside lme4 on real tables, on simulations, and at scale."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold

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
from benchmarks.terms.cases import FOLDERS, FOLDS, KINDS, lme4, skill
from skbvs import CountBVS, LogisticBVS, SurvivalBVS, TwoPieceBVS
from tests.simulations import clustered, in_sites

SELECTORS = [TwoPieceBVS, LogisticBVS, CountBVS, SurvivalBVS]


def _beside_lme4(folder: str, quick: bool) -> list[dict]:
    if not has_r_package("lme4"):
        return [{"skipped": "R's lme4 is absent"}]
    rows, tables = [], raw_tables(FOLDERS[folder] / "clustered")
    for name in [min(tables, key=lambda k: len(tables[k][1]))] if quick else tables:
        X, y = tables[name]
        kind = "binary" if y.nunique() == 2 else "regression"
        make = partial(KINDS[kind], clusters="cluster", random_state=0)
        numbers = pd.get_dummies(
            X.drop(columns="cluster"), drop_first=True, dtype=float
        )
        numbers = (numbers - numbers.mean()) / numbers.std()
        peer = lme4(numbers, X.cluster, y, kind)
        forced = make(always_include=list(numbers))
        time = seconds(forced.fit, numbers.assign(cluster=X.cluster), y)
        ours = np.append(np.ravel(forced.coef_)[:-1], forced.cluster_scale_)
        gaps = (ours - peer.estimates) / peer.errors
        rows.append(
            {
                "data": f"{name}, {len(y)} rows in {X.cluster.nunique()}",
                "largest gap in a slope": round(np.abs(gaps[:-1]).max(), 2),
                "gap in the scale": round(gaps[-1], 2),
                "lme4's skill": peer.skill,
                "ours less that": round(skill(make, X, y, kind) - peer.skill, 4),
                "lme4, s": peer.seconds,
                "forced, s": time,
                "default, s": seconds(make().fit, X, y),
            }
        )
    gains, blank = pd.DataFrame(rows)["ours less that"], dict.fromkeys(rows[0], "")
    for how in ("mean", "median"):
        rows.append(blank | {"data": how, "ours less that": round(gains.agg(how), 4)})
    return rows


def real(quick: bool) -> list[dict]:
    """Gaps from lme4 in its standard errors, five-fold skill, and seconds."""
    return _beside_lme4("shared", quick)


def held_out(quick: bool) -> list[dict]:
    """The same, on the tables in $SKBVS_HELD_OUT/tables/clustered."""
    return _beside_lme4("held out", quick)


def scale_errors(quick: bool) -> list[dict]:
    """Estimates of a scale of 2, from classes in 100 clusters of 4 rows; 40 sets."""
    if not has_r_package("lme4"):
        return [{"skipped": "R's lme4 is absent"}]
    found = []
    for seed in range(1 if quick else 40):
        X, y = clustered(LogisticBVS, seed, 100, 4, scale=2 / 1.7)
        model = LogisticBVS(clusters="site", always_include=range(6), random_state=0)
        peer = lme4(X.drop(columns="site"), X.site, pd.Series(y), "binary")
        found.append([peer.estimates[-1], *model.fit(X, y).cluster_scale_])
    return [
        {
            "method": name,
            "mean": values.mean(),
            "median": np.median(values),
            "range": f"{values.min():.2f} to {values.max():.2f}",
            "root mean squared error": np.sqrt(np.mean((values - 2) ** 2)),
        }
        for name, values in zip(["lme4", "ours"], np.transpose(found), strict=True)
    ]


def selection(quick: bool) -> list[dict]:
    """Real columns in 30 sites: totals over 24 data sets, with 72 causes."""
    sets = ordinary_sets()
    tables = [sets[name][0] for name in ("college", "boston", "hitters", "concrete")]
    rows = []
    for kind, site in product(SELECTORS, ["clusters", "a factor", "dropped"]):
        causes, others = [], []
        for seed in range(1 if quick else 24):
            X, y, true = in_sites(tables[seed % 4], seed, kind)
            model = kind(
                clusters="site" if site == "clusters" else None, random_state=0
            )
            model.fit(X.drop(columns="site") if site == "dropped" else X, y)
            found = model.inclusion_probabilities_[: X.shape[1] - 1]
            causes += [*found[true]]
            others += [*np.delete(found, true)]
        every = np.array(causes + others)
        rows.append(
            {
                "selector": kind.__name__,
                "site": site,
                "selected": np.sum(every > 0.5),
                "causes": np.sum(np.array(causes) > 0.5),
                "false": np.sum(np.array(others) > 0.5),
                "claimed": round(np.sum(1 - every[every > 0.5]), 1),
                "false above 0.95": np.sum(np.array(others) > 0.95),
            }
        )
    return rows


def intervals(quick: bool) -> list[dict]:
    """The share of held-out rows in the 90% interval, and its mean width."""
    tables = raw_tables(FOLDERS["shared"] / "clustered")
    tables = {name: table for name, table in tables.items() if table[1].nunique() > 2}
    simulated = clustered(TwoPieceBVS, 0, 200)
    tables["simulated"] = simulated[0].rename(columns={"site": "cluster"}), simulated[1]
    rows = []
    for name, (X, y) in list(tables.items())[-1 if quick else 0 :]:
        rows.append({"data": name})
        for label, folds in [
            ("known", FOLDS.split(X)),
            ("new", GroupKFold().split(X, groups=X.cluster)),
        ]:
            ends = np.empty((len(y), 2))
            for train, test in folds:
                model = TwoPieceBVS(clusters="cluster", random_state=0)
                model.fit(X.iloc[train], np.asarray(y)[train])
                ends[test] = model.predict_quantiles(X.iloc[test], [0.05, 0.95])
            rows[-1][f"{label}: covers"] = np.mean((ends[:, 0] < y) & (y < ends[:, 1]))
            rows[-1][f"{label}: width"] = np.diff(ends).mean()
    return rows


def _large_fit(kind: Any, n_clusters: int) -> float:
    model = kind(clusters="site", random_state=0)
    return seconds(model.fit, *clustered(kind, 0, n_clusters, 10))


def scale(quick: bool) -> list[dict]:
    """Clusters of ten rows, and six features: seconds and peak MiB."""
    rows = []
    for kind in SELECTORS[: 1 if quick else None]:
        sizes = (20, 200) if quick else (2000, 20_000)
        small, large = (peak_mebibytes(_large_fit, kind, size) for size in sizes)
        rows.append(
            {
                "selector": kind.__name__,
                "2,000 clusters": f"{small[0]:.1f} s, {small[1]:.0f} MiB",
                "20,000 clusters": f"{large[0]:.1f} s, {large[1]:.0f} MiB",
                "ratio of times": large[0] / small[0],
            }
        )
    return rows


def constants(quick: bool) -> list[dict]:
    """The deviation of `cluster_scale_` over seeds, and the seconds of a fit."""
    X, y = clustered(LogisticBVS, 0, 20 if quick else 300, 4)
    rows = []
    for changes in [
        {},
        {"effect_scale_steps": 1},
        {"effect_scale_steps": 4},
        {"effect_pilots": (8,)},
    ]:
        with tuned(LogisticBVS, **changes):
            seeds = range(2 if quick else 30)
            fits = [LogisticBVS(clusters="site", random_state=seed) for seed in seeds]
            time = np.mean([seconds(model.fit, X, y) for model in fits])
        spread = np.std([model.cluster_scale_ for model in fits])
        rows.append({"constant": describe(changes), "deviation": spread, "s": time})
    return rows


if __name__ == "__main__":
    run(real, held_out, scale_errors, selection, intervals, scale, constants)
