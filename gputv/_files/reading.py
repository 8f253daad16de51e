"""Reads a file of any format, or a series of files, as pictures."""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .._backends.grid import Box
from .._diagnostics.errors import FileError, GputvError
from . import folders, formats
from .locations import locate
from .picture import SPARE_LETTERS, Picture, check_fits
from .pieces import Pieces, ScratchFiles, blocks

# Their remarks on harmless oddities would bury the one line that a fault gets.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).setLevel(logging.CRITICAL)


@contextlib.contextmanager
def _decoding(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # decoders raise all kinds of errors on damaged files
        if isinstance(error, GputvError) or getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise FileError(
            f"the file is truncated or damaged, and cannot be read as {name} ({error})"
        ) from error


def describe(path: Path, memory: int | None = None, members: Sequence[Path] = ()) -> list[Picture]:
    """Every picture, with its pixels as `Pieces` where the format allows.

    ``members`` are files that make one volume. A folder is taken to hold them.
    """
    file, inner = locate(path)
    if folders.names_series(path):
        file, inner = path.parent, path.name
    if not members and folders.is_folder(file):
        members = folders.volume_in(file)
    if members and not folders.is_dicom(members[0]):
        return [_stacked(members, memory)]
    kind = formats.DICOM if members else formats.detect(file)
    if inner and kind not in (formats.HDF5, formats.FITS) and not members:
        raise FileError(f"it names a part of {file}, but only HDF5 and FITS files have parts")
    with _decoding(kind.name):
        pictures = (
            kind.adapter.read_series(members, memory, inner) if members else kind.adapter.read(path, memory)
        )
    for picture in pictures:
        picture.format = kind.name
    return pictures


def loaded(picture: Picture, memory: int | None, scratch: ScratchFiles) -> Picture:
    """With pixels that can be sliced. Large ones are in a file, and are read a region at a time."""
    if isinstance(picture.pixels, Pieces):
        with _decoding(picture.format):
            picture = dataclasses.replace(picture, pixels=scratch.gathered(picture.pixels, memory))
    if hasattr(picture.pixels, "store"):
        # That of a compressed TIFF keeps the file open, and Windows could then not replace it.
        scratch.callback(picture.pixels.store.close)
    floats = picture.pixels.dtype.kind in "fc"
    if picture.nan_is_blank and floats and any(np.isnan(block).any() for block in blocks(picture.pixels)):
        picture = dataclasses.replace(picture, nodata=math.nan)
    return picture


def read(path: Path, memory: int | None, scratch: ScratchFiles) -> list[Picture]:
    return [loaded(picture, memory, scratch) for picture in describe(path, memory)]


def one_slice(path: Path, memory: int | None) -> Picture:
    try:
        first, *others = describe(path, memory)
        if others:
            raise FileError("it holds several pictures")
        shape = tuple(first.pixels.shape)
        check_fits(shape, math.prod(shape), first.pixels.dtype.itemsize, memory)
    except ValueError as error:
        raise FileError(f"its slice {path.name} cannot be read: {error}") from error
    return first


def _kind_of_slice(picture: Picture) -> str:
    colours = " inverted" * (picture.colour == "miniswhite") + " with alpha" * bool(picture.extras)
    turned = f" in orientation {picture.orientation}" * (picture.orientation != 1)
    nodata = f" with nodata {picture.nodata}" * (picture.nodata is not None)
    return (
        f"{' x '.join(map(str, picture.pixels.shape))} {picture.pixels.dtype.name}{colours}{turned}{nodata}"
    )


def _stacked(members: Sequence[Path], memory: int | None) -> Picture:
    """The files along a new first axis. The metadata is the first one's."""
    first = one_slice(members[0], memory)
    shape, wanted = tuple(first.pixels.shape), _kind_of_slice(first)
    whole = tuple(slice(0, n) for n in shape)

    def each() -> Iterator[tuple[Box, np.ndarray]]:
        for index, path in enumerate(members):
            picture = one_slice(path, memory)
            if (found := _kind_of_slice(picture)) != wanted:
                raise FileError(
                    f"its slices differ: {members[0].name} is {wanted}, but {path.name} is {found}"
                )
            if picture.unknown is not None:
                raise FileError(f"its slice {path.name} has a mask of its own, which a volume cannot have")
            pixels = picture.pixels
            try:
                with _decoding(picture.format):
                    for box, values in (
                        pixels.each() if isinstance(pixels, Pieces) else [(whole, pixels[whole])]
                    ):
                        yield (slice(index, index + 1), *box), np.asarray(values)
            except ValueError as error:
                raise FileError(f"its slice {path.name} cannot be read: {error}") from error

    letter = next(a for a in "ZT" + SPARE_LETTERS if a not in first.axes)
    # ImageJ's default for the depth of a single image says nothing of the step between files.
    has_step = "Z" in first.voxel_metres or "spacing" in first.native.get("imagej", ())
    voxel = {axis: h for axis, h in first.voxel.items() if axis != letter or has_step}
    return dataclasses.replace(
        first,
        pixels=Pieces((len(members), *shape), first.pixels.dtype, each),
        axes=letter + first.axes,
        voxel=voxel,
        native={"slices": True, "lossy": first.native.get("lossy")},
        packing=None,
        affine=None,
        guessed=False,
        notes=[*first.notes, *folders.gaps(members)],
    )
