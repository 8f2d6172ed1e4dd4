import gc
import subprocess
import sys
import tracemalloc
import warnings

import pytest

from skbvs import EPRegressor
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

    benchmarks/robustness.py follows the whole process through 1,000 fits.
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
