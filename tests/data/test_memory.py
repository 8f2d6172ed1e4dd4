import gc
import re
import subprocess
import sys
import tracemalloc
import warnings

import pytest

from skbvs import EPRegressor
from skbvs._data import memory
from tests.estimators import ESTIMATORS, each, fit, simulate

FAILED_ALLOCATION = """
import resource, sys
from pathlib import Path
import skbvs
from tests.estimators import fit, simulate

kind = getattr(skbvs, sys.argv[1])
X, y = simulate(2_000_000, 5)
fit(kind, X[:100], y[:100])
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + int(2.7 * X.nbytes), -1))
try:
    fit(kind, X, y)
except MemoryError:
    print("refused")
# Only here has the traceback let go of the failed fit's arrays.
fit(kind, X[:100], y[:100])
print("recovered")
"""
LIMITED = """
import resource
from pathlib import Path
from scipy import sparse
import skbvs

used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, -1))
skbvs.EPRegressor().fit(sparse.eye(15_000, format="csr"), range(15_000))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
@each(ESTIMATORS)
@pytest.mark.slow
def test_a_failed_allocation_is_a_memory_error(kind, request):
    command = [sys.executable, "-c", FAILED_ALLOCATION, kind.__name__]
    output = subprocess.check_output(command, cwd=request.config.rootpath, text=True)
    assert output == "refused\nrecovered\n"


@each(ESTIMATORS)
@pytest.mark.slow
def test_fits_leave_nothing_behind(kind):
    """Kernels allocate through NumPy alone, so tracemalloc sees all that they hold.

    benchmarks/kernels/robustness.py follows the whole process through 1,000 fits.
    """
    X, y = simulate(2000, 3)
    settings = {} if kind is EPRegressor else {"max_iter": 10}

    def held_after(n_fits):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for _ in range(n_fits):
                fit(kind, X, y, **settings)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    before, after = held_after(2), held_after(8)
    tracemalloc.stop()
    assert after - before < 8 * y.nbytes / 2


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
@pytest.mark.slow
def test_a_limit_on_the_address_space_is_heeded(request):
    command = [sys.executable, "-c", LIMITED]
    result = subprocess.run(
        command, cwd=request.config.rootpath, capture_output=True, text=True
    )
    assert re.search(r"needs 3.\d+ GiB.*ulimit -v leaves (0.9|1.0)", result.stderr)


@pytest.mark.skipif(sys.platform == "win32", reason="has no control groups")
@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": 2**30}),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 2**30}),
        ("3:cpu:/a\n2:memory:/docker/b", {"memory/memory.limit_in_bytes": 2**30}),
    ],
)
def test_a_containers_limit_is_heeded(groups, files, tmp_path, monkeypatch):
    files = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, value in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    memory.require_memory(2**27, "This", "")
    with pytest.raises(ValueError, match=r"container or job is allowed 1\.00 GiB"):
        memory.require_memory(2**27 + 1, "This", "")
