"""Where an image goes: one file, or a folder with a file for each slice."""

from __future__ import annotations

import abc
import contextlib
import importlib
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._backends.arrays import Array
from .._diagnostics.errors import FileError
from .._diagnostics.messages import Notes
from .._image.image import Image, Unknown
from .._system import files
from . import atomic, folders, formats, losses, numbering, reading, sidecars, targets, zarr_folders
from .locations import locate
from .reading import Input


def _adapter(kind: formats.Format) -> Any:
    """Its module, for what only a container can do."""
    return importlib.import_module(f"{__package__}.adapters.{kind.module}")


class Destination(abc.ABC):
    """Its methods are listed in the order in which they are called."""

    anchor: Path  # beside which a run keeps its lock, its checkpoint and its scratch files

    def __init__(
        self, target: Path, source: Input | None, overwrite: bool, side_files: Sequence[Path]
    ) -> None:
        self.target, self._source, self._overwrite, self._side_files = target, source, overwrite, side_files
        self._sidecars: dict[Path, Path] = {}

    @abc.abstractmethod
    def exists(self) -> bool:
        """Whether a whole result is there."""

    @abc.abstractmethod
    def check_free(self) -> None:
        """Refuse what the names alone rule out."""

    def prepare(self, blank: Image, notes: Notes) -> list[str]:
        """Refuse what a result like that rules out, and note what it will lose. Returns any lost meaning."""
        kind = self._kind(blank.metadata.format)
        images = self._files(blank, kind, notes)
        written = [losses.as_written(image, kind) for image in images]
        losses.check_holds(kind, written)
        meaning, rest, forced = list[str](), list[str](), list[str]()
        for image, new in zip(images, written, strict=True):
            if not (is_native := losses.keeps_native(image, kind)):
                meaning += losses.of_meaning(new, kind)
                forced += kind.writer.forced(new)
            rest += losses.of_metadata(image, kind, is_native)
        if self._source is not None and blank._is_as_read:
            self._sidecars, left = sidecars.plan(self._source.path, self.anchor, self._overwrite)
            rest += left
        lost = list(dict.fromkeys([*rest, *meaning]))
        for text in [
            *[f"not kept: {'; '.join(lost)}"] * bool(lost),
            *forced,
            *losses.diffusion(self._sidecars),
        ]:
            notes.note(text)
        return list(dict.fromkeys(meaning))

    @contextlib.contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yields a hidden path, whose contents are put in place if no error follows."""
        with self._replacing() as partial:
            partial.touch()  # a place that cannot be written must show before the work
            partial.unlink()
            yield partial
        if groups := zarr_folders.consolidated_above(self.target):
            _adapter(formats.ZARR).consolidate(groups)
        sidecars.copy(self._sidecars)

    def opened(self, partial: Path, blank: Image, as_stored: bool) -> Array | None:
        """The hidden file as an array, if the format allows. It is filled ``as_stored``, or through views."""
        return None

    @abc.abstractmethod
    def write(self, partial: Path, result: Image) -> None: ...

    @abc.abstractmethod
    def _kind(self, source: str = "") -> formats.Format:
        """The format, for an input in the format of that name."""

    @abc.abstractmethod
    def _files(self, blank: Image, kind: formats.Format, notes: Notes) -> list[Image]:
        """What one file will hold."""

    @abc.abstractmethod
    def _replacing(self) -> contextlib.AbstractContextManager[Path]: ...


class OneFile(Destination):
    def __init__(
        self, target: Path, source: Input | None, overwrite: bool, side_files: Sequence[Path]
    ) -> None:
        super().__init__(target, source, overwrite, side_files)
        atomic.recover(target)
        self.anchor, self._inner = locate(target)

    def exists(self) -> bool:
        if self._inner and self.anchor.is_file():
            return bool(_adapter(self._kind()).holds(self.target))
        return os.path.lexists(self.anchor)

    def check_free(self) -> None:
        if self._inner and self.exists():
            targets.check_allowed(self._overwrite)
        inputs = [*(self._source.files if self._source else ()), *self._side_files]
        targets.check_free(self.anchor, self._overwrite or bool(self._inner), inputs)
        self._kind()

    def _kind(self, source: str = "") -> formats.Format:
        return formats.for_output(self.target, source)

    def _files(self, blank: Image, kind: formats.Format, notes: Notes) -> list[Image]:
        place = files.canonical(self.anchor)
        if self._source and place in map(files.canonical, self._source.members):
            raise FileError("it is one of the slices", "name a new file, or the folder")
        others = blank.metadata.companions
        if others and self._source and place in map(files.canonical, [*others, self._source.path]):
            raise FileError(
                f"it is one of {len(others) + 1} files that hold one data set",
                "name a new file, which will hold all the planes",
            )
        if kind is formats.HDF5 and not self._inner and self.anchor.is_file():
            _adapter(kind).check_replaceable(self.anchor, losses.as_written(blank, kind))
        if level := zarr_folders.pyramid_of(self.anchor):
            notes.warn(
                f"{self.target} is a level of the OME-Zarr image {level}, whose others stay as they were"
            )
        return blank._all

    def _replacing(self) -> contextlib.AbstractContextManager[Path]:
        return atomic.replacing(self.anchor)

    def opened(self, partial: Path, blank: Image, as_stored: bool) -> Array | None:
        kind = self._kind(blank.metadata.format)
        image = losses.as_written(blank, kind)
        streams = kind is formats.NPY or (kind is formats.ZARR and as_stored and not image._samples.packing)
        return _adapter(kind).create(partial, image) if streams and blank._orientation == 1 else None

    def write(self, partial: Path, result: Image) -> None:
        kind = self._kind(result.metadata.format)
        images = [losses.as_written(image, kind) for image in result._all]
        if not partial.exists():
            kind.writer.write(partial, images, self.target)
        elif kind is formats.ZARR:
            _adapter(kind).add_history(result.pixels, result)


class Slices(Destination):
    """Each slice keeps the name and the metadata of its file. Any others are numbered."""

    def __init__(
        self,
        target: Path,
        source: Input | None,
        overwrite: bool,
        side_files: Sequence[Path],
        suffix: str | None,
    ) -> None:
        super().__init__(target, source, overwrite, side_files)
        members, self._suffix = source.members if source else (), suffix
        self._members = () if not members or folders.is_dicom(members[0]) else members
        self._names = [f"{formats.stem_of(p)}.{suffix}" if suffix else p.name for p in self._members]
        self._first = target / (self._names[0] if self._names else f"0000.{suffix or 'tif'}")
        # The folder may be on another disk than its parent.
        self.anchor = self._first if target.is_dir() else target

    def exists(self) -> bool:
        return all((self.target / name).exists() for name in self._names or [self._first.name])

    def check_free(self) -> None:
        for name in self._names if self.target.is_dir() else ():
            try:
                targets.check_free(self.target / name, self._overwrite, self._side_files)
            except FileError as error:
                raise FileError((f"its file {name}: ", error.cause), error.remedy) from error

    def _kind(self, source: str = "") -> formats.Format:
        return formats.for_output(self._first)

    def _counts(self, volume: Image) -> tuple[int, ...]:
        return volume.shape[: 1 if self._members else max(volume.axes.find("Y"), 0)]

    def _slice(self, volume: Image, pixels: Array, index: int) -> Image:
        if not self._members:
            flat = Image(
                pixels, volume.axes[-pixels.ndim :], volume.geometry._unplaced(), metadata=volume.metadata
            )
            flat = flat.replace(unknown=Unknown(volume.unknown.nodata, None, volume.unknown.nan))
            return flat._with(provenance=None)._adding(lost=[losses.PLACE] * bool(volume.geometry.frame))
        own = reading.one_slice(self._members[index], None)
        packing = own._samples.packing if volume._samples.packing else None
        own = own.replace(pixels=pixels)._with(history=volume.metadata.history)
        return own._with_samples(bits=volume._samples.bits, packing=packing)

    def _files(self, blank: Image, kind: formats.Format, notes: Notes) -> list[Image]:
        counts = self._counts(blank)
        if blank.others:
            raise FileError("a folder of slices cannot hold several pictures", "write a .tif file")
        if not self._members:
            digits = max(len(str(math.prod(counts))), 4)
            self._names = [f"{index:0{digits}}.{self._suffix or 'tif'}" for index in range(math.prod(counts))]
            self.check_free()
        if stale := self._left_over():
            notes.warn(
                f"{self.target} also holds {len(stale)} slices that are not replaced, "
                f"{', '.join(stale[:3])}{' and more' * bool(stale[3:])}; remove any that are left over"
            )
        return [self._slice(blank, blank.pixels[(*[0] * len(counts), ...)], 0)]

    def _left_over(self) -> list[str]:
        """Files that are named like the slices, if some of those are replaced."""
        there = {path.name for path in folders.visible(self.target)} if self.target.is_dir() else set()
        if not there & set(self._names):
            return []
        series = numbering.runs([Path(name) for name in there | set(self._names)])
        own = next((run for run in series if Path(self._names[0]) in run), [])
        others = there - set(self._names)
        return [path.name for path in own if path.name in others]

    @contextlib.contextmanager
    def _replacing(self) -> Iterator[Path]:
        """No slice appears until all are written."""
        with atomic.scratch(self.anchor, "partial") as partial:
            yield partial
            if not os.path.lexists(self.target):
                files.replace(partial, self.target)
                return
            self.check_free()
            atomic.put_all(partial, self.target)

    def write(self, partial: Path, result: Image) -> None:
        kind, places = self._kind(), np.ndindex(self._counts(result))
        partial.mkdir()
        for index, (name, place) in enumerate(zip(self._names, places, strict=True)):
            piece = self._slice(result, np.asarray(result.pixels[(*place, ...)]), index)
            kind.writer.write(partial / name, [losses.as_written(piece, kind)], self.target / name)
            atomic.flush(partial / name)


def for_image(target: Path, image: Image, overwrite: bool, is_folder: bool) -> Destination:
    """A folder gets the slices of a volume, under the names that they were read from if they still apply."""
    read = image.metadata.provenance
    source = None if read is None else Input(read.path, read.members)
    is_series = source is not None and bool(source.members) and not formats.named(locate(target).file)
    if not (is_folder or folders.is_folder(target) or (is_series and not target.suffix)):
        return OneFile(target, source, overwrite, ())
    target.absolute().parent.mkdir(parents=True, exist_ok=True)
    return Slices(target, source if image._is_as_read else None, overwrite, (), None)
