"""The frames of one DICOM file: where each lies, and its values."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...._diagnostics.errors import FileError
from ...._problems.extras import imported
from . import decoders

pydicom = imported("pydicom", "formats", "DICOM")
decoders.register(pydicom)

# What tells apart the frames at one position, in the order in which it is trusted.
_TIMES = ("TemporalPositionIdentifier", "EchoNumbers", "TriggerTime", "AcquisitionNumber", "InstanceNumber")
_DEFLATED = pydicom.uid.DeflatedExplicitVRLittleEndian


class Frame(NamedTuple):
    path: Path
    place: int  # in its file
    identity: str
    series: tuple[str, ...]  # its UID, number and description
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    directions: tuple[float, ...] | None  # of a row and of a column
    position: np.ndarray | None  # of the first pixel, in millimetres to the left, back and up
    pixel: tuple[float, ...] | None  # between rows and between columns
    depth: float | None  # between slices, as the file states it
    interval: float | None  # milliseconds between frames
    time: tuple[float, ...]
    scaling: tuple[float, float] | None
    padding: tuple[float, float] | None  # the range of stored values that lie outside the image
    inverted: bool


def _numbers(value: Any, count: int) -> tuple[float, ...] | None:
    try:
        found = np.ravel(np.array(value, float))
    except (TypeError, ValueError):
        return None
    return tuple(found.tolist()) if len(found) == count and np.isfinite(found).all() else None


def _stated(header: Any, index: int, group: str | None, keyword: str, count: int = 1) -> Any:
    """An enhanced file states it for the frame or for all, in that group. Others state it at the top."""
    own = header.get("PerFrameFunctionalGroupsSequence") or ()
    holders = [*own[index : index + 1], *(header.get("SharedFunctionalGroupsSequence") or ())]
    for item in [*(item for holder in holders for item in (group and holder.get(group)) or ()), header]:
        if found := _numbers(item.get(keyword), count):
            return found if count > 1 else found[0]
    return None


def _opened(path: Path, **options: Any) -> Any:
    data = pydicom.dcmread(path, force=True, **options)
    if "TransferSyntaxUID" not in data.file_meta:
        implicit, little = data.original_encoding
        data.file_meta.TransferSyntaxUID = "1.2.840.10008.1.2" + (
            "" if implicit else ".1" if little else ".2"
        )
    return data


def frames_of(path: Path) -> list[Frame]:
    """None, if it is a report or the like."""
    header = _opened(path, stop_before_pixels=True)
    if not header.get("Rows"):
        kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
        if not kind or "Image Storage" in kind.name:
            raise FileError("the file is truncated or damaged: its header states no size")
        return []
    return [_frame(path, header, index) for index in range(int(header.get("NumberOfFrames") or 1))]


def _frame(path: Path, header: Any, index: int) -> Frame:
    stated = functools.partial(_stated, header, index)
    directions = stated("PlaneOrientationSequence", "ImageOrientationPatient", 6)
    position = stated("PlanePositionSequence", "ImagePositionPatient", 3)
    if position and directions and (offsets := header.get("GridFrameOffsetVector")) and index:
        position += np.cross(directions[:3], directions[3:]) * float(offsets[index] - offsets[0])
    slope = (
        stated("PixelValueTransformationSequence", "RescaleSlope") or stated(None, "DoseGridScaling") or 1.0
    )
    offset = stated("PixelValueTransformationSequence", "RescaleIntercept") or 0.0
    scaling = None if (slope, offset) == (1, 0) else (slope, offset)
    palette = header.get("PhotometricInterpretation") == "PALETTE COLOR"
    dtype = pydicom.pixels.utils.pixel_dtype(
        header, as_float="BitsStored" not in header and header.BitsAllocated > 16
    )
    padding = [
        v for name in ("Value", "RangeLimit") if (v := stated(None, f"PixelPadding{name}")) is not None
    ]
    if dtype.kind == "i":  # some programs give a negative one as unsigned
        padding = [v - 65536 if v > 32767 else v for v in padding]
    if palette:
        dtype = np.dtype(f"u{header.RedPaletteColorLookupTableDescriptor[2] // 8}")
    elif scaling or header.get("ModalityLUTSequence"):
        dtype = np.promote_types(dtype, np.float32)
    samples = 3 if palette else int(header.get("SamplesPerPixel", 1))
    return Frame(
        path=path,
        place=index,
        identity=str(header.get("SOPInstanceUID", path)),
        series=(
            *[str(header.get(f"Series{key}") or "") for key in ("InstanceUID", "Number", "Description")],
        ),
        shape=(header.Rows, header.Columns, samples)[: 2 + (samples > 1)],
        dtype=dtype.newbyteorder("="),
        directions=directions,
        position=position if position is None else np.array(position),
        pixel=stated("PixelMeasuresSequence", "PixelSpacing", 2) or stated(None, "ImagerPixelSpacing", 2),
        depth=stated("PixelMeasuresSequence", "SpacingBetweenSlices")
        or stated("PixelMeasuresSequence", "SliceThickness"),
        interval=stated(None, "FrameTime"),
        time=(
            stated("FrameContentSequence", "TemporalPositionIndex") or 0,
            *[stated(None, k) or 0 for k in _TIMES],
        ),
        scaling=scaling,
        padding=(min(padding), max(padding)) if padding and samples == 1 else None,
        inverted=header.get("PhotometricInterpretation") == "MONOCHROME1",
    )


def rescaled(frame: Frame, stored: Any) -> Any:
    return stored if frame.scaling is None else stored * np.float64(frame.scaling[0]) + frame.scaling[1]


def decoded(frames: list[Frame], nodata: float | None) -> Any:
    """The values of those frames of one file, in the units of their modality."""
    path = frames[0].path
    header = _opened(path, stop_before_pixels=True)
    # pydicom reads a frame at a time only from a whole and uncompressed header.
    direct = header.preamble is not None and header.file_meta.TransferSyntaxUID != _DEFLATED
    source = path if direct and len(frames) > 1 else _opened(path)
    for frame, stored in zip(
        frames, pydicom.pixels.iter_pixels(source, indices=[f.place for f in frames]), strict=True
    ):
        if header.get("PhotometricInterpretation") == "PALETTE COLOR":
            values = pydicom.pixels.apply_color_lut(stored, header)[..., :3]
        elif header.get("ModalityLUTSequence"):
            values = pydicom.pixels.apply_modality_lut(stored, header)
        else:
            values = rescaled(frame, stored)
        if frame.padding is not None and nodata is not None:
            values = np.where((frame.padding[0] <= stored) & (stored <= frame.padding[1]), nodata, values)
        yield frame, values
