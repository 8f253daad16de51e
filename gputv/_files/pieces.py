"""Pixels that can only be read in order, and the place where they are put together."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._backends.arrays import Array
from .._backends.grid import Box
from .._image.storage import check_room, is_large
from .._tiles.file_array import FileArray
from .._tiles.tiling import Tiling
from . import atomic

_BAND = 1 << 19  # values

Allocator: TypeAlias = Callable[[tuple[int, ...], np.dtype[Any]], Array]


class Pieces(NamedTuple):
    """``each`` decodes the array once, as boxes that cover it, with their values."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    each: Callable[[], Iterator[tuple[Box, np.ndarray]]]

    def mapped(self, convert: Callable[[np.ndarray], np.ndarray], dtype: np.dtype[Any]) -> Pieces:
        return Pieces(self.shape, dtype, lambda: ((box, convert(values)) for box, values in self.each()))

    def gathered(self, memory: int | None, on_disk: Allocator) -> Array:
        """Tiles read small boxes many times, so what is too large for memory is decoded into a raw file."""
        shape, dtype = self.shape, self.dtype.newbyteorder("=")
        whole = on_disk(shape, dtype) if is_large(shape, memory) else np.empty(shape, dtype)
        for box, values in self.each():
            whole[box] = values.reshape([part.stop - part.start for part in box])
        return whole

    @classmethod
    def of(cls, array: Array, grain: tuple[int, ...] | None) -> Pieces:
        """An array that is best read in boxes of whole grains."""
        shape = tuple(map(int, array.shape))
        return cls(shape, array.dtype, lambda: ((box, np.asarray(array[box])) for box in bands(shape, grain)))


def bands(shape: tuple[int, ...], grain: tuple[int, ...] | None = None, shrink: float = 1) -> Iterator[Box]:
    """Small boxes of whole grains. With no grain they follow one another in C order."""
    sides, most = list(grain or [1] * len(shape)), int(_BAND / shrink)
    for axis in reversed(range(len(shape))):
        sides[axis] = min(shape[axis], sides[axis] * max(most // math.prod(sides), 1))
        if sides[axis] < shape[axis]:
            break
    return Tiling(shape, tuple(sides)).boxes()


def blocks(pixels: Array) -> Iterator[np.ndarray]:
    """The values in C order, a band at a time."""
    return (np.asarray(pixels[box]) for box in bands(tuple(pixels.shape)))


class ScratchFiles(contextlib.ExitStack):
    """Hidden files beside a path, for pixels that do not fit in memory. They last as long as the context."""

    _numbers = itertools.count()

    def __init__(self, beside: Path) -> None:
        super().__init__()
        self._beside = beside

    def array(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        check_room(self._beside.parent, shape, dtype)
        path = self.enter_context(atomic.scratch(self._beside, f"pixels{next(self._numbers)}"))
        return FileArray.create(path, 0, shape, dtype)
