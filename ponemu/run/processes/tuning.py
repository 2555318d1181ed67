"""Settings of the current process: its memory, its limit on open files, and its name."""

import ctypes
import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

MANY_FILES = 8192
OBJECTS_PER_COLLECTION = 50_000
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory(is_onu: bool = False) -> None:
    """Stop glibc from returning each large array to the kernel, only to fault it in again.

    ONUs are many, so each keeps only what it needs for a header.
    """
    largest_kept_bytes = 2**20 if is_onu else 2**25
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, largest_kept_bytes)
        mallopt(M_TRIM_THRESHOLD, 4 * largest_kept_bytes)


def raise_malloc_thresholds() -> None:
    """Get most of `keep_freed_memory` without changing a setting of the caller's process.

    By itself glibc keeps freed arrays up to the size of the largest that it has seen.
    """
    bytes(2**25 - 2**16)  # its pages are never touched


@contextmanager
def fewer_collections() -> Iterator[None]:
    """Let the garbage collector wait longer, which suits a run of many small, short-lived objects.

    The caller's setting returns afterwards.
    """
    before = gc.get_threshold()
    if is_changed := 0 < before[0] < OBJECTS_PER_COLLECTION:
        gc.set_threshold(OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        if is_changed:
            gc.set_threshold(*before)


def allow_many_files() -> None:
    """Raise the soft limit on open files, since each of a thousand ONUs needs a socket."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = MANY_FILES if hard == resource.RLIM_INFINITY else min(MANY_FILES, hard)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def name_process(node: str) -> None:
    """Set the name that `top` and `ps -o comm` show, on Linux."""
    with suppress(OSError):
        Path("/proc/self/comm").write_bytes(f"pon:{node}".encode())


def describe_exit(exit_code: int) -> str:
    """Say how a process ended, given an exit code that is negative for a signal."""
    if exit_code >= 0:
        return f"ended with status {exit_code}"
    return f"was killed by signal {-exit_code} ({signal.strsignal(-exit_code)})"
