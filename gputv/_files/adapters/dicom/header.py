"""What the header of one DICOM file states, and whether the file is of a kind that is read."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...._diagnostics.errors import FileError
from ...._problems.extras import imported
from ... import limits
from . import decoders

pydicom = imported("pydicom", "formats", "DICOM")
decoders.register(pydicom)

DEFLATED = pydicom.uid.DeflatedExplicitVRLittleEndian
_UNPACK = "convert it to NIfTI with dcm2niix"
_TILED = {"MOSAIC": "a Siemens mosaic", "VFRAME": "a UIH grid", "GRID": "a UIH grid"}  # by image type
_ITEM = 8  # bytes that a compressed frame takes at least


def opened(path: Path, **options: Any) -> Any:
    data = pydicom.dcmread(path, force=True, **options)
    if "TransferSyntaxUID" not in data.file_meta:
        implicit, little = data.original_encoding
        data.file_meta.TransferSyntaxUID = "1.2.840.10008.1.2" + (
            "" if implicit else ".1" if little else ".2"
        )
    return data


def numbers(value: Any) -> tuple[float, ...]:
    """Empty unless all are finite."""
    try:
        found = np.ravel(np.array(value, float))
    except (TypeError, ValueError):
        return ()
    return tuple(found.tolist()) if np.isfinite(found).all() else ()


def holders(header: Any, index: int, group: str | None) -> list[Any]:
    """An enhanced file states a thing for the frame or for all, in a group. Others state it at the top."""
    own = header.get("PerFrameFunctionalGroupsSequence") or ()
    groups = [*own[index : index + 1], *(header.get("SharedFunctionalGroupsSequence") or ())]
    return [*(item for holder in groups for item in (group and holder.get(group)) or ()), header]


def stated(header: Any, index: int, group: str | None, keyword: str, count: int = 1) -> Any:
    """One number, a tuple of ``count``, or None."""
    for item in holders(header, index, group):
        if len(found := numbers(item.get(keyword))) == count:
            return found if count > 1 else found[0]
    return None


def image_type(header: Any) -> list[str]:
    value = header.get("ImageType") or ()
    return [str(word).upper() for word in (value.split("\\") if isinstance(value, str) else value)]


def _tiling(header: Any) -> str | None:
    """The name of the scheme by which it holds many slices side by side in one picture."""
    if named := [_TILED[word] for word in image_type(header) if word in _TILED]:
        return named[0]
    for group, creator, element, name in (
        (0x19, "SIEMENS MR HEADER", 0x0A, "MOSAIC"),
        (0x65, "Image Private Header", 0x51, "GRID"),
    ):
        if creator in header.private_creators(group) and element in header.private_block(group, creator):
            value = header.private_block(group, creator)[element].value
            if (len(value) if name == "GRID" else sum(numbers(value))) > 1:
                return _TILED[name]
    return None


def checked_count(header: Any, path: Path) -> int:
    """Of its frames. A variant that would be misread is refused."""
    syntax = header.file_meta.TransferSyntaxUID
    if tiling := _tiling(header):
        raise FileError(f"it is {tiling}, with many slices in each picture, which is not supported", _UNPACK)
    if (
        header.get("TotalPixelMatrixRows", 0) > header.Rows
        or header.get("TotalPixelMatrixColumns", 0) > header.Columns
    ):
        raise FileError(
            "it is a whole-slide image in tiles, which is not supported", "convert it with bioformats2raw"
        )
    if not decoders.can_decode(pydicom, syntax):
        raise FileError(
            f"its transfer syntax, {syntax.name}, is not supported",
            "decompress it, as with gdcmconv or ffmpeg",
        )
    size, count = (
        path.stat().st_size * (limits.DEFLATE_RATIO if syntax == DEFLATED else 1),
        int(header.get("NumberOfFrames") or 1),
    )
    samples = min(int(header.get("SamplesPerPixel", 1)), 2)  # colour may be subsampled
    each = (
        _ITEM if syntax.is_encapsulated else header.Rows * header.Columns * samples * header.BitsAllocated / 8
    )
    limits.check_count("frames", count, limits.MOST_FRAMES, size / each if each else math.inf)
    return count
