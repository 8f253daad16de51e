"""Where pixels go that are too large for memory."""

from __future__ import annotations

import dataclasses
import math
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from .._diagnostics.errors import ResourceError
from .._problems.sizes import format_size
from .._system.host_memory import available
from .._tiles.file_array import FileArray


def is_large(shape: tuple[int, ...], memory: int | None) -> bool:
    """Whether to keep such pixels in a file. A solve in memory takes at least 32 bytes for each."""
    return 32 * math.prod(shape) > (memory or available())


def check_room(folder: Path, shape: tuple[int, ...], dtype: np.dtype[Any], remedy: str | None = None) -> None:
    needed, free = math.prod(shape) * dtype.itemsize, shutil.disk_usage(folder).free
    if needed > free:
        raise ResourceError(
            f"its {' x '.join(map(str, shape))} values need {format_size(needed)} of scratch disk, "
            f"but {folder.resolve()} has {format_size(free)} free",
            remedy,
        )


class _Folder:
    """Removed when the last array in it is gone. A copy in another process does not count."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="gputv-pixels-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (self.path,)


def temporary_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> FileArray:
    check_room(Path(tempfile.gettempdir()), shape, dtype, "set TMPDIR to a folder on a larger disk")
    folder = _Folder()
    return dataclasses.replace(FileArray.create(folder.path / "pixels", 0, shape, dtype), owner=folder)
