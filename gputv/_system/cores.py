"""How many cores this process has, and whether they are all alike."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import importlib
import os
import platform
import struct
import sys
from pathlib import Path

_DEVICES = Path("/sys/devices")
_EFFICIENCY_CLASS = 18  # its offset in Windows' SYSTEM_CPU_SET_INFORMATION


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    count = os.cpu_count() or 1
    # Windows states an affinity only within one group of 64.
    if sys.platform == "win32" and count <= 64:
        return len(importlib.import_module("psutil").Process().cpu_affinity()) or count
    return count


@functools.cache
def has_mixed_cores() -> bool:
    """Whether some are efficiency cores, which may have a third of the others' speed."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if sys.platform == "darwin":
            return platform.machine() == "arm64"
        if sys.platform == "win32":
            return len(_efficiency_classes(_cpu_sets())) > 1
        capacities = {int(path.read_bytes()) for path in _DEVICES.glob("system/cpu/cpu*/cpu_capacity")}
        return len(capacities) > 1 or all((_DEVICES / kind).exists() for kind in ("cpu_core", "cpu_atom"))
    return False


def _efficiency_classes(records: bytes) -> set[int]:
    """Each record starts with its own size."""
    classes, start = set(), 0
    while start + _EFFICIENCY_CLASS < len(records):
        classes.add(records[start + _EFFICIENCY_CLASS])
        start += struct.unpack_from("<I", records, start)[0] or len(records)
    return classes


if sys.platform == "win32":

    def _cpu_sets() -> bytes:
        records, size = ctypes.create_string_buffer(1 << 16), ctypes.c_ulong()
        query = ctypes.windll.kernel32.GetSystemCpuSetInformation
        return records.raw[: size.value] if query(records, len(records), ctypes.byref(size), None, 0) else b""
