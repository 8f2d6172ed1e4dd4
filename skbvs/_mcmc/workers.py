"""Parallel runs through joblib, and their progress bars."""

import multiprocessing
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import (
    LokyBackend,
    MultiprocessingBackend,
    ParallelBackendBase,
    get_active_backend,
)
from tqdm.auto import tqdm
from tqdm.std import TqdmDefaultWriteLock

from skbvs._kernels.blas import serial_blas
from skbvs._kernels.cancellation import Cancellation, watching

Result = TypeVar("Result")

_SECONDS_TO_REACH_WORKERS = 0.5


class _Bar(tqdm):
    monitor_interval = 0  # Or even a hidden bar leaves a thread running.


# The default adds a lock between processes, which fixes how the program starts them.
_Bar.set_lock(TqdmDefaultWriteLock.th_lock)


def progress_bar(verbose: bool, unit: str, total: int | None = None) -> tqdm:
    return _Bar(total=total, unit=f" {unit}", disable=not verbose)


class _Sealed:
    """Hides a value from Dask, which would search it and scatter its large parts.

    Scattered data exist only on a worker, and die with it.
    """

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = value


def _identity(shared: _Sealed) -> _Sealed:
    return shared


def _share(shared: Any, client: Any) -> Any:
    """On Dask, the result of a task: sent once to each worker, and remade if lost."""
    if client is None:
        return _Sealed(shared)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_identity, _Sealed(shared), pure=False)


def _cancel_on_dask(client: Any, shared: Any, flag: Cancellation) -> None:
    """joblib only stops waiting for the tasks, and Dask cannot stop one that has begun.

    Cancelling the shared data drops the tasks that wait for it; the flag ends the rest.
    """
    with suppress(Exception):  # A cluster that is down must not hide why the fit ended.
        shared.cancel()
        client.sync(
            client.run,
            flag.set,
            on_error="ignore",
            callback_timeout=_SECONDS_TO_REACH_WORKERS,
        )


def _run_task(shared: Any, call: _Sealed) -> Any:
    """None if it is cancelled: a KeyboardInterrupt could end a Dask worker."""
    function, task, flag = call.value
    if flag.is_set():
        return None
    if not isinstance(shared, _Sealed):  # Down to one worker, joblib runs tasks itself.
        shared = shared.result()
    try:
        with watching(flag), serial_blas:
            return function(shared.value, *task)
    except KeyboardInterrupt:
        if flag.is_set():
            return None
        raise


class Workers:
    """Runs tasks over one shared, read-only object. Made by `workers`."""

    def __init__(
        self, parallel: Parallel | None, shared: Any, flag: Cancellation
    ) -> None:
        self._parallel = parallel
        self._shared = shared
        self._flag = flag

    def map(
        self, function: Callable[..., Result], tasks: Iterable[tuple]
    ) -> Iterable[Result]:
        """Yield `function(shared, *task)` for each task, in order."""
        if self._parallel is None:
            return (function(self._shared, *task) for task in tasks)
        return self._parallel(
            delayed(_run_task)(self._shared, _Sealed((function, task, self._flag)))
            for task in tasks
        )


def _choose_backend(n_jobs: int | None) -> tuple[ParallelBackendBase, int]:
    """Threads unless the caller has chosen a backend: the kernels release the GIL."""
    backend, _ = get_active_backend(prefer="threads")
    starts_processes = isinstance(backend, LokyBackend | MultiprocessingBackend)
    if starts_processes and multiprocessing.current_process().daemon:  # It may not.
        backend, _ = get_active_backend(prefer="threads", require="sharedmem")
    if n_jobs is None:
        # Given any hint that calls for threads, joblib forgets the configured number.
        _, n_jobs = get_active_backend(prefer=None, require=None)
    return backend, backend.default_n_jobs if n_jobs is None else int(n_jobs)


@contextmanager
def _start_method_kept_open() -> Iterator[None]:
    """joblib fixes how the program starts processes, even when it runs threads."""
    was_open = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if was_open:
            multiprocessing.set_start_method(None, force=True)


@contextmanager
def workers(shared: Any, n_jobs: int | None) -> Iterator[Workers]:
    """Whatever ends the block early also stops the tasks that are still running.

    This is joblib's `Parallel`, as scikit-learn's swaps the process's warning filters
    around each task, which threads would race to restore.
    """
    backend, n_jobs = _choose_backend(n_jobs)
    # joblib's own loop is slow beside short tasks.
    if n_jobs == 1 or backend.effective_n_jobs(n_jobs) == 1:
        with serial_blas:
            yield Workers(None, shared, Cancellation())
        return
    lazy = getattr(backend, "supports_return_generator", False)
    client = getattr(backend, "client", None)
    shared, flag = _share(shared, client), Cancellation(uuid.uuid4().hex)
    try:
        with (
            serial_blas,
            _start_method_kept_open(),
            Parallel(n_jobs, backend, "generator" if lazy else "list") as parallel,
        ):
            yield Workers(parallel, shared, flag)
    except BaseException:
        flag.set()
        if client is not None:
            _cancel_on_dask(client, shared, flag)
        raise
