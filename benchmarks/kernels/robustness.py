"""How the estimators behave in a long-lived process."""

import _thread
import gc
import signal
import threading
import time
import warnings

from benchmarks.harness import resident_mebibytes, run
from skbvs import (
    EPRegressor,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    TwoPieceBVS,
)
from skbvs.datasets import make_twopiece_regression


def _latency(model, X, y, delay: float) -> float:
    """Until the fit has raised, and every thread of it has ended."""
    threads = set(threading.enumerate())
    due = time.perf_counter() + delay
    threading.Timer(delay, _thread.interrupt_main).start()
    try:
        model.fit(X, y)
    except KeyboardInterrupt:
        for thread in set(threading.enumerate()) - threads:
            thread.join()
        return time.perf_counter() - due
    raise RuntimeError(f"{model} finished before it could be interrupted.")


def interrupts(quick: bool) -> list[dict]:
    """The longest wait after Ctrl-C, pressed 0.3, 1 and 2 seconds into a fit."""
    # A process that a script starts in the background would ignore it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    cases = [
        (TwoPieceBVS(prior="imom"), (500_000, 50)),
        (TwoPieceBVS(prior="imom", tol=1e-9, n_jobs=2), (500, 50_000)),
        (TwoPieceBVS(search="enumerate", n_jobs=2), (5000, 20)),
        (SpikeSlabQuantileRegressor(n_jobs=2), (100_000, 50)),
        (QuantileGraphicalModel(n_jobs=2), (500, 5000)),
        (QuantileGraphicalModel(method="mean_field"), (1000, 1000)),
        (EPRegressor(), (100_000, 50)),
    ]
    rows = []
    for model, shape in cases[2:3] if quick else cases:
        X, y = make_twopiece_regression(*shape, random_state=0)
        wait = max(_latency(model, X, y, delay) for delay in (0.3, 1, 2))
        rows.append({"estimator": f"`{model}`", "shape": shape, "seconds": wait})
    return rows


def leaks(quick: bool) -> list[dict]:
    """The growth of the process over 1,000 short fits, after 50 to warm up."""
    X, y = make_twopiece_regression(60, 3, errors="laplace", random_state=0)
    rows = []
    for model, features in [
        (TwoPieceBVS(prior="imom", max_iter=20), X),
        (SpikeSlabQuantileRegressor(max_iter=20), X),
        (QuantileGraphicalModel(), X),
        (EPRegressor(), X[:, :1]),
    ]:
        sizes = []
        for n_fits in (1, 2) if quick else (50, 1000):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                for _ in range(n_fits):
                    model.fit(features, y)
            gc.collect()
            sizes.append(resident_mebibytes("VmRSS"))
        rows.append({"estimator": type(model).__name__, "MiB": sizes[1] - sizes[0]})
    return rows


if __name__ == "__main__":
    run(interrupts, leaks)
