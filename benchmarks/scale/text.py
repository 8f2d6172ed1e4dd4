"""LogisticBVS on sparse counts of words."""

import resource
from typing import Any
from unittest import mock

import numpy as np
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import log_loss

from benchmarks.harness import describe, peak_mebibytes, run, seconds, tuned
from benchmarks.scale.cases import text
from skbvs import LogisticBVS
from skbvs._data import sparse_table

CAP = 3 * 2**30  # bytes


def _measure(model: Any, n_rows: int, n_words: int) -> dict[str, Any]:
    X, y, causes = text(np.random.default_rng(100), n_rows + 3000, n_words)
    row = {"seconds": seconds(model.fit, X[:n_rows], y[:n_rows])}
    row["log loss"] = log_loss(y[n_rows:], model.predict_proba(X[n_rows:]))
    is_ours = isinstance(model, LogisticBVS)
    kept = model.get_support() if is_ours else model.coef_[0] != 0
    row["causes"], row["false"] = kept[causes].sum(), kept.sum() - kept[causes].sum()
    return row | {"converged": model.converged_ if is_ours else ""}


def _capped(n_rows: int, n_words: int) -> dict[str, Any]:
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    return _measure(LogisticBVS(random_state=0), n_rows, n_words)


def large(quick: bool) -> list[dict]:
    """With 60 causes, and 3 GiB of address space, beside an L1 LogisticRegressionCV."""
    shape = (200, 100) if quick else (30_000, 60_000)
    ours, memory = peak_mebibytes(_capped, *shape)
    peer = LogisticRegressionCV(l1_ratios=[1], solver="liblinear", random_state=0)
    theirs, their_memory = peak_mebibytes(_measure, peer, *shape)
    return [
        {"method": "LogisticBVS", **ours, "peak MiB": round(memory)},
        {"method": "LogisticRegressionCV", **theirs, "peak MiB": round(their_memory)},
    ]


def rare_share(quick: bool) -> list[dict]:
    """On 5,000 rows and 10,000 words, with at most 80 sweeps."""
    rows, shape = [], (200, 100) if quick else (5000, 10_000)
    for share in [0.01] if quick else [0.01, 0, 0.001, 0.1]:
        with tuned(LogisticBVS, rare_share=share):
            model = LogisticBVS(max_iter=80, random_state=0)
            row = {"constant": describe({"rare_share": share})} | _measure(
                model, *shape
            )
        row["converged"] = model.inclusion_std_errors_.max()
        rows.append(
            {k.replace("converged", "largest error"): v for k, v in row.items()}
        )
    return rows


def small(quick: bool) -> list[dict]:
    """The time of 16 sweeps when X is kept sparse, over that when it is made dense."""
    rows = []
    for shape in [(200, 100)] if quick else [(1000, 100), (6000, 300), (20_000, 1000)]:
        X, y, _ = text(np.random.default_rng(100), *shape, length=10)
        times = []
        for cells in (0, np.inf):
            with mock.patch.object(sparse_table, "SMALL", cells):
                model = LogisticBVS(max_iter=16, max_features=100, random_state=0)
                times.append(seconds(model.fit, X, y))
        rows.append({"cells": shape[0] * shape[1], "ratio": times[0] / times[1]})
    return rows


if __name__ == "__main__":
    run(large, rare_share, small)
