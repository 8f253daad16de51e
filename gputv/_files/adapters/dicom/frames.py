"""The frames of one DICOM file: where each lies, and its values."""

from __future__ import annotations

import contextlib
import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...._diagnostics.errors import FileError
from .header import DEFLATED, checked_count, holders, image_type, numbers, opened, pydicom
from .header import stated as _stated

# Quantities that may each be an axis, in the order in which they are trusted: their group and their keyword.
_QUANTITIES = {
    "times": ("FrameContentSequence", "TemporalPositionIndex"),
    "temporal positions": (None, "TemporalPositionIdentifier"),
    "echo times": ("MREchoSequence", "EffectiveEchoTime"),
    "echoes": (None, "EchoNumbers"),
    "times of echo": (None, "EchoTime"),
    "cardiac phases": ("CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime"),
    "inversion times": (None, "InversionTime"),
    "flip angles": ("MRTimingAndRelatedParametersSequence", "FlipAngle"),
}
# Nuclear medicine lists these with a value for each frame.
_VECTORS = {
    "energy windows": "EnergyWindowVector",
    "detectors": "DetectorVector",
    "rotations": "RotationVector",
    "time slots": "TimeSlotVector",
}
TIME = ("times", "temporal positions", "cardiac phases", "time slots")
_CONTRASTS = ("echo times", "echoes", "complex components")
_COMPONENTS = (("M", "MAGNITUDE"), ("P", "PHASE"), ("R", "REAL"), ("I", "IMAGINARY"))
# What puts in order the frames that no axis tells apart.
_COUNTERS = (
    "TemporalPositionIdentifier",
    "EchoNumbers",
    "TriggerTime",
    "AcquisitionNumber",
    "InstanceNumber",
)
_SHORTEST_VOLUME = 300  # milliseconds. A shorter repetition is of one line, unless it is echo-planar.


class Frame(NamedTuple):
    path: Path
    place: int  # in its file
    identity: str
    series: tuple[str, ...]  # its UID, number and description
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    directions: tuple[float, ...] | None  # of a row and of a column
    position: np.ndarray | None  # of the first pixel, in millimetres to the left, back and up
    location: float | None  # along the stack, for want of a position
    in_millimetres: bool  # whether that is, or only counts
    pixel: tuple[float, ...] | None  # between rows and between columns
    depth: float | None  # between slices, as the file states it
    is_projection: bool  # whether the frames of its file are views, whatever depth it states
    interval: float | None  # milliseconds between the frames of a film
    period: float | None  # milliseconds between volumes, as they were planned
    clocks: tuple[float | None, ...]  # milliseconds, by each that may be stated
    coordinates: dict[str, tuple[float, ...]]  # by the name of the quantity
    contrast: tuple[tuple[float, ...], ...]  # which all slices of one volume share
    sequence: tuple[float, ...]
    scaling: tuple[float, float] | None
    padding: tuple[float, float] | None  # the range of stored values that lie outside the image
    inverted: bool


def frames_of(path: Path) -> list[Frame]:
    """None, if it is a report or the like."""
    header = opened(path, stop_before_pixels=True)
    if not header.get("Rows"):
        kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
        if not kind or "Image Storage" in kind.name:
            raise FileError("the file is truncated or damaged: its header states no size")
        return []
    count = checked_count(header, path)
    keywords = (*_VECTORS.values(), "SliceVector", "GridFrameOffsetVector")
    vectors = {key: values for key in keywords if len(values := numbers(header.get(key))) == count}
    return [
        _frame(path, header, index, {k: v[index] for k, v in vectors.items()}, count)
        for index in range(count)
    ]


def _is_projection(header: Any) -> bool:
    """Whether nuclear medicine's frames are a camera's views, and not slices."""
    views = ("AngularViewVector", "TimeSliceVector", "DetectorVector")
    is_tomogram = "SliceVector" in header or "RECON" in " ".join(image_type(header))
    return not is_tomogram and any(keyword in header for keyword in views)


def _place(header: Any, index: int, listed: dict[str, float], count: int) -> tuple[Any, np.ndarray | None]:
    """Its directions and its position. Some files state only the first frame's, and a step."""
    detector = (header.get("DetectorInformationSequence") or [header])[0]
    sources = [header] if _is_projection(header) else [header, detector]
    directions, position = (
        next(filter(None, (_stated(source, index, *where) for source in sources)), None)
        for where in (
            ("PlaneOrientationSequence", "ImageOrientationPatient", 6),
            ("PlanePositionSequence", "ImagePositionPatient", 3),
        )
    )
    if directions is None or not np.cross(directions[:3], directions[3:]).any():
        return None, None
    normal, step = np.cross(directions[:3], directions[3:]), _depth(header, index)
    if position is None and count > 1 and detector in sources[1:] and detector is not header and step:
        position = (0.0, 0.0, 0.0)  # a tomogram's directions matter, even if it gives no origin
    if position is None:
        return directions, None
    if "GridFrameOffsetVector" in listed:
        return directions, position + normal * (
            listed["GridFrameOffsetVector"] - float(np.ravel(header.GridFrameOffsetVector)[0])
        )
    is_own = holders(header, index, "PlanePositionSequence")[0] is not header
    is_film = (
        header.get("FrameTime")
        or header.get("FrameTimeVector")
        or "PerFrameFunctionalGroupsSequence" in header
    )
    if step and not (is_own or is_film or _is_projection(header)):
        return directions, position + normal * step * (listed.get("SliceVector", index + 1) - 1)
    return directions, np.array(position)


def _depth(header: Any, index: int) -> float | None:
    """It is negative where the slices are stacked against their normal."""
    keywords = ("SpacingBetweenSlices", "SliceThickness")
    return next(
        filter(None, (_stated(header, index, "PixelMeasuresSequence", key) for key in keywords)), None
    )


def _component(header: Any, index: int) -> tuple[float, ...]:
    item = holders(header, index, "MRImageFrameTypeSequence")[0]
    words = {item.get("ComplexImageComponent"), *(image_type(header)[2:] if item is header else ())}
    return tuple(float(rank) for rank, names in enumerate(_COMPONENTS) if words & set(names))[-1:]


def _coordinates(header: Any, index: int, listed: dict[str, float]) -> dict[str, tuple[float, ...]]:
    found = {name: _stated(header, index, *where) for name, where in _QUANTITIES.items()}
    found |= {name: listed.get(keyword) for name, keyword in _VECTORS.items()}
    stated = {name: (float(value),) for name, value in found.items() if value is not None}
    indices = numbers(holders(header, index, "FrameContentSequence")[0].get("DimensionIndexValues"))
    numbered = {f"steps of dimension {number}": (value,) for number, value in enumerate(indices, 1)}
    return stated | {"complex components": _component(header, index)} | numbered


def _clocks(header: Any, index: int) -> tuple[float | None, ...]:
    moment = holders(header, index, "FrameContentSequence")[0].get("FrameAcquisitionDateTime")
    found: float | None = None
    with contextlib.suppress(ValueError, TypeError, AttributeError):
        time = (
            pydicom.valuerep.DT(str(moment))
            if moment
            else pydicom.valuerep.TM(str(header.get("AcquisitionTime")))
        )
        found = 1000 * (3600 * time.hour + 60 * time.minute + time.second) + time.microsecond / 1000
    delay = _stated(header, index, *_QUANTITIES["cardiac phases"])
    return _stated(header, index, None, "TriggerTime") if delay is None else delay, found


def _period(header: Any, index: int) -> float | None:
    repetition = _stated(header, index, "MRTimingAndRelatedParametersSequence", "RepetitionTime") or 0
    is_planar = (
        "EP" in (header.get("ScanningSequence") or ()) or header.get("EchoPlanarPulseSequence") == "YES"
    )
    if repetition > 0 and (is_planar or repetition >= _SHORTEST_VOLUME):
        return repetition
    return max(_stated(header, index, None, "TemporalResolution") or 0, 0) or None


def _frame(path: Path, header: Any, index: int, listed: dict[str, float], count: int) -> Frame:
    """``listed`` is what the file's vectors hold for this frame."""
    stated = functools.partial(_stated, header, index)
    (directions, position), coordinates = (
        _place(header, index, listed, count),
        _coordinates(header, index, listed),
    )
    millimetres = stated(None, "SliceLocation") if count == 1 else None
    counted = listed.get("SliceVector", stated("FrameContentSequence", "InStackPositionNumber"))
    weighting = stated("MRDiffusionSequence", "DiffusionBValue") or 0.0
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
        position=position,
        location=counted if millimetres is None else millimetres,
        in_millimetres=millimetres is not None,
        pixel=stated("PixelMeasuresSequence", "PixelSpacing", 2) or stated(None, "ImagerPixelSpacing", 2),
        depth=_depth(header, index),
        is_projection=_is_projection(header),
        interval=max(stated(None, "FrameTime") or 0, 0) or None,
        period=_period(header, index),
        clocks=_clocks(header, index),
        coordinates=coordinates,
        contrast=(*[coordinates.get(name, ()) for name in _CONTRASTS], (round(weighting, -1),)),
        sequence=(stated(*_QUANTITIES["times"]) or 0, *[stated(None, key) or 0 for key in _COUNTERS]),
        scaling=scaling,
        padding=(min(padding), max(padding)) if padding and samples == 1 else None,
        inverted=header.get("PhotometricInterpretation") == "MONOCHROME1",
    )


def rescaled(frame: Frame, stored: Any) -> Any:
    return stored if frame.scaling is None else stored * np.float64(frame.scaling[0]) + frame.scaling[1]


def decoded(frames: list[Frame], nodata: float | None) -> Any:
    """The values of those frames of one file, in the units of their modality."""
    path = frames[0].path
    header = opened(path, stop_before_pixels=True)
    # pydicom reads a frame at a time only from a whole and uncompressed header.
    direct = header.preamble is not None and header.file_meta.TransferSyntaxUID != DEFLATED
    source = path if direct and len(frames) > 1 else opened(path)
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
