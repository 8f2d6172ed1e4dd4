"""Parallel runs through joblib, their random streams, and their progress bars."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils import check_random_state
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

Result = TypeVar("Result")
RandomState = int | np.random.RandomState | np.random.Generator | None

_this_thread = threading.local()


def make_generator(random_state: RandomState) -> np.random.Generator:
    """A new generator, from which each chain or node spawns its own stream."""
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**32, size=4))
    if isinstance(random_state, int | np.integer):
        return np.random.default_rng(random_state)
    return np.random.default_rng(
        check_random_state(random_state).randint(2**31 - 1, size=4)
    )


class _Bar(tqdm):
    monitor_interval = 0  # Or even a hidden bar leaves a thread running.


def progress_bar(verbose: bool, unit: str, total: int | None = None) -> tqdm:
    return _Bar(total=total, unit=f" {unit}", disable=not verbose)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _hand_back_blas() -> None:
    """Let the next change come from any thread.

    threadpoolctl 3.8 heeds only the thread that made the last, until it leaves a block.
    """
    with _blas().limit():
        pass


class _SerialBlas:
    """Holds BLAS to one thread while any fit in the process needs that.

    The limit is global, so overlapping fits that each restored it would leave it set.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.callback(_blas().limit(limits=1).restore_original_limits)
                _hand_back_blas()
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()
                _hand_back_blas()


serial_blas = _SerialBlas()


class _Cancellation(threading.Event):
    """Reaches threads only: joblib stops worker processes itself."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


def cancellation() -> threading.Event:
    """The event that is set when this thread's task is no longer wanted."""
    return getattr(_this_thread, "cancellation", None) or threading.Event()


class _Sealed:
    """Hides a value from Dask, which would search it and scatter its large parts.

    Scattered data exist only on a worker, and die with it.
    """

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = value


def _identity(shared: _Sealed) -> _Sealed:
    return shared


def _share(shared: Any) -> Any:
    """On Dask, the result of a task: sent once to each worker, and remade if lost."""
    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        return _Sealed(shared)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_identity, _Sealed(shared), pure=False)


def _run_task(shared: Any, call: _Sealed) -> Any:
    if not isinstance(shared, _Sealed):  # Down to one worker, joblib runs tasks itself.
        shared = shared.result()
    function, task, _this_thread.cancellation = call.value
    try:
        with serial_blas:
            return function(shared.value, *task)
    finally:
        _this_thread.cancellation = None


class Workers:
    """Runs tasks over one shared, read-only object. Made by `workers`."""

    def __init__(
        self, parallel: Parallel | None, shared: Any, event: threading.Event
    ) -> None:
        self._parallel = parallel
        self._shared = shared
        self._event = event

    def map(
        self, function: Callable[..., Result], tasks: Iterable[tuple]
    ) -> Iterable[Result]:
        """Yield `function(shared, *task)` for each task, in order."""
        if self._parallel is None:
            return (function(self._shared, *task) for task in tasks)
        return self._parallel(
            delayed(_run_task)(self._shared, _Sealed((function, task, self._event)))
            for task in tasks
        )


@contextmanager
def workers(shared: Any, n_jobs: int | None) -> Iterator[Workers]:
    """Threads unless the caller has chosen a backend: the kernels release the GIL.

    This is joblib's `Parallel`, as scikit-learn's swaps the process's warning filters
    around each task, which threads would race to restore.
    """
    event = _Cancellation()
    if effective_n_jobs(n_jobs) == 1:  # joblib's own loop is slow beside short tasks.
        with serial_blas:
            yield Workers(None, shared, event)
        return
    lazy = getattr(get_active_backend()[0], "supports_return_generator", False)
    parallel = Parallel(
        n_jobs=n_jobs, prefer="threads", return_as="generator" if lazy else "list"
    )
    with serial_blas, parallel:
        try:
            yield Workers(parallel, _share(shared), event)
        finally:
            event.set()
