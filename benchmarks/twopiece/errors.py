"""Whether the Monte Carlo errors that a default fit reports are true."""

from contextlib import nullcontext
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.harness import ordinary_sets, run
from skbvs import TwoPieceBVS

# The shortest runs that can be judged: those of a fit that stops on `tol` alone.
NO_MINIMUM = {"_AMPLE_WITH_BARRIER": (0, 0), "_AMPLE_COLLAPSED": (0, 0)}


def _errors(X: np.ndarray, y: np.ndarray, n_seeds: int, factor: int) -> dict:
    fits = {}
    for label, constants in [("", {}), (", with no ample minimum", NO_MINIMUM)]:
        module = "skbvs.selection.sampler._mcmc"
        with mock.patch.multiple(module, **constants) if constants else nullcontext():
            fits[label] = [
                TwoPieceBVS(random_state=s).fit(X, y) for s in range(n_seeds)
            ]
    n_sweeps = factor * int(np.median([fit.n_iter_ for fit in fits[""]]))
    long = TwoPieceBVS(max_iter=n_sweeps, tol=1e-9, random_state=n_seeds).fit(X, y)
    exact = long.inclusion_probabilities_
    doubtful = (exact > 0.05) & (exact < 0.95)

    row = {"doubtful probabilities": n_seeds * doubtful.sum()}
    for label, models in fits.items():
        gaps = np.abs([fit.inclusion_probabilities_ - exact for fit in models])
        errors = np.array([fit.inclusion_std_errors_ for fit in models])
        row[f"beyond 3 errors{label}"] = np.sum((gaps > 3 * errors) & doubtful)
        row.setdefault("largest gap", gaps.max())
    return row


def standard_errors(quick: bool) -> pd.DataFrame:
    """Default fits with 10 seeds, against one run that is 100 times as long."""
    sets = list(ordinary_sets().items())[: 1 if quick else None]
    effort = (2, 2) if quick else (10, 100)
    table = pd.DataFrame({name: _errors(*data, *effort) for name, data in sets}).T
    table.loc["all"] = table.sum().where(table.columns != "largest gap", table.max())
    counts = table.columns.drop("largest gap")
    return table.astype(dict.fromkeys(counts, int)).reset_index(names="data")


if __name__ == "__main__":
    run(standard_errors)
