"""Fields that are read a region at a time.

A stored field is a folder with one ``.npy`` file for each tile, named by the tile's first index. A file is
written once and renamed into place, so a task that runs twice does no harm.
"""

from __future__ import annotations

import contextlib
import math
import mmap
import uuid
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._backends.grid import Box
from .._system import files
from .folders import remove_field
from .tiling import Tiling

# A map of a file counts as memory once it is touched, so files are mapped a band at a time.
_BAND_BYTES = 1 << 23


class Field(Protocol):
    def read(self, box: Box) -> np.ndarray:
        """A fresh array with that region of every component and channel."""


def zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> np.ndarray:
    """A large one has pages of its own, since the allocator would keep freed tiles beyond the budget."""
    size = math.prod(shape) * dtype.itemsize
    if size < _BAND_BYTES // 8 or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(shape, dtype)
    pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    with contextlib.suppress(OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.ndarray(shape, dtype, pages)


def _spatial(box: Sequence[Any]) -> tuple[Any, ...]:
    return (..., *box)


def _extent(box: Box) -> tuple[int, ...]:
    return tuple(len(range(part.start, part.stop, part.step or 1)) for part in box)


@dataclass(frozen=True)
class Stored:
    folder: Path
    tiling: Tiling
    leading: tuple[int, int]  # components and channels
    dtype: np.dtype[Any]  # as it is read
    offset: float = 0.0  # is subtracted as it is read
    least: float | None = None  # and then lower values are raised to this

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.leading, *self.tiling.shape)

    def astype(self, dtype: np.dtype[Any]) -> Stored:
        return replace(self, dtype=dtype)

    def __sub__(self, offset: float) -> Stored:
        return replace(self, offset=self.offset + offset)

    def at_least(self, least: float) -> Stored:
        return replace(self, least=least)

    def moved(self, by: tuple[int, ...]) -> Moved:
        return Moved(self, by)

    def continued(self, by: tuple[int, ...]) -> Continued:
        return Continued(self, by)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        """Slices of the spatial axes, after any that take all of the others."""
        shape = self.tiling.shape
        return self.read(
            tuple(slice(*s.indices(n)) for s, n in zip(index[-len(shape) :], shape, strict=True))
        )

    def path(self, core: Box) -> Path:
        return self.folder / ("_".join(str(part.start) for part in core) + ".npy")

    def write(self, core: Box, values: np.ndarray) -> None:
        partial = self.folder / f"{uuid.uuid4().hex}.partial"
        with partial.open("wb") as file:
            header = {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
            np.lib.format.write_array_header_1_0(file, header)
            for plane in (plane for component in values for plane in component):
                rows = max(1, _BAND_BYTES // 16 // plane[0].nbytes)
                for start in range(0, len(plane), rows):
                    file.write(np.ascontiguousarray(plane[start : start + rows]).data)
        try:
            files.replace(partial, self.path(core))
        except PermissionError:
            if not self.path(core).exists():  # else this task ran twice, and its first result is being read
                raise
            partial.unlink()

    def read(self, box: Box) -> np.ndarray:
        result = self._values(box)
        if self.offset:
            result -= self.offset
        return result if self.least is None else np.maximum(result, self.least, out=result)

    def _values(self, box: Box) -> np.ndarray:
        result = zeros((*self.leading, *_extent(box)), self.dtype)
        for core in self.tiling.boxes(box):
            inside, place = [], []
            for wanted, held in zip(box, core, strict=True):
                step = wanted.step or 1
                first, last = (
                    len(range(wanted.start, min(edge, wanted.stop), step)) for edge in (held.start, held.stop)
                )
                place.append(slice(first, last))
                inside.append(
                    slice(
                        wanted.start + first * step - held.start,
                        min(wanted.stop, held.stop) - held.start,
                        step,
                    )
                )
            if all(part.stop > part.start for part in place):
                self._copy(core, tuple(inside), result[_spatial(place)])
        return result

    def _copy(self, core: Box, inside: Box, target: np.ndarray) -> None:
        with self.path(core).open("rb") as file:
            np.lib.format.read_magic(file)
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            offset = file.tell()  # on Windows, mapping a file rewinds it
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
                source = np.ndarray(shape, dtype, mapped, offset)
                rows = max(1, _BAND_BYTES // (source.strides[2] * inside[0].step))
                source = source[_spatial(inside)]
                for plane in np.ndindex(self.leading) if len(mapped) > _BAND_BYTES else [(slice(None),) * 2]:
                    for start in range(0, target.shape[2], rows):
                        band = (*plane, slice(start, start + rows))
                        target[band] = source[band]
                        if hasattr(mmap, "MADV_DONTNEED") and len(mapped) > _BAND_BYTES:
                            mapped.madvise(mmap.MADV_DONTNEED)
                del source


@dataclass(frozen=True, eq=False)
class Hosted(Stored):
    """One in the host's memory, for a GPU. Its folder is only a name."""

    _: KW_ONLY
    array: np.ndarray

    def write(self, core: Box, values: np.ndarray) -> None:
        self.array[_spatial(core)] = values

    def _values(self, box: Box) -> np.ndarray:
        return self.array[_spatial(box)].astype(self.dtype, order="C")


@dataclass(frozen=True, eq=False)
class Streamed(Stored):
    """One that is converted from the caller's own array each time that it is read. It has no files."""

    _: KW_ONLY
    load: Callable[[Box], np.ndarray]

    def _values(self, box: Box) -> np.ndarray:
        values = self.load(box)
        return values.astype(self.dtype, order="C")


class Shelf(NamedTuple):
    """Where the fields of one solve are kept."""

    folder: Path | None  # None for the host's memory
    is_kept: bool = False  # whether the folder is a checkpoint that may be resumed

    def named(self, name: str, tiling: Tiling, leading: tuple[int, int], dtype: np.dtype[Any]) -> Stored:
        """A field that has no room yet."""
        return Stored((self.folder or Path()) / name, tiling, leading, dtype)

    def with_room(self, named: Stored) -> Stored:
        if self.folder is None:
            return Hosted(
                named.folder,
                named.tiling,
                named.leading,
                named.dtype,
                array=np.empty(named.shape, named.dtype),
            )
        named.folder.mkdir(exist_ok=True)
        return named

    def new(self, name: str, tiling: Tiling, leading: tuple[int, int], dtype: np.dtype[Any]) -> Stored:
        """A generation of that field, with a name that no other has."""
        return self.with_room(self.named(f"{name}-{uuid.uuid4().hex[:12]}", tiling, leading, dtype))

    def new_folder(self, name: str) -> Path:
        assert self.folder is not None
        (folder := self.folder / f"{name}-{uuid.uuid4().hex[:12]}").mkdir()
        return folder

    def discard(self, stored: object) -> None:
        if self.folder is not None and isinstance(stored, Stored):
            remove_field(stored.folder)


@dataclass(frozen=True)
class Constant:
    value: float | np.ndarray  # or one for each channel, shaped like a field of one pixel
    channels: int
    dtype: np.dtype[Any]

    def read(self, box: Box) -> np.ndarray:
        return np.full((1, self.channels, *_extent(box)), self.value, self.dtype)


@dataclass(frozen=True)
class Moved:
    """A stored field whose index ``i`` is at ``i + by`` here, with NaN around it."""

    field: Stored
    by: tuple[int, ...]

    def read(self, box: Box) -> np.ndarray:
        result = np.full((*self.field.leading, *_extent(box)), np.nan, self.field.dtype)
        inside = tuple(
            slice(max(part.start - by, 0), min(part.stop - by, n))
            for part, by, n in zip(box, self.by, self.field.tiling.shape, strict=True)
        )
        if all(part.stop > part.start for part in inside):
            place = [
                slice(a.start + by - b.start, a.stop + by - b.start)
                for a, b, by in zip(inside, box, self.by, strict=True)
            ]
            result[_spatial(place)] = self.field.read(inside)
        return result


@dataclass(frozen=True)
class Continued:
    """Like `Moved`, with the edges repeated around it."""

    field: Stored
    by: tuple[int, ...]

    def read(self, box: Box) -> np.ndarray:
        nearest = [
            np.arange(part.start - by, part.stop - by).clip(0, n - 1)
            for part, by, n in zip(box, self.by, self.field.tiling.shape, strict=True)
        ]
        inside = self.field.read(tuple(slice(int(index[0]), int(index[-1]) + 1) for index in nearest))
        return np.ascontiguousarray(inside[_spatial(np.ix_(*[index - index[0] for index in nearest]))])


@dataclass(frozen=True)
class Indexed:
    """Any field as an array that takes an index of the form ``[..., *box]``."""

    field: Field
    sides: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (1, -1, *self.sides)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        return self.field.read(index[1:])


def read_wrapped(field: Field, box: Box, shape: tuple[int, ...]) -> np.ndarray:
    """A region of the field's periodic continuation."""
    for axis, (part, n) in enumerate(zip(box, shape, strict=True)):
        if part.start < 0 or part.stop > n:
            turns = range(part.start // n * n, part.stop, n)
            pieces = [slice(max(part.start - turn, 0), min(part.stop - turn, n)) for turn in turns]
            return np.concatenate(
                [read_wrapped(field, (*box[:axis], p, *box[axis + 1 :]), shape) for p in pieces],
                axis=2 + axis,
            )
    return field.read(box)
