"""Fits within a program that uses `multiprocessing` itself."""

import multiprocessing
import threading
import warnings

import pytest
from joblib import parallel_config

from skbvs import QuantileGraphicalModel
from skbvs._mcmc.workers import workers
from tests.estimators import ESTIMATORS, fit, simulate

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def daemon():
    """A new process, in which no other test has made a progress bar."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        yield pool


def start_methods_after_fits():
    X, y = simulate(40, 2)

    def after(kind, **settings):
        fit(kind, X, y, **settings)
        return multiprocessing.get_start_method(allow_none=True)

    multiprocessing.set_start_method(None, force=True)
    found = {after(kind) for kind in ESTIMATORS}
    found.add(after(QuantileGraphicalModel, verbose=True))
    found.add(after(QuantileGraphicalModel, n_jobs=2))
    multiprocessing.set_start_method("spawn", force=True)
    return found, after(QuantileGraphicalModel, n_jobs=2)


def test_a_fit_leaves_the_start_method_to_the_program(daemon):
    assert daemon.apply(start_methods_after_fits) == ({None}, "spawn")


def meet(barrier):
    barrier.wait(30)
    return threading.get_ident()


def threads_at_once(n_jobs, expected):
    with workers(threading.Barrier(expected), n_jobs) as pool:
        return len(set(pool.map(meet, [()] * 4 * expected)))


def threads_by_backend():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = [threads_at_once(2, 2)]
        for backend in ("loky", "multiprocessing"):
            with parallel_config(backend):
                found.append(threads_at_once(2, 2))
    return multiprocessing.current_process().daemon, found


def test_a_daemonic_process_runs_threads(daemon):
    assert daemon.apply(threads_by_backend) == (True, [2, 2, 2])
