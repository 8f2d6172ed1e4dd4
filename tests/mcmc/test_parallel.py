import _thread
import copy
import copyreg
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_info, threadpool_limits

from skbvs import (
    EPRegressor,
    QuantileGraphicalModel,
    SpikeSlabQuantileRegressor,
    TwoPieceBVS,
)
from skbvs._kernels.blas import serial_blas
from skbvs._mcmc.workers import Workers, workers
from tests.estimators import (
    ESTIMATORS,
    OUTCOMES,
    PARALLEL,
    each,
    evidence,
    fit,
    predict,
    response,
    simulate,
)
from tests.mcmc.test_processes import threads_at_once

X, Y = simulate(100, 150)


def result(kind, X=X, y=Y, **settings):
    model = fit(kind, X, y, **settings)
    return np.append(evidence(model), predict(model, X, y))


def blas_threads(*_):
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


@pytest.mark.slow
@each(PARALLEL + OUTCOMES)
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_jobs_and_backends_change_nothing(kind, backend):
    with parallel_config(backend=backend):
        parallel = result(kind, n_jobs=2)
    assert_array_equal(parallel, result(kind))


@pytest.mark.slow
def test_the_graphs_sampler_gives_the_same_in_processes():
    settings = {"X": X[:, :2], "method": "mcmc", "tol": 0.05}
    with parallel_config(backend="loky"):
        parallel = result(QuantileGraphicalModel, n_jobs=2, **settings)
    assert_array_equal(parallel, result(QuantileGraphicalModel, **settings))


@pytest.mark.slow
def test_a_graph_with_latent_values_gives_the_same_in_processes():
    # The chains' scores are large enough for joblib to map them, read-only.
    features, y = simulate(12_000, 12)
    features += np.random.default_rng(1).normal(size=(len(y), 1))
    features[::9, 0] = np.nan
    settings = {"X": features, "y": y, "n_factors": 1, "max_iter": 80, "tol": 1}
    with parallel_config(backend="loky"):
        parallel = fit(QuantileGraphicalModel, n_jobs=2, **settings)
    serial = fit(QuantileGraphicalModel, **settings)
    assert_array_equal(parallel.edge_probabilities_, serial.edge_probabilities_)


def test_enumeration_in_parallel_changes_nothing():
    settings = {"X": X[:, :9], "search": "enumerate", "errors": "normal"}
    serial = result(TwoPieceBVS, **settings)
    assert_array_equal(result(TwoPieceBVS, n_jobs=2, **settings), serial)


@pytest.fixture
def task_threads(monkeypatch):
    """The threads in which the tasks of a fit have run, if not in other processes."""
    threads, original = set(), Workers.map

    def recording_map(self, function, tasks):
        def record(*arguments):
            threads.add(threading.current_thread())
            return function(*arguments)

        return original(self, record, tasks)

    monkeypatch.setattr(Workers, "map", recording_map)
    return threads


@each(PARALLEL + OUTCOMES)
def test_a_fit_takes_n_jobs_from_parallel_config(kind, task_threads):
    with parallel_config(n_jobs=2):
        serial = result(kind, X[:, :3], n_jobs=1, tol=0.05)
        assert task_threads == {threading.current_thread()}
        task_threads.clear()
        assert_array_equal(result(kind, X[:, :3], tol=0.05), serial)
    assert task_threads
    assert threading.current_thread() not in task_threads


@pytest.mark.parametrize(
    "config",
    [{}, {"prefer": "threads"}, {"require": "sharedmem"}, {"backend": "threading"}],
)
def test_parallel_config_gives_the_number_unless_n_jobs_does(config):
    with parallel_config(n_jobs=3, **config):
        assert threads_at_once(None, 3) == 3
        assert threads_at_once(2, 2) == 2
    with parallel_config(**config):
        assert threads_at_once(None, 1) == 1


def generator_in_state(state):
    generator = np.random.default_rng()
    generator.bit_generator.state = state
    return generator


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (TwoPieceBVS, {}),
        (TwoPieceBVS, {"search": "enumerate", "errors": "laplace"}),
        (SpikeSlabQuantileRegressor, {}),
        *[(kind, {}) for kind in OUTCOMES],
        (QuantileGraphicalModel, {"method": "mcmc"}),
    ],
)
def test_tasks_need_only_the_state_of_a_generator(kind, settings, monkeypatch):
    """That is all of it that NumPy 1.26 sends to another process."""
    expected, original = result(kind, X[:, :3], tol=0.05, **settings), Workers.map
    monkeypatch.setitem(
        copyreg.dispatch_table,
        np.random.Generator,
        lambda generator: (generator_in_state, (generator.bit_generator.state,)),
    )
    monkeypatch.setattr(
        Workers,
        "map",
        lambda self, function, tasks: original(
            self, function, map(copy.deepcopy, tasks)
        ),
    )
    assert_array_equal(result(kind, X[:, :3], tol=0.05, **settings), expected)


@pytest.fixture
def two_blas_threads():
    """Set from a thread that ends: a living one would keep the others from a change."""
    with ThreadPoolExecutor(1) as thread:
        limit = thread.submit(threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as thread:
        thread.submit(limit.restore_original_limits).result()


@pytest.mark.slow
@each(ESTIMATORS)
def test_fits_from_several_threads(kind, two_blas_threads):
    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda _: result(kind, X[:, :5]), range(4)))
        assert blas_threads() == {2}
    assert_array_equal(results, [result(kind, X[:, :5])] * 4)


@pytest.mark.slow
def test_the_last_fit_to_end_frees_blas(two_blas_threads):
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as last:
        first.submit(serial_blas.__enter__).result()
        last.submit(serial_blas.__enter__).result()
        first.submit(serial_blas.__exit__).result()
        during = blas_threads()
        last.submit(serial_blas.__exit__).result()
        assert (during, blas_threads()) == ({1}, {2})
        with threadpool_limits(1):
            assert blas_threads() == {1}


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_tasks_run_on_one_blas_thread(backend):
    with threadpool_limits(2), parallel_config(backend), workers(None, 2) as pool:
        assert list(pool.map(blas_threads, [(), ()])) == [{1}, {1}]


@pytest.mark.slow
@each(PARALLEL + OUTCOMES)
def test_jobs_within_a_parallel_grid_search(kind):
    scores = [
        GridSearchCV(
            kind(n_jobs=n_jobs, random_state=0),
            {"prior_inclusion": [0.1, 0.5]},
            cv=2,
            n_jobs=n_jobs,
        )
        .fit(X[:, :5], response(kind, Y))
        .cv_results_["mean_test_score"]
        for n_jobs in (1, 2)
    ]
    assert_array_equal(*scores)


@each(ESTIMATORS)
def test_a_progress_bar_only_when_asked(kind, capsys):
    fit(kind, X[:, :5], Y)
    assert capsys.readouterr() == ("", "")
    fit(kind, X[:, :5], Y, verbose=True)
    assert "/s" in capsys.readouterr().err


ENDLESS = {"tol": 1e-300, "max_iter": 10**9}


@pytest.fixture
def ctrl_c():
    """A process that a script starts in the background would ignore it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield _thread.interrupt_main
    signal.signal(signal.SIGINT, previous)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "shape", "settings"),
    [
        (TwoPieceBVS, (5000, 200), ENDLESS),
        (TwoPieceBVS, (5000, 200), {**ENDLESS, "n_jobs": 2}),
        (TwoPieceBVS, (5000, 21), {"search": "enumerate"}),
        (SpikeSlabQuantileRegressor, (5000, 200), {**ENDLESS, "n_jobs": 2}),
        (
            QuantileGraphicalModel,
            (300, 300),
            {**ENDLESS, "method": "mcmc", "n_jobs": 2},
        ),
        (QuantileGraphicalModel, (600, 600), {"method": "mean_field"}),
        (QuantileGraphicalModel, (300, 60), {**ENDLESS, "n_jobs": 2}),
        (EPRegressor, (30_000, 100), {}),
        *[(kind, (5000, 200), ENDLESS) for kind in OUTCOMES],
    ],
)
def test_ctrl_c_stops_a_fit(kind, shape, settings, ctrl_c):
    """These would run for hours. How soon they stop is measured in the benchmarks."""
    features, y = simulate(*shape)
    model = kind(**settings)
    threads = set(threading.enumerate())
    threading.Timer(0.5, ctrl_c).start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(features, response(kind, y))
    for thread in set(threading.enumerate()) - threads:
        thread.join(60)
        assert not thread.is_alive()
    model.set_params(**kind().get_params()).fit(
        features[:50, :3], response(kind, y[:50])
    )
    assert model.n_features_in_ == 3


@pytest.fixture(scope="module")
def client():
    with (
        # It would evict the data from a worker that is idle between two rounds.
        dask.config.set({"distributed.scheduler.active-memory-manager.start": False}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            # Even without a dashboard, two schedulers would contend for its port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def holders_of_the_data(client, earlier):
    holders = client.who_has()
    return [
        w for key in set(holders) - earlier if "identity" in key for w in holders[key]
    ]


@pytest.mark.slow
@each(PARALLEL + OUTCOMES)
def test_dask_gives_the_serial_result(kind, client):
    with parallel_config(backend="dask"):
        distributed = result(kind, n_jobs=-1)
    assert_array_equal(distributed, result(kind))


def n_running(client):
    counts = client.run(lambda dask_worker: len(dask_worker.state.executing))
    return sum(counts.values())


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


@pytest.mark.slow
def test_ctrl_c_stops_the_tasks_on_dask(client, ctrl_c):
    """Each task would run for hours, and more of them wait their turn."""
    features, y = simulate(100, 8)
    client.wait_for_workers(2)
    pids = client.run(os.getpid)

    def both_are_in_a_task():
        stacks = client.call_stack().values()
        return sum("_sample_block" in str(stack) for stack in stacks) == 2

    def interrupt():
        started = wait_until(both_are_in_a_task)
        ctrl_c()
        return started

    with ThreadPoolExecutor(1) as thread, parallel_config(backend="dask"):
        started = thread.submit(interrupt)
        with pytest.raises(KeyboardInterrupt):
            fit(QuantileGraphicalModel, features, y, method="mcmc", **ENDLESS)
        assert started.result()
        assert wait_until(lambda: not n_running(client))
        assert not any(client.processing().values())
        assert client.run(os.getpid) == pids
        afterwards = result(QuantileGraphicalModel, features, y)
    assert_array_equal(afterwards, result(QuantileGraphicalModel, features, y))


class Counted:
    """Counts how often each process unpickles it."""

    arrivals = 0

    def __setstate__(self, state):
        Counted.arrivals += 1

    def __getstate__(self):
        return "state"


def count_arrivals(shared, seconds):
    time.sleep(seconds)
    return os.getpid(), id(shared), type(shared).arrivals


@pytest.mark.slow
def test_dask_sends_the_data_once_to_each_worker(client):
    seen = set()
    with parallel_config(backend="dask"), workers(Counted(), -1) as pool:
        # Dask brings in the second worker only if that pays, which long tasks ensure.
        for seconds in (1, 3, 9):
            if len(seen) < 2:
                seen.update(pool.map(count_arrivals, [(seconds,)] * 4))
        for _ in range(3):
            seen.update(pool.map(count_arrivals, [(0.02,)] * 30))
    assert len(seen) == len({pid for pid, _, _ in seen}) == 2, seen


@pytest.mark.slow
@each([TwoPieceBVS, QuantileGraphicalModel])
def test_a_killed_worker_loses_nothing(kind, client):
    features, y = simulate(300, 70)
    settings = {"tol": 0.01} if kind is TwoPieceBVS else {"method": "mean_field"}
    client.wait_for_workers(2)
    pids = client.run(os.getpid)

    def kill_the_first_to_hold_the_data():
        while not finished.is_set():
            if holders := holders_of_the_data(client, earlier):
                os.kill(pids[holders[0]], 9)
                return not finished.is_set()
        return False

    finished = threading.Event()
    earlier = set(client.who_has())
    with ThreadPoolExecutor(1) as thread, parallel_config(backend="dask"):
        killed = thread.submit(kill_the_first_to_hold_the_data)
        try:
            distributed = result(kind, features, y, n_jobs=-1, **settings)
        finally:
            finished.set()
    assert killed.result()
    assert_array_equal(distributed, result(kind, features, y, **settings))
