"""The limit on BLAS's threads, whether it belongs to the process or to each thread."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from threadpoolctl import ThreadpoolController

from skbvs._kernels import blas
from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.workers import workers


class Library:
    """A limit as threadpoolctl shows it, kept in a thread-local or a shared place."""

    def __init__(self, place):
        self._place = place

    @property
    def num_threads(self):
        return getattr(self._place, "limit", 8)

    def set_num_threads(self, limit):
        self._place.limit = limit


@pytest.fixture
def limits(monkeypatch):
    """Reads a limit for each thread, as MKL has, and one for the process."""
    libraries = [Library(threading.local()), Library(SimpleNamespace())]
    controller = SimpleNamespace(lib_controllers=libraries, limit=nullcontext)
    monkeypatch.setattr(blas, "_blas", lambda: controller)
    return lambda *_: [library.num_threads for library in libraries]


def test_every_task_is_limited(limits):
    with workers(None, 2) as pool:
        assert list(pool.map(limits, [()] * 6)) == [[1, 1]] * 6
    assert limits() == [8, 8]


def test_overlapping_fits_each_restore_their_own_limit(limits):
    own = blas._blas().lib_controllers[0]
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as last:

        def seen():
            return [thread.submit(limits).result() for thread in (first, last)]

        last.submit(own.set_num_threads, 3).result()
        first.submit(serial_blas.__enter__).result()
        last.submit(serial_blas.__enter__).result()
        both = seen()
        first.submit(serial_blas.__exit__).result()
        one = seen()
        last.submit(serial_blas.__exit__).result()
        assert both == [[1, 1], [1, 1]]
        assert one == [[8, 1], [1, 1]]
        assert seen() == [[8, 8], [3, 8]]


def test_only_the_outermost_block_restores(limits):
    with serial_blas:
        with serial_blas:
            assert limits() == [1, 1]
        assert limits() == [1, 1]
    assert limits() == [8, 8]


def test_a_real_limit_for_each_thread(monkeypatch):
    """scikit-learn's OpenMP is the runtime through which such an OpenBLAS is held."""
    openmp = ThreadpoolController().select(prefix=["libgomp", "libomp", "libiomp"])
    if not openmp.lib_controllers:
        pytest.skip("No OpenMP runtime with a limit for each thread is loaded.")
    monkeypatch.setattr(blas, "_blas", lambda: openmp)

    def limits():
        return {library.num_threads for library in openmp.lib_controllers}

    def fit_in_another_thread():
        with openmp.limit(limits=5):
            with serial_blas:
                during = limits()
            return during, limits()

    with openmp.limit(limits=3), ThreadPoolExecutor(1) as thread:
        with serial_blas:
            assert thread.submit(fit_in_another_thread).result() == ({1}, {5})
            assert limits() == {1}
        assert limits() == {3}
