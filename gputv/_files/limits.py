"""What a header may declare. Each count is checked before anything of that size is made."""

from __future__ import annotations

import math

from .._diagnostics.errors import FileError
from .._diagnostics.messages import Keyword
from .._problems.sizes import format_size
from .._system.host_memory import available

MOST_PIXELS = 2_000_000_000  # in a file that must be decoded whole
MOST_PLANES = 1_000_000  # that a header lists one by one
MOST_FRAMES = 100_000  # in one DICOM file
MOST_HEADER_BYTES = 256_000_000
MOST_DEPTH = 64  # of groups within groups
DEFLATE_RATIO = 1040  # the most that it can compress


def check_count(what: str, declared: int, limit: int, room: float = math.inf) -> None:
    """``room`` is how many a file of its size could hold."""
    if declared > limit:
        raise FileError(f"its header declares {declared:,} {what}, above the limit of {limit:,}")
    if not 0 <= declared <= room:
        raise FileError(
            f"the file is truncated or damaged: its header declares {declared:,} {what}, more than it holds"
        )


def check_fits(shape: tuple[int, ...], pixels: int, itemsize: int, memory: int | None) -> None:
    """Refuse, from the header alone, a picture that is too large to decode whole."""
    size, described = math.prod(shape) * itemsize, " x ".join(map(str, shape))
    remedy = "tiled TIFF, .npy, Zarr and HDF5 files of any size are read a part at a time"
    if pixels > MOST_PIXELS:
        raise FileError(
            f"its header declares {described} values, above the limit of {MOST_PIXELS:,} pixels", remedy
        )
    if size > (memory or available()):
        budget = Keyword("memory", format_size(memory)) if memory else "the free memory"
        raise FileError(
            (f"its header declares {described} values, or {format_size(size)}, more than ", budget), remedy
        )
