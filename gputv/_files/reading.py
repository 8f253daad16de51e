"""Reads a file of any format, or a series of files, as an `Image`."""

from __future__ import annotations

import contextlib
import importlib
import math
from pathlib import Path
from typing import NamedTuple

from .._diagnostics.errors import FileError
from .._image import axes as naming
from .._image.image import Image, Provenance, joined
from .._image.storage import temporary_array
from . import atomic, folders, formats, slices
from .decoding import decoding
from .limits import check_fits
from .locations import locate
from .pieces import Pieces, ScratchFiles


class Input(NamedTuple):
    path: Path
    members: tuple[Path, ...] = ()  # the files of a series, for which the path is only a name

    @property
    def files(self) -> list[Path]:
        return list(self.members) or [locate(self.path).file]


def exists(source: Input) -> bool:
    """After putting back what a run that was killed had set aside."""
    atomic.recover(source.path)
    return source.files[0].exists() or folders.names_series(source.path)


def _resolved(source: Input) -> Input:
    """A folder stands for its series, or for its one image."""
    path = source.path
    if folders.names_series(path):
        return Input(path, source.members or tuple(folders.images_in(path.parent)))
    if source.members or not folders.is_folder(path):
        return source
    members = folders.volume_in(path)
    return Input(members[0]) if len(members) == 1 else Input(path, tuple(members))


def _images(source: Input, memory: int | None) -> tuple[list[Image], formats.Format]:
    path, members = source
    if members:
        number = path.name if folders.names_series(path) else ""
        with decoding(formats.DICOM.name):
            dicom = importlib.import_module(f"{__package__}.adapters.dicom")
            return dicom.read_series(members, memory, number), formats.DICOM
    file, inner = locate(path)
    kind = formats.detect(file)
    if inner and kind not in formats.WITH_PARTS:
        raise FileError(f"it names a part of {file}, but a {kind.name} file has no parts")
    with decoding(kind.name):
        return kind.adapter.read(path, memory), kind


def _stamped(image: Image, source: Input, axes: str | None) -> Image:
    path, members = source.path.absolute(), tuple(member.absolute() for member in source.members)
    given = image.axes, image.geometry
    image = image._with(
        provenance=Provenance(path, members, image.shape, *given, given, image.unknown.nodata)
    )
    if axes is None:
        return image
    return naming.relabelled(
        image, naming.parsed(image, axes, image.metadata.format in formats.LISTED_BACKWARDS)
    )


def describe(source: Input, axes: str | None = None, memory: int | None = None) -> Image:
    """Its pixels are `Pieces` where the format allows, and are then not yet decoded."""
    source = _resolved(source)
    if source.members and not folders.is_dicom(source.members[0]):
        stack = slices.Stack(source.members, lambda path: one_slice(path, memory))
        image = stack.image()
        letter = _stamped(image, source, axes).axes[0]
        return _stamped(stack.placed(image, letter), source, axes)
    images, kind = _images(source, memory)
    marks = {"format": kind.name, "has_white": kind in formats.PICTURES}
    return joined([_stamped(image._with(**marks), source, axes) for image in images])


def loaded(image: Image, memory: int | None, scratch: ScratchFiles | None = None) -> Image:
    """With pixels that can be sliced. Large ones are in a file, and are read a region at a time."""
    found = []
    for each in image._all:
        if isinstance(each.pixels, Pieces):
            with decoding(each.metadata.format):
                pixels = each.pixels.gathered(memory, temporary_array if scratch is None else scratch.array)
            each = each.replace(pixels=pixels)
        if scratch is not None and hasattr(each.pixels, "store"):
            # That of a compressed TIFF keeps the file open, and Windows could then not replace it.
            scratch.callback(each.pixels.store.close)
        found.append(each)
    return joined(found)


def one_slice(path: Path, memory: int | None) -> Image:
    try:
        image = describe(Input(path), None, memory)
        if image.others:
            raise FileError("it holds several pictures")
        check_fits(image.shape, math.prod(image.shape), image.dtype.itemsize, memory)
    except ValueError as error:
        raise FileError(f"its slice {path.name} cannot be read: {error}") from error
    return image


def probed(path: Path, memory: int | None = None) -> Image | None:
    """None if it cannot be read."""
    with contextlib.suppress(ValueError, OSError, ImportError):
        return describe(Input(path), None, memory)
    return None
