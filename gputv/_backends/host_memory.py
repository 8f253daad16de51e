"""How much memory this process can still take."""

from __future__ import annotations

import contextlib
from pathlib import Path

import psutil

_CONTAINER = Path("/sys/fs/cgroup")


def available() -> int:
    """Free bytes on the machine, or within the container's limit if that is less."""
    free = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        limit = int((_CONTAINER / "memory.max").read_text())
        free = min(free, limit - psutil.Process().memory_info().rss)
    return free
