"""A fit to Dask data that no worker could hold."""

import time

import numpy as np

from benchmarks.harness import (
    resident_mebibytes,
    run,
)
from skbvs import TwoPieceBVS


def _usage() -> tuple[float, float]:
    return time.process_time(), resident_mebibytes("VmHWM")


def out_of_core(quick: bool) -> list[dict]:
    """20 million rows by 100 columns, made lazily, on two workers of 2 GiB each."""
    import dask.array as da
    from distributed import Client, LocalCluster

    n_rows, rng = 20_000 if quick else 20_000_000, da.random.default_rng(0)
    X = rng.standard_normal((n_rows, 100), chunks=(100_000, 100))
    slopes = np.append([1, 0.01, 0.002], np.zeros(97))
    y = X @ slopes + rng.standard_normal(n_rows, chunks=100_000)
    once = TwoPieceBVS(errors="normal", spread=False, sandwich=False, random_state=0)
    twice = TwoPieceBVS(errors="normal", random_state=0)
    tasks = {
        "Dask's own `X.T @ X`": lambda: (X.T @ X).compute(),
        "`spread=False, sandwich=False`": lambda: once.fit(X, y),
        "the default": lambda: twice.fit(X, y),
    }
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="2GiB",
            host="127.0.0.1",
            scheduler_kwargs=options,
        ) as cluster,
        Client(cluster) as client,
    ):
        rows, before = [], 0.0
        for name, task in tasks.items():
            spent = sum(seconds for seconds, _ in client.run(_usage).values())
            before, start = spent + time.process_time(), time.perf_counter()
            result = task()
            usage = np.array([*client.run(_usage).values(), _usage()])
            found = (
                result.get_support(indices=True)
                if result is once or result is twice
                else ""
            )
            rows.append(
                {
                    "task": name,
                    "processor seconds": usage[:, 0].sum() - before,
                    "seconds": time.perf_counter() - start,
                    "a worker's peak MiB": round(usage[:-1, 1].max()),
                    "the client's": round(usage[-1, 1]),
                    "selected": found,
                }
            )
    return rows


if __name__ == "__main__":
    run(out_of_core)
