"""What the attributes of a Zarr array or an HDF5 data set say, by the conventions that the two share."""

from __future__ import annotations

import base64
import contextlib
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import units
from .picture import Picture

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


def read_voxel(picture: Picture, attributes: Mapping[str, Any]) -> None:
    """``element_size_um`` is Fiji's and ilastik's, for Z, Y and X. ``voxel_size`` follows the axes."""
    space = [axis for axis in picture.axes if axis in "ZYX"]
    for name in ("element_size_um", "voxel_size"):
        with contextlib.suppress(KeyError, TypeError, ValueError):
            sizes = [float(size) for size in attributes[name]]
            if name == "element_size_um":
                axes, unit = list("ZYX"[-len(sizes) :]), "um"
            else:
                axes = list(picture.axes) if len(sizes) == len(picture.axes) else space
                unit = text(attributes.get("voxel_unit", attributes.get("unit")))
            return units.set_voxel(picture, {a: (h, unit) for a, h in zip(axes, sizes, strict=True)})
    return None


def for_voxel(picture: Picture) -> dict[str, list[float]]:
    """What `read_voxel` reads back."""
    sizes, measured = units.stated_voxel(picture)
    if measured:
        return {"element_size_um": [units.tidy(sizes[a] / 1e-6) for a in "ZYX" if a in sizes]}
    return {"voxel_size": list(sizes.values())} if sizes else {}
