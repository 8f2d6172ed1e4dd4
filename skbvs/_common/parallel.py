"""Parallel runs through joblib, their random streams, and their progress bars."""

import multiprocessing
import threading
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import (
    LokyBackend,
    MultiprocessingBackend,
    ParallelBackendBase,
    get_active_backend,
)
from sklearn.utils import check_random_state
from threadpoolctl import LibController, ThreadpoolController
from tqdm.auto import tqdm
from tqdm.std import TqdmDefaultWriteLock

Result = TypeVar("Result")
RandomState = int | np.random.RandomState | np.random.Generator | None

_this_thread = threading.local()
_cancelled_runs: set[str] = set()
_SECONDS_TO_REACH_WORKERS = 0.5


def make_generator(random_state: RandomState) -> np.random.Generator:
    """A new generator, from which each chain or node spawns its own stream."""
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**32, size=4))
    if isinstance(random_state, int | np.integer):
        return np.random.default_rng(random_state)
    return np.random.default_rng(
        check_random_state(random_state).randint(2**31 - 1, size=4)
    )


def spawn_seeds(generator: np.random.Generator, n: int) -> list[np.random.SeedSequence]:
    """The seeds of `generator.spawn(n)`, for tasks that spawn streams of their own.

    Before NumPy 2, a pickled generator keeps its state but loses its seed sequence.
    """
    return cast(np.random.SeedSequence, generator.bit_generator.seed_seq).spawn(n)


class _Bar(tqdm):
    monitor_interval = 0  # Or even a hidden bar leaves a thread running.


# The default adds a lock between processes, which fixes how the program starts them.
_Bar.set_lock(TqdmDefaultWriteLock.th_lock)


def progress_bar(verbose: bool, unit: str, total: int | None = None) -> tqdm:
    return _Bar(total=total, unit=f" {unit}", disable=not verbose)


@cache
def _blas() -> ThreadpoolController:
    """With any OpenMP that OpenBLAS runs on, whose limit overrides OpenBLAS's own."""
    loaded = ThreadpoolController()
    on_openmp = loaded.select(threading_layer="openmp").lib_controllers
    return loaded.select(user_api=["blas", "openmp"] if on_openmp else "blas")


@cache
def _limits_each_thread(library: LibController) -> bool:
    """Whether a limit of 1 that another thread sets misses this one, which has more.

    That depends on the library, its build, and the version of threadpoolctl.
    """

    def limit() -> int:
        library.set_num_threads(1)
        return library.num_threads

    with ThreadPoolExecutor(1) as other:
        limited = other.submit(limit).result() == 1
    return limited and library.num_threads != 1


def _hand_back_blas() -> None:
    """Let the next change come from any thread.

    threadpoolctl 3.8 heeds only the thread that made the last, until it leaves a block.
    """
    with _blas().limit():
        pass


class _SerialBlas:
    """Holds BLAS to one thread within the block, which may be nested.

    A limit that belongs to one thread, as MKL's does, is restored when that thread
    leaves. One that belongs to the process is restored when the last thread does.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # The limits to restore: the process's, and a thread's for each block it is in.
        self._of_process: dict[LibController, int] = {}
        self._of_threads: dict[int, list[dict[LibController, int]]] = {}

    def __enter__(self) -> None:
        with self._lock:
            limits = {each: each.num_threads for each in _blas().lib_controllers}
            wide = {each: n for each, n in limits.items() if n not in (1, None)}
            own = {each: n for each, n in wide.items() if _limits_each_thread(each)}
            self._set(dict.fromkeys(wide, 1))
            for each in wide.keys() - own.keys():
                if each.num_threads == 1:  # Another thread's limit may have stood.
                    self._of_process[each] = wide[each]
            self._of_threads.setdefault(threading.get_ident(), []).append(own)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            blocks = self._of_threads[threading.get_ident()]
            own = blocks.pop()
            if not blocks:
                del self._of_threads[threading.get_ident()]
            if not self._of_threads:
                self._set(self._of_process)
                self._of_process = {}
            # These come last, as setting OpenBLAS's limit can change OpenMP's too.
            for library, n_threads in own.items():
                library.set_num_threads(n_threads)

    @staticmethod
    def _set(limits: dict[LibController, int]) -> None:
        for library, n_threads in limits.items():
            library.set_num_threads(n_threads)
        if limits:
            _hand_back_blas()


serial_blas = _SerialBlas()


class _Cancellation(NamedTuple):
    """Goes by its run's name, so that it means the same in every process."""

    run: str = ""

    def set(self) -> None:
        _cancelled_runs.add(self.run)

    def is_set(self) -> bool:
        return self.run in _cancelled_runs


def cancellation() -> _Cancellation:
    """The flag that is set when this thread's task is no longer wanted."""
    return getattr(_this_thread, "cancellation", None) or _Cancellation()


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


def _cancel_on_dask(client: Any, shared: Any, flag: _Cancellation) -> None:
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
    _this_thread.cancellation = flag
    try:
        with serial_blas:
            return function(shared.value, *task)
    except KeyboardInterrupt:
        if flag.is_set():
            return None
        raise
    finally:
        _this_thread.cancellation = None


class Workers:
    """Runs tasks over one shared, read-only object. Made by `workers`."""

    def __init__(
        self, parallel: Parallel | None, shared: Any, flag: _Cancellation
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
            yield Workers(None, shared, _Cancellation())
        return
    lazy = getattr(backend, "supports_return_generator", False)
    client = getattr(backend, "client", None)
    shared, flag = _share(shared, client), _Cancellation(uuid.uuid4().hex)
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
