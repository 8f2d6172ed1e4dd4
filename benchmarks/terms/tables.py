"""Raw tables: skill and time beside a one-hot linear peer, and missing values."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import describe, raw_tables, run, seconds, tuned
from benchmarks.terms.cases import FOLDERS, KINDS, linear_peer, skill
from skbvs import CountBVS, LogisticBVS, SurvivalBVS, TwoPieceBVS
from tests.simulations import (
    autocorrelation_time,
    doubtful_feature,
    missing_cause_rates,
)

SELECTORS = [TwoPieceBVS, LogisticBVS, CountBVS, SurvivalBVS]
VARIANTS = [
    {},
    {"term_spread": 0.75},
    {"term_spread": 3},
    {"ridge_columns": np.inf},
    {"ridge_columns": 4},
]


def _compare(folder: str, kind: str, quick: bool) -> pd.DataFrame:
    tables, rows = raw_tables(FOLDERS[folder] / kind), []
    ours, peer = partial(KINDS[kind], random_state=0), partial(linear_peer, kind)
    for name in sorted(tables, key=lambda name: tables[name][0].size)[: quick or None]:
        X, y = tables[name]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # of the peer's defaults
            theirs = skill(peer, X, y, kind)
            times = [seconds(make().fit, X, y, repeats=3) for make in (ours, peer)]
        rows.append(
            {
                "table": name,
                "rows": len(X),
                "coefficients": ours().fit(X, y).coef_.size,
                "peer's skill": theirs,
                "gain": skill(ours, X, y, kind) - theirs,
                "time": times[0] / times[1],
            }
        )
    return pd.DataFrame(rows)


def _summarize(found: pd.DataFrame) -> dict[str, str]:
    gain, time = found.gain, found.time
    return {
        "mean gain": f"{gain.mean():+.3f}",
        "median (range)": "{:+.3f} ({:+.3f} to {:+.3f})".format(
            *gain.quantile([0.5, 0, 1])
        ),
        "worse by 0.02": f"{np.sum(gain < -0.02)} of {len(gain)}",
        "time, geometric mean": f"{np.exp(np.log(time).mean()):.1f}",
        "median time (range)": "{:.1f} ({:.1f} to {:.1f})".format(
            *time.quantile([0.5, 0, 1])
        ),
    }


def shared(quick: bool) -> list[dict]:
    """Five-fold skill less the peer's, and the time of a fit in fits of the peer."""
    return [{"y": k, **_summarize(_compare("shared", k, quick))} for k in KINDS]


def held_out(quick: bool) -> list[dict]:
    """The same, on tables that took no part in the design."""
    return [{"y": k, **_summarize(_compare("held out", k, quick))} for k in KINDS]


def each_table(quick: bool) -> pd.DataFrame:
    """The shared regression tables, one by one."""
    return _compare("shared", "regression", quick)


def constants(quick: bool) -> list[dict]:
    """The shared regression tables, with other values of the constants."""
    rows = []
    for changes in VARIANTS[: quick or None]:
        with tuned(TwoPieceBVS, **changes):
            found = _compare("shared", "regression", quick)
        rows.append({"variant": describe(changes), **_summarize(found)})
    return rows


def missing(quick: bool) -> list[dict]:
    """A cause lacks a quarter of its cells, beside a null neighbour with r = 0.7."""
    rows = []
    for kind in SELECTORS:
        for at_random in (False, True):
            selected, covered = missing_cause_rates(
                kind, at_random, 1 if quick else 400
            )
            rows.append(
                {
                    "estimator": kind.__name__,
                    "missing": "by another column" if at_random else "by chance",
                    "neighbour selected": f"{selected:.1%}",
                    "95% interval covers": f"{covered:.1%}",
                }
            )
    return rows


def mixing(quick: bool) -> list[dict]:
    """Sweeps for each independent draw of a doubtful feature: the median of 5 sets."""
    rows, cases = [], [(kind, {}) for kind in SELECTORS]
    for kind, settings in [*cases, (TwoPieceBVS, {"errors": "laplace"})][
        : quick or None
    ]:
        line, factor = (
            np.median(
                [
                    autocorrelation_time(
                        kind,
                        *doubtful_feature(kind, n_levels, s, **settings),
                        **settings,
                    )
                    for s in range(1 if quick else 5)
                ]
            )
            for n_levels in (0, 50)
        )
        rows.append(
            {
                "estimator": repr(kind(**settings)),
                "a line": line,
                "50 levels": factor,
                "ratio": factor / line,
            }
        )
    return rows


if __name__ == "__main__":
    run(shared, each_table, held_out, missing, mixing, constants)
