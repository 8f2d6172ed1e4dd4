"""This checkout beside another built one, whose folder is named in $SKBVS_BASELINE."""

import os
import time

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from benchmarks.harness import HERE, read_regression, run

CASES = [
    ("dld", {"prior": "mom"}),
    ("tgfb_172", {"prior": "mom"}),
    ("skewed_100", {"prior": "mom"}),
    ("skewed_500", {"prior": "mom"}),
    ("skewed_tall", {"prior": "mom"}),
    ("skewed_100", {"prior": "imom"}),
    ("skewed_100", {"prior": "zellner"}),
    ("skewed_6", {"prior": "mom", "search": "enumerate"}),
]


def _fit(X: np.ndarray, y: np.ndarray, settings: dict) -> tuple[float, int, np.ndarray]:
    from skbvs import TwoPieceBVS  # Each process has its own.

    model = TwoPieceBVS(**settings)
    with threadpool_limits(1):
        start = time.process_time()
        model.fit(X, y)
        return time.process_time() - start, model.n_iter_, model.coef_


def _process(folder: str) -> ProcessPoolExecutor:
    prefer = f"import sys; sys.path.insert(0, {folder!r})"
    return ProcessPoolExecutor(1, initializer=exec, initargs=(prefer, {}))


def speed(quick: bool) -> list[dict]:
    """The time of a sweep as a multiple of the baseline's: medians of 20 pairs."""
    here, rows = str(HERE.parent), []
    baseline = os.environ.get("SKBVS_BASELINE", here)
    with _process(here) as ours, _process(baseline) as theirs:
        for name, settings in CASES[: 1 if quick else None]:
            data, ratios, same = read_regression(name), [], []
            for seed in range(1 if quick else 20):
                task = _fit, *data, settings | {"random_state": seed}
                new, old = (pool.submit(*task).result() for pool in (ours, theirs))
                ratios.append(new[0] / new[1] / (old[0] / old[1]))
                same.append(np.allclose(new[2], old[2], rtol=1e-6, atol=1e-9))
            rows.append(
                {
                    "data": name,
                    "settings": ", ".join(settings.values()),
                    "ratio": np.median(ratios),
                    "share of fits with the same coef_": np.mean(same),
                }
            )
    return rows


if __name__ == "__main__":
    run(speed)
