"""Refuse at once a request that would swap, or be killed part of the way."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_SMALL = 2**24  # bytes, which take less time to allocate than the limits take to read
_ROOT = Path("/")


class _RefusalError(ValueError, MemoryError):
    """Programs catch it as a bad request, or as the allocation that would fail."""


def require_memory(n_floats: float, request: str, remedy: str) -> None:
    if 8 * n_floats < _SMALL:
        return
    limit, source = min(_limits(), default=(float("inf"), ""))
    if 8 * n_floats > limit:
        raise _RefusalError(
            f"{request} needs {n_floats / 2**27:,.2f} GiB of memory, and {source} "
            f"{limit / 2**30:,.2f} GiB. {remedy}"
        )


def _limits() -> Iterator[tuple[float, str]]:
    """In bytes, each with words for what sets it."""
    if sys.platform == "win32":  # It refuses the allocation itself.
        return
    import resource

    page = resource.getpagesize()
    yield os.sysconf("SC_PHYS_PAGES") * page, "this machine has"
    in_use = _read("proc/self/statm").split() or ["0"] * 6
    for kind, field, flag in [
        (resource.RLIMIT_AS, 0, "-v"),
        (resource.RLIMIT_DATA, 5, "-d"),
    ]:
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(limit - int(in_use[field]) * page, 0), f"ulimit {flag} leaves"
    for path in _control_group_files():
        with suppress(ValueError):  # The file is absent, or says "max".
            yield int(_read(path)), "this container or job is allowed"


def _control_group_files() -> Iterator[str]:
    """Those that may limit this process's group, or one above it, in either version."""
    for line in _read("proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        for folder in (PurePosixPath(group), *PurePosixPath(group).parents):
            if not controllers:
                yield f"sys/fs/cgroup{folder}/memory.max"
            elif "memory" in controllers.split(","):
                yield f"sys/fs/cgroup/memory{folder}/memory.limit_in_bytes"


def _read(path: str) -> str:
    try:
        return (_ROOT / path).read_text()
    except OSError:
        return ""
