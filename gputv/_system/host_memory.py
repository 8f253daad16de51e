"""How much memory this process can still take, and how much it keeps."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import platform
from pathlib import Path

import psutil

_CONTAINER = Path("/sys/fs/cgroup")
_M_ARENA_MAX = -8  # from glibc's malloc.h


def available() -> int:
    """Free bytes on the machine, or within the container's limit if that is less."""
    free = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        limit = int((_CONTAINER / "memory.max").read_text())
        free = min(free, limit - psutil.Process().memory_info().rss)
    return free


@functools.cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def share_one_heap() -> None:
    """For the rest of the process, so only for one that gputv owns, and before it starts threads.

    glibc gives each thread a heap, which keeps what was freed there. Zarr's threads each kept 8 MB that way.
    """
    if (libc := _glibc()) is not None:
        libc.mallopt(_M_ARENA_MAX, 1)


def give_back() -> None:
    """Return freed pages to the system. glibc would keep those that lie between live blocks."""
    if (libc := _glibc()) is not None:
        libc.malloc_trim(0)
