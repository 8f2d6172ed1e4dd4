"""Whether the Monte Carlo errors that a default fit reports are true."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import median_and_range, ordinary_sets, raw_tables, run, tuned
from benchmarks.terms.cases import FOLDERS
from skbvs import TwoPieceBVS
from skbvs.selection._tuning import RunLength

# The shortest runs that can be judged: those of a fit that stops on `tol` alone.
NO_MINIMUM = dict.fromkeys(["ample_nonlocal", "ample_collapsed"], RunLength(0, 0))


def _errors(X: Any, y: Any, n_seeds: int, factor: int, curves: bool) -> dict:
    def fit(seed: int, **effort: float) -> TwoPieceBVS:
        return TwoPieceBVS(curves=curves, random_state=seed, **effort).fit(X, y)

    fits = {}
    for label, changes in [("", {}), (", with no ample minimum", NO_MINIMUM)]:
        with tuned(TwoPieceBVS, **changes):
            fits[label] = [fit(seed) for seed in range(n_seeds)]
    n_sweeps = factor * int(np.median([model.n_iter_ for model in fits[""]]))
    exact = fit(n_seeds, max_iter=n_sweeps, tol=1e-9).inclusion_probabilities_
    doubtful = (exact > 0.05) & (exact < 0.95)

    row = {"doubtful probabilities": n_seeds * doubtful.sum()}
    for label, models in fits.items():
        gaps = np.abs([model.inclusion_probabilities_ - exact for model in models])
        errors = np.array([model.inclusion_std_errors_ for model in models])
        row[f"beyond 3 errors{label}"] = np.sum((gaps > 3 * errors) & doubtful)
        row.setdefault("largest gap", gaps.max())
    return row


def _table(sets: dict, quick: bool, factor: int, curves: bool) -> pd.DataFrame:
    names = sorted(sets, key=lambda name: sets[name][0].size)[:1] if quick else sets
    effort = (2, 2) if quick else (10, factor)
    table = pd.DataFrame({n: _errors(*sets[n], *effort, curves) for n in names}).T
    table.loc["all"] = table.sum().where(table.columns != "largest gap", table.max())
    counts = table.columns.drop("largest gap")
    return table.astype(dict.fromkeys(counts, int)).reset_index(names="data")


def standard_errors(quick: bool) -> pd.DataFrame:
    """Default fits with 10 seeds, against one run that is 100 times as long."""
    return _table(ordinary_sets(), quick, 100, False)


def seeds(quick: bool) -> list[dict]:
    """Doubtful probabilities' deviation over ten seeds, over the reported error."""
    ratios, largest = [], []
    for X, y in list(ordinary_sets().values())[: quick or None]:
        fits = [
            TwoPieceBVS(random_state=s).fit(X, y) for s in range(2 if quick else 10)
        ]
        found = np.array([model.inclusion_probabilities_ for model in fits])
        errors = np.array([model.inclusion_std_errors_ for model in fits])
        if (doubtful := np.abs(found.mean(axis=0) - 0.5) < 0.45).any():
            variances = found.var(axis=0, ddof=1)[doubtful]
            ratios.append(np.sqrt(variances.mean() / np.mean(errors[:, doubtful] ** 2)))
            largest.append(np.sqrt(variances.max()))
    return [
        {
            "ratio": median_and_range(ratios),
            "largest deviation": median_and_range(largest),
        }
    ]


def with_curves(quick: bool) -> pd.DataFrame:
    """Likewise on raw tables with `curves=True`, against one 30 times as long."""
    return _table(raw_tables(FOLDERS["shared"] / "regression"), quick, 30, True)


if __name__ == "__main__":
    run(standard_errors, seeds, with_curves)
