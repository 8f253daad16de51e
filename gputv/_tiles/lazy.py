"""Arrays that are computed a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backends.arrays import Array
from .._backends.grid import Box
from .tiling import Tiling


def block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """About a million values."""
    long = max(sum(n > 4 for n in shape), 1)
    return tuple(min(n, 2 ** (20 // long)) for n in shape)


def stored_chunks(array: Array) -> tuple[int, ...] | None:
    """The shape of the pieces in which a Zarr array is written."""
    if hasattr(array, "dask"):
        return None
    return getattr(array, "shards", None) or getattr(array, "chunks", None)


def block_places(array: Array, whole: int | None = None) -> Iterator[Box]:
    """Blocks that cover an array, and span the axis ``whole``. They are its own chunks if it stores any."""
    shape = tuple(array.shape)
    sides = stored_chunks(array) or block_shape(shape)
    return Tiling(shape, tuple(shape[a] if a == whole else side for a, side in enumerate(sides))).boxes()


@dataclass(frozen=True)
class LazyMask:
    """``function`` of the same block of each array. To go to a worker, it must be importable."""

    function: Callable[..., np.ndarray]
    arrays: tuple[Array, ...]
    dtype: np.dtype[Any] = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.arrays[0].shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.function(*[np.asarray(array[index]) for array in self.arrays])


def masked_by(function: Callable[..., np.ndarray], *arrays: Array, dtype: Any = bool) -> Array:
    """``function`` of arrays of one shape: at once if they are in memory, and else as it is read."""
    in_memory = all(isinstance(array, np.ndarray) for array in arrays)
    return function(*arrays) if in_memory else LazyMask(function, arrays, np.dtype(dtype))
