"""Hold BLAS to one thread, in every thread that works on a fit."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from threadpoolctl import LibController, ThreadpoolController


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
