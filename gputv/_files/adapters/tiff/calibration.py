"""ImageJ or OME metadata for a picture whose voxel size came from another format."""

from __future__ import annotations

import dataclasses
from typing import Any

import tifffile

from ... import axes, units
from ...picture import Picture

IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_OME_TYPES = (*IMAGEJ_TYPES, "int8", "int32", "uint32", "float64", "complex64", "complex128")
_IMAGEJ_ORDER, _OME_ORDER = "TZCYXS", "TCZYXS"
_SYMBOLS = {"meter": "m", "millimeter": "mm", "micrometer": "µm", "nanometer": "nm", "angstrom": "Å"}


def stated(picture: Picture, wants_ome: bool) -> Picture:
    """As if it had been read from such a file. ImageJ's is the choice if it can hold the array as it is."""
    sizes, unit = units.customary_voxel(picture)
    dtype = picture.pixels.dtype.name
    if "kind" in picture.native or not (sizes or wants_ome) or dtype not in _OME_TYPES:
        return picture
    plain = "S" not in picture.axes or (dtype == "uint8" and picture.size("S") == 3)
    if plain and not wants_ome and dtype in IMAGEJ_TYPES and axes.follows(picture.axes, _IMAGEJ_ORDER):
        return picture if "Y" not in picture.axes else _for_imagej(picture, sizes, unit)
    if axes.excess(picture, _OME_ORDER):
        return picture
    if not (picture.axes.removesuffix("S").endswith("YX") and set(picture.axes) <= set(_OME_ORDER)):
        pixels, letters = axes.ordered(picture, _OME_ORDER)
        picture = dataclasses.replace(picture, pixels=pixels, axes=letters, orientation=1)
    return dataclasses.replace(picture, native=picture.native | {"ome": _ome_xml(picture, sizes, unit)})


def _for_imagej(picture: Picture, sizes: dict[str, float], unit: str | None) -> Picture:
    name = {"micrometer": "um", "angstrom": "angstrom"}.get(unit or "") or _SYMBOLS.get(unit or "")
    metadata = {"spacing": sizes.get("Z"), "unit": name, "finterval": picture.interval}
    native = {
        "imagej": {key: value for key, value in metadata.items() if value},
        "resolution": ((1 / sizes["X"], 1 / sizes["Y"]), "none"),
    }
    return dataclasses.replace(picture, native=picture.native | native)


def _ome_xml(picture: Picture, sizes: dict[str, float], unit: str | None) -> str:
    metadata: dict[str, Any] = {"TimeIncrement": picture.interval} if picture.interval else {}
    for axis, size in sizes.items():
        metadata[f"PhysicalSize{axis}"] = size
        metadata[f"PhysicalSize{axis}Unit"] = _SYMBOLS.get(unit or "", "pixel")
    stored = (picture.planes, 1, 1, picture.size("Y"), picture.size("X"), picture.size("S"))
    xml = tifffile.OmeXml(Creator="gputv")
    xml.addimage(picture.pixels.dtype, tuple(picture.pixels.shape), stored, axes=picture.axes, **metadata)
    return xml.tostring()
