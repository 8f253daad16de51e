"""Arrays that lie in C order after a header, in a file that may be gzipped."""

from __future__ import annotations

import contextlib
import gzip
import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from .._backends.arrays import Array
from .._backends.grid import Box
from .._diagnostics.errors import FileError
from .._image.packing import Packing
from .limits import DEFLATE_RATIO
from .pieces import Pieces, bands, blocks


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def room(path: Path) -> int:
    """The most bytes that it can hold."""
    return path.stat().st_size * (DEFLATE_RATIO if is_gzipped(path) else 1)


def opened(path: Path) -> IO[bytes]:
    return cast(IO[bytes], gzip.open(path)) if is_gzipped(path) else path.open("rb")


@contextlib.contextmanager
def created(partial: Path, target: Path) -> Iterator[IO[bytes]]:
    with partial.open("wb") as file:
        if target.suffix.lower() != ".gz":
            yield file
            return
        with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
            yield cast(IO[bytes], packed)


def stored(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], packing: Packing | None = None
) -> Pieces:
    declared = f"its header declares {' x '.join(map(str, shape))} values"
    truncated = FileError(f"the file is truncated: {declared}, but they end early")
    if min(shape, default=0) < 1:
        raise FileError(f"{declared}, which is no image")
    gzipped = is_gzipped(path)
    if offset + math.prod(shape) * dtype.itemsize > room(path):
        raise truncated

    def each() -> Iterator[tuple[Box, np.ndarray]]:
        with opened(path) as file:
            file.seek(offset)
            for box in bands(shape):
                size = dtype.itemsize * math.prod(part.stop - part.start for part in box)
                if len(data := file.read(size)) < size:
                    raise truncated
                yield box, np.frombuffer(data, dtype)
            while gzipped and file.read(1 << 20):
                pass  # gzip compares its checksum at the end

    pieces = Pieces(shape, dtype, each)
    return pieces if packing is None else pieces.mapped(packing.unpacked, packing.dtype)


def write_values(
    file: IO[bytes], pixels: Array, dtype: np.dtype[Any], packing: Packing | None = None
) -> None:
    for block in blocks(pixels):
        file.write((packing.packed(block) if packing else block).astype(dtype, copy=False).tobytes())


def widened(dtype: np.dtype[Any], choices: str) -> np.dtype[Any] | None:
    """The first of a format's types, given as codes, that holds every value of this one."""
    return next((np.dtype(code) for code in choices.split() if np.can_cast(dtype, code)), None)
