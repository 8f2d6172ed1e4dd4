"""What the benchmark scripts share: options, data, timing, and R."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from joblib.externals.loky import ProcessPoolExecutor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from skbvs import DataWarning

HERE = Path(__file__).parent
SHARED = Path(os.environ.get("SKBVS_SHARED", HERE.parents[1] / "shared"))
HELD_OUT = Path(os.environ.get("SKBVS_HELD_OUT", SHARED / "held_out"))


def run(*tables: Callable[[bool], Any]) -> None:
    """Print the tables named on the command line, or all, on one thread each."""
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of: {', '.join(by_name)}")
    parser.add_argument("--quick", action="store_true", help="check that it runs")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(by_name):
        parser.error(f"no such table: {', '.join(unknown)}")
    for name in options.tables or by_name:
        print(f"\n## {name}\n\n{by_name[name].__doc__}\n", flush=True)
        try:
            with threadpool_limits(1), warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                warnings.simplefilter("ignore", DataWarning)
                print(markdown(by_name[name](options.quick)), flush=True)
        except FileNotFoundError as missing:
            print(f"Skipped: {missing.filename} is absent. Set SKBVS_SHARED.")


def tuned(kind: Any, **changes: Any) -> AbstractContextManager:
    """Within it, the class of selectors has those values in its `Tuning`."""
    return mock.patch.object(kind, "_tuning", kind._tuning._replace(**changes))


def describe(changes: dict[str, Any]) -> str:
    return ", ".join(f"`{k}` = {value}" for k, value in changes.items()) or "as built"


def markdown(rows: Any) -> str:
    table = pd.DataFrame(rows)
    cells = table.map(lambda x: f"{x:.3g}" if isinstance(x, float) else str(x))
    lines = [table.columns, ["---"] * table.shape[1], *cells.to_numpy()]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def mean_and_error(values: Any, digits: int = 2) -> str:
    """A mean with its Monte Carlo standard error."""
    values = np.asarray(values, dtype=float)
    error = values.std() / np.sqrt(max(len(values) - 1, 1))
    return f"{values.mean():.{digits}f} ± {error:.{digits}f}"


def median_and_range(values: Any) -> str:
    return "{:.2g} ({:.2g} to {:.2g})".format(*np.quantile(values, [0.5, 0, 1]))


def beside(values: Any, published: float, digits: int = 2) -> str:
    """A mean and its error, then the paper's figure.

    A star marks a gap beyond rounding and three errors of the difference, taking the
    paper's to be that of 100 such values.
    """
    values = np.asarray(values, dtype=float)
    error = values.std() * np.sqrt(1 / len(values) + 1 / 100)
    gap = abs(values.mean() - published) - 10.0**-digits / 2
    star = "\\*" if gap > 3 * max(error, 10.0**-digits / 2) else ""
    return f"{mean_and_error(values, digits)} ({published:.{digits}f}){star}"


def read_table(name: str) -> pd.DataFrame:
    return pd.read_csv(SHARED / name)


def read_regression(name: str) -> tuple[pd.DataFrame, pd.Series]:
    table = read_table(f"data/{name}.csv")
    return table.iloc[:, 1:], table.iloc[:, 0]


def raw_tables(folder: Path) -> dict[str, tuple[pd.DataFrame, pd.Series]]:
    """From a CSV file for each, whose first column is y."""
    files = sorted(path for path in folder.iterdir() if path.is_file())
    tables = {path.name.split(".")[0]: pd.read_csv(path) for path in files}
    return {name: (t.iloc[:, 1:], t.iloc[:, 0]) for name, t in tables.items()}


def ordinary_sets(
    folder: Path = SHARED / "data/regression",
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Tables of numbers, as arrays."""
    return {
        name: (X.to_numpy(float), y.to_numpy(float))
        for name, (X, y) in raw_tables(folder).items()
    }


def seconds(function: Callable[..., Any], *arguments: Any, repeats: int = 1) -> float:
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def lasso_seconds(X: Any, y: Any, repeats: int = 3) -> float:
    return seconds(LassoCV().fit, scale(X), y, repeats=repeats)


def peak_mebibytes(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """A call's result, and the peak memory of the new process that made it."""
    with ProcessPoolExecutor(1) as process:
        return process.submit(_measured, function, *arguments).result()


def _measured(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    warnings.simplefilter("ignore", DataWarning)
    with threadpool_limits(1):
        result = function(*arguments)
    # Unlike getrusage, this leaves out what the parent process once held.
    return result, resident_mebibytes("VmHWM")


def resident_mebibytes(field: str) -> float:
    """Linux only."""
    status = Path("/proc/self/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) / 1024


def has_r_package(name: str) -> bool:
    if not shutil.which("Rscript"):
        return False
    command = ["Rscript", "-e", f"library({name})"]
    return not subprocess.run(command, capture_output=True, check=False).returncode


def run_r(
    script: str, data: Any, *arguments: str, timeout: float | None = None
) -> np.ndarray:
    """Give the data to an R script, on one thread, and read the numbers it prints."""
    serial = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        pd.DataFrame(data).to_csv(path, index=False)
        output = subprocess.check_output(
            ["Rscript", HERE / "r" / script, path, *arguments],
            env=serial,
            text=True,
            timeout=timeout,
        )
    return np.array(output.split(), dtype=float)


def run_huge(
    sets: list[Any],
    criterion: str,
    collect: bool = False,
    method: str = "mb",
    marginals: str = "rank",
) -> tuple[np.ndarray, np.ndarray]:
    """The seconds that R's huge takes on each data set, and the graphs it finds."""
    options = criterion, str(len(sets)), "yes" if collect else "no", method, marginals
    output = run_r("huge.R", np.vstack(sets), *options).reshape(len(sets), -1)
    n_nodes = sets[0].shape[1]
    return output[:, 0], output[:, 1:].reshape(-1, n_nodes, n_nodes) > 0
