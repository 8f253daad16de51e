"""Where a result goes: one file, or a folder with a file for each slice."""

from __future__ import annotations

import abc
import contextlib
import dataclasses
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._diagnostics.errors import FileError
from .._files import atomic, folders, formats, reading
from .._files.locations import locate
from .._files.picture import Picture
from .._system import files
from . import targets
from .pairing import Pair


class Destination(abc.ABC):
    anchor: Path  # beside which the run keeps its lock, its checkpoint and its scratch files

    def __init__(self, pair: Pair, overwrite: bool, side_files: list[Path]) -> None:
        self.pair, self.overwrite, self._side_files = pair, overwrite, side_files

    @abc.abstractmethod
    def kind(self, source: str = "") -> formats.Format:
        """The format, for an input in the format of that name."""

    @abc.abstractmethod
    def check_free(self) -> None:
        """Refuse what the names alone rule out."""

    @abc.abstractmethod
    def check_takes(self, pictures: list[Picture], dtype: np.dtype[Any] | None) -> None:
        """Refuse what the input's header rules out."""

    @abc.abstractmethod
    def replacing(self) -> contextlib.AbstractContextManager[Path]:
        """Yields a hidden path, whose contents are put in place if no error follows."""

    @abc.abstractmethod
    def write(self, partial: Path, results: list[Picture], converted: bool) -> None:
        """``converted`` says whether the user named a dtype."""


class OneFile(Destination):
    def __init__(self, pair: Pair, overwrite: bool, side_files: list[Path]) -> None:
        super().__init__(pair, overwrite, side_files)
        self.anchor, self._inner = locate(pair.target)

    def kind(self, source: str = "") -> formats.Format:
        return formats.for_output(self.pair.target, source)

    def check_free(self) -> None:
        adds = bool(self._inner) and self.anchor.is_file() and not self.kind().adapter.holds(self.pair.target)
        if self._inner and self.anchor.is_file() and not adds:
            targets.check_allowed(self.pair.target, self.overwrite)
        targets.check_free(self.anchor, self.overwrite or adds, [*self.pair.source.files, *self._side_files])
        self.kind()

    def check_takes(self, pictures: list[Picture], dtype: np.dtype[Any] | None) -> None:
        kind = self.kind(pictures[0].format)
        formats.check_holds(kind, pictures, dtype)
        if files.canonical(self.anchor) in map(files.canonical, self.pair.source.members):
            raise FileError("it is one of the slices", "name a new file, or the folder")
        if kind is formats.HDF5 and not self._inner and self.anchor.is_file():
            kind.adapter.check_replaceable(self.anchor, pictures[0])

    def replacing(self) -> contextlib.AbstractContextManager[Path]:
        return atomic.replacing(self.anchor)

    def write(self, partial: Path, results: list[Picture], converted: bool) -> None:
        self.kind(results[0].format).adapter.write(partial, results, self.pair.target)


class Slices(Destination):
    """Each slice keeps the name and the metadata of its file. Those of a DICOM series are numbered."""

    def __init__(self, pair: Pair, overwrite: bool, side_files: list[Path]) -> None:
        super().__init__(pair, overwrite, side_files)
        members = pair.source.members
        self._members = () if folders.is_dicom(members[0]) else members
        self._names = [
            f"{formats.stem_of(p)}.{pair.suffix}" if pair.suffix else p.name for p in self._members
        ]
        self._first = pair.target / (self._names[0] if self._names else f"0000.{pair.suffix or 'tif'}")
        # The folder may be on another disk than its parent.
        self.anchor = self._first if pair.target.is_dir() else pair.target

    def kind(self, source: str = "") -> formats.Format:
        return formats.for_output(self._first)

    def check_free(self) -> None:
        for name in self._names if self.pair.target.is_dir() else ():
            targets.check_free(self.pair.target / name, self.overwrite, self._side_files)

    def _slice(self, volume: Picture, pixels: Any, index: int) -> Picture:
        if self._members:
            return dataclasses.replace(reading.one_slice(self._members[index], None), pixels=pixels)
        return dataclasses.replace(volume, pixels=pixels, axes=volume.axes[-len(pixels.shape) :])

    def _counts(self, volume: Picture) -> tuple[int, ...]:
        return tuple(volume.pixels.shape[: 1 if self._members else volume.axes.index("Y")])

    def check_takes(self, pictures: list[Picture], dtype: np.dtype[Any] | None) -> None:
        volume, counts = pictures[0], self._counts(pictures[0])
        if not self._members:
            digits = max(len(str(math.prod(counts))), 4)
            self._names = [
                f"{index:0{digits}}.{self.pair.suffix or 'tif'}" for index in range(math.prod(counts))
            ]
            self.check_free()
        like = np.broadcast_to(np.zeros((), volume.pixels.dtype), volume.pixels.shape[len(counts) :])
        formats.check_holds(self.kind(), [self._slice(volume, like, 0)], dtype)

    @contextlib.contextmanager
    def replacing(self) -> Iterator[Path]:
        """No slice appears until all are written."""
        with atomic.scratch(self.anchor, "partial") as partial:
            yield partial
            if not os.path.lexists(self.pair.target):
                files.replace(partial, self.pair.target)
                return
            self.check_free()
            atomic.put_all(partial, self.pair.target)

    def write(self, partial: Path, results: list[Picture], converted: bool) -> None:
        volume, kind = results[0], self.kind()
        partial.mkdir()
        for index, (name, place) in enumerate(
            zip(self._names, np.ndindex(self._counts(volume)), strict=True)
        ):
            piece = self._slice(volume, np.asarray(volume.pixels[(*place, ...)]), index)
            piece.bits = None if converted else piece.bits
            piece.packing = None if converted or piece.format != kind.name else piece.packing
            kind.adapter.write(partial / name, [piece], self.pair.target / name)
            atomic.flush(partial / name)


def destination(pair: Pair, overwrite: bool, side_files: list[Path]) -> Destination:
    return (Slices if pair.sliced else OneFile)(pair, overwrite, side_files)
