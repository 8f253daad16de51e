"""An array in a raw file, which never counts as more than a few megabytes of memory."""

from __future__ import annotations

import math
import mmap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._system.files import reserve

_BAND_BYTES = 1 << 23


@dataclass(frozen=True)
class FileArray:
    """Takes tuples of slices. Unlike a memory map, it goes to a worker without its contents."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    strides: tuple[int, ...]
    origin: int = 0  # bytes from ``offset`` to the first element
    owner: object = field(default=None, compare=False, repr=False)  # whatever keeps the file in being

    @classmethod
    def at(
        cls, path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], fortran: bool = False
    ) -> FileArray:
        strides = [
            dtype.itemsize * math.prod(shape[:a] if fortran else shape[a + 1 :]) for a in range(len(shape))
        ]
        return cls(path.resolve(), offset, shape, dtype, tuple(strides))

    @classmethod
    def create(cls, path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> FileArray:
        with path.open("r+b" if path.exists() else "wb") as file:
            reserve(file, offset + dtype.itemsize * math.prod(shape))
        return cls.at(path, offset, shape, dtype)

    @classmethod
    def wrapping(cls, array: Any) -> Any:
        """The file behind a whole, shared memory map. Any other array is returned as it is."""
        if (
            isinstance(array, np.memmap)
            and isinstance(array.base, mmap.mmap)
            and array.mode != "c"
            and array.filename
            and Path(array.filename).exists()
        ):
            return cls(Path(array.filename), array.offset, array.shape, array.dtype, array.strides)
        return array

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[(slice(None),) * self.ndim], dtype)

    def view(self, select: Callable[[np.ndarray], np.ndarray]) -> FileArray:
        """The same file, after NumPy's basic slicing and transposition."""
        whole = np.lib.stride_tricks.as_strided(np.empty(1, self.dtype), self.shape, self.strides)
        part = select(whole)
        return replace(
            self,
            shape=part.shape,
            strides=part.strides,
            origin=self.origin + part.ctypes.data - whole.ctypes.data,
        )

    def _bands(self, index: tuple[Any, ...], mode: Any) -> Iterator[tuple[np.ndarray, tuple[slice, ...]]]:
        mapped = np.memmap(self.path, np.uint8, mode)
        region = np.ndarray(self.shape, self.dtype, mapped, self.offset + self.origin, self.strides)[index]
        axis = max(range(region.ndim), key=lambda a: abs(region.strides[a]) * (region.shape[a] > 4))
        rows = max(1, _BAND_BYTES // max(abs(region.strides[axis]), 1))
        for start in range(0, region.shape[axis], rows):
            yield region, (*[slice(None)] * axis, slice(start, start + rows))
            if hasattr(mmap, "MADV_DONTNEED"):
                mapped.base.madvise(mmap.MADV_DONTNEED)  # type: ignore[union-attr]

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        result = np.empty(np.broadcast_to(False, self.shape)[index].shape, self.dtype)
        for region, band in self._bands(index, "r"):
            result[band] = region[band]
        return result

    def __setitem__(self, index: tuple[Any, ...], values: np.ndarray) -> None:
        for region, band in self._bands(index, "r+"):
            region[band] = values[band]
