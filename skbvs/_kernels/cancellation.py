"""Tell the kernels in other threads and processes that their run has ended."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

_this_thread = threading.local()
_cancelled_runs: set[str] = set()


class Cancellation(NamedTuple):
    """Goes by its run's name, so that it means the same in every process."""

    run: str = ""

    def set(self) -> None:
        _cancelled_runs.add(self.run)

    def is_set(self) -> bool:
        return self.run in _cancelled_runs


def cancellation() -> Cancellation:
    """The flag that is set when this thread's task is no longer wanted."""
    return getattr(_this_thread, "cancellation", None) or Cancellation()


@contextmanager
def watching(flag: Cancellation) -> Iterator[None]:
    """Make it this thread's flag."""
    _this_thread.cancellation = flag
    try:
        yield
    finally:
        _this_thread.cancellation = None
