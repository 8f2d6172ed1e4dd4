"""Where each kernel's time goes, and how near its loops are to the machine's limits."""

import io
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.harness import HERE, run
from skbvs import (
    EPRegressor,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    TwoPieceBVS,
)
from skbvs.datasets import make_graph_data, make_twopiece_regression

FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off"]
# The first pattern that matches a sample's library and symbol names its part.
PARTS = {
    "row loops": r" skbvs_",
    "other kernel code": r" __pyx_f\w*5skbvs",
    "BLAS": r"openblas",
    "exp and log": r"^libm\.|FLOAT_(exp|log)",
    "NumPy": r"^_multiarray",
    "Python": r"^(lib)?python",
    "rest": r"",
}


def loops(quick: bool) -> list[dict]:
    """Each row loop's rate as a part of the limit: in the cache, and from memory."""
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "loops")
        build = [
            "cc",
            *FLAGS,
            "-I",
            HERE.parent,
            HERE / "kernels/loops.c",
            "-o",
            program,
            "-lm",
        ]
        subprocess.check_call(build)
        cached, large = (
            pd.read_csv(
                io.BytesIO(subprocess.check_output([program, str(n_rows)])),
                names=["operations", "bytes", "rate"],
            )
            for n_rows in (512, 2**12 if quick else 2**24)
        )
    operations = cached.operations * cached.rate / 1e9
    traffic = large.bytes * large.rate / 1e9
    return [
        {
            "loop": f"`{name}`",
            "Gflop/s in the cache": operations[name],
            "of the limit": f"{operations[name] / operations.arithmetic:.0%}",
            "GB/s from memory": traffic[name],
            "of `memcmp`": f"{traffic[name] / traffic.memory:.0%}",
        }
        for name in cached.index[2:]
    ]


def _sample(fit: Callable[[], object], duration: float) -> list[list[str]]:
    """The percentage, library and symbol of each function, as Linux's perf sees it."""
    fit()
    with tempfile.TemporaryDirectory() as folder:
        record = ["perf", "record", "-q", "-o", "perf.data", "-p", str(os.getpid())]
        with subprocess.Popen(record, cwd=folder) as perf:
            time.sleep(0.5)
            end = time.perf_counter() + duration
            while time.perf_counter() < end:
                fit()
            perf.send_signal(signal.SIGINT)
        report = ["perf", "report", "-q", "--stdio", "--sort=dso,symbol"]
        lines = subprocess.check_output(report, cwd=folder, text=True).splitlines()
    return [re.sub(r"\[.\]|%", "", line).split()[:3] for line in lines if "%" in line]


def profile(quick: bool) -> list[dict]:
    """The percentage of a fit's time in each part, and in its busiest function."""
    if quick or not shutil.which("perf"):
        return [{"skipped": "It needs Linux's perf, and is not run by --quick."}]
    small, tall = (make_twopiece_regression(n, 50, random_state=0) for n in (100, 5000))
    few = make_twopiece_regression(100, 6, random_state=0)
    graph = make_graph_data(300, 200, graph="random", random_state=0)[:1]
    cases = {
        "default, n = 100": (TwoPieceBVS(), small),
        "default, n = 5,000": (TwoPieceBVS(), tall),
        "two-piece sampler, n = 100": (TwoPieceBVS(prior="imom"), small),
        "two-piece sampler, n = 5,000": (TwoPieceBVS(prior="imom"), tall),
        "enumeration": (TwoPieceBVS(search="enumerate"), few),
        "quantile sampler": (SpikeSlabQuantileRegressor(), tall),
        "graph, joint": (QuantileGraphicalModel(), graph),
        "graph, vb": (QuantileGraphicalModel(method="vb"), graph),
        "graph, mean_field": (QuantileGraphicalModel(method="mean_field"), small[:1]),
        "EPRegressor, n = 100": (EPRegressor(), few),
        "EPRegressor, n = 5,000": (EPRegressor(), tall),
    }
    rows = []
    for name, (model, data) in cases.items():
        samples = _sample(partial(model.set_params(random_state=0).fit, *data), 2)
        shares = Counter()
        for share, *place in samples:
            part = next(k for k, v in PARTS.items() if re.search(v, " ".join(place)))
            shares[part] += float(share)
        share, _, symbol = samples[0]
        symbol = re.sub(r"^__pyx_f.*_\d+_?|\..*", "", symbol)
        rows.append({"fit": name} | {part: round(shares[part]) for part in PARTS})
        rows[-1]["busiest"] = f"`{symbol}`, {float(share):.0f}"
    return rows


if __name__ == "__main__":
    run(loops, profile)
