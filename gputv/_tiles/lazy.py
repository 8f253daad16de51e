"""Arrays that are computed a block at a time."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backends.arrays import Array


def block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """About a million values."""
    long = max(sum(n > 4 for n in shape), 1)
    return tuple(min(n, 2 ** (20 // long)) for n in shape)


def block_places(
    shape: tuple[int, ...], sides: tuple[int, ...] | None = None, whole: int | None = None
) -> Iterator[tuple[slice, ...]]:
    """Blocks that cover an array. They span the axis ``whole``."""
    steps = [shape[axis] if axis == whole else side for axis, side in enumerate(sides or block_shape(shape))]
    return itertools.product(
        *[[slice(at, at + step) for at in range(0, n, step)] for n, step in zip(shape, steps, strict=True)]
    )


@dataclass(frozen=True)
class LazyMask:
    """``function`` of the same block of each array. To go to a worker, it must be importable."""

    function: Callable[..., np.ndarray]
    arrays: tuple[Array, ...]
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.arrays[0].shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.function(*[np.asarray(array[index]) for array in self.arrays])


def masked_by(function: Callable[..., np.ndarray], *arrays: Array) -> Array:
    """``function`` of arrays of one shape: at once if they are in memory, and else as it is read."""
    in_memory = all(isinstance(array, np.ndarray) for array in arrays)
    return function(*arrays) if in_memory else LazyMask(function, arrays)
