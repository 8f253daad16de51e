"""What the attributes of Zarr arrays, HDF5 data sets and xarray say, by the conventions that they share."""

from __future__ import annotations

import base64
import contextlib
import struct
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._diagnostics.errors import FileError
from .geometry import Geometry, measured
from .image import SPACE, Image
from .packing import Packing, packing_of

SCALING = ("scale_factor", "add_offset")
NODATA = ("_FillValue", "nodata", "missing_value")


def text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def number(value: Any) -> float | None:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, str | bytes):
        with contextlib.suppress(ValueError):
            return float(value)
        with contextlib.suppress(ValueError, struct.error):
            return float(struct.unpack("<d", base64.b64decode(value))[0])
    return value if isinstance(value, int | float) else None


def nodata(attributes: Mapping[str, Any]) -> float | None:
    """As xarray, GDAL and the CF conventions state it."""
    return next((found for name in NODATA if (found := number(attributes.get(name))) is not None), None)


def unsigned_check(attributes: Mapping[str, Any], stored: np.dtype[Any]) -> Callable[[Any], Any] | None:
    """netCDF may keep unsigned integers in a signed type. This passes a block unless that changes a value."""
    if stored.kind != "i" or text(attributes.get("_Unsigned")).lower() != "true":
        return None
    blank = nodata(attributes)

    def checked(block: np.ndarray) -> np.ndarray:
        if ((block < 0) & (block != blank)).any():
            raise FileError(
                "its integers are marked _Unsigned, which is not supported",
                "open it with xarray, and use gputv.xarray",
            )
        return block

    return checked


def packing(attributes: Mapping[str, Any], stored: np.dtype[Any], blank: float | None) -> Packing | None:
    slope, offset = (number(attributes.get(name)) for name in SCALING)
    return packing_of(stored, 1 if slope is None else slope, offset or 0, blank)


def rescaled(attributes: Mapping[str, Any], image: Image, packing: Packing | None) -> dict[str, Any]:
    """Those of the array that the image was read from, for values that are stored by that packing."""
    if packing is not None and packing != image._samples.packing:
        return {**attributes, **dict(zip(SCALING, (packing.slope, packing.offset), strict=True))}
    stale = (*SCALING, *NODATA) if packing is None and image._native.get("scaled") else ()
    return {name: value for name, value in attributes.items() if name not in stale}


def geometry(axes: str, attributes: Mapping[str, Any]) -> Geometry | None:
    """``element_size_um`` is Fiji's and ilastik's, for Z, Y and X. ``voxel_size`` follows the axes."""
    for name in ("element_size_um", "voxel_size"):
        with contextlib.suppress(KeyError, TypeError, ValueError):
            sizes = [float(size) for size in attributes[name]]
            if name == "element_size_um":
                letters, unit = list(SPACE[-len(sizes) :]), "um"
            else:
                letters = list(axes) if len(sizes) == len(axes) else [a for a in axes if a in SPACE]
                unit = text(attributes.get("voxel_unit", attributes.get("unit")))
            return measured({a: (h, unit) for a, h in zip(letters, sizes, strict=True) if a in SPACE})
    return None


def for_geometry(image: Image) -> dict[str, list[float]]:
    """What `geometry` reads back. A step that is unknown is 0."""
    steps = image.geometry._in("micrometer")._tidy_steps()
    if not steps:
        return {}
    if image.geometry.unit:
        letters = SPACE if "Z" in steps and "Z" in image.axes else "YX"
        return {"element_size_um": [steps.get(axis, 0.0) for axis in letters]}
    return {"voxel_size": [steps.get(axis, 0.0) for axis in image.axes if axis in SPACE]}


def recorded(image: Image) -> Geometry:
    return geometry(image.axes, for_geometry(image)) or Geometry()


def for_history(attributes: Mapping[str, Any], image: Image) -> dict[str, str]:
    """By the CF conventions, each program adds a line. A history that is not text is left alone."""
    earlier = attributes.get("history", "")
    if not image.metadata.history or not isinstance(earlier, str | bytes):
        return {}
    return {"history": "\n".join(filter(None, [text(earlier), *image.metadata.history]))}
