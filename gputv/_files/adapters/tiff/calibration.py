"""The geometry that ImageJ states, and ImageJ or OME metadata for an image that came from elsewhere."""

from __future__ import annotations

from typing import Any

import tifffile

from ...._image.geometry import COLUMNS, Geometry, measured
from ...._image.image import Image, Unknown
from ... import axis_order

IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_OME_TYPES = (*IMAGEJ_TYPES, "int8", "int32", "uint32", "float64", "complex64", "complex128")
_IMAGEJ_ORDER, _OME_ORDER = "TZCYXS", "TCZYXS"
_SYMBOLS = {"meter": "m", "millimeter": "mm", "micrometer": "µm", "nanometer": "nm", "angstrom": "Å"}


def of_imagej(metadata: dict[str, Any], resolution: tuple[float, float], is_stack: bool) -> Geometry:
    """ImageJ leaves out a depth of 1, and gives its origin in pixels."""
    steps = {"X": 1 / resolution[0], "Y": 1 / resolution[1]}
    if is_stack or "spacing" in metadata:
        steps["Z"] = abs(float(metadata.get("spacing", 1.0))) or 1.0
    sizes = {
        axis: (h, metadata.get(f"{axis.lower()}unit", metadata.get("unit"))) for axis, h in steps.items()
    }
    origin = None
    if any(f"{axis.lower()}origin" in metadata for axis in COLUMNS):
        origin = {axis: -h * float(metadata.get(f"{axis.lower()}origin", 0)) for axis, h in steps.items()}
    found = measured(sizes | {"T": (metadata.get("finterval", 0), metadata.get("tunit", "s"))}, origin)
    return found._replace(_defaults="" if "spacing" in metadata else "Z")


def _suits_imagej(image: Image) -> bool:
    plain = "S" not in image.axes or (image.dtype.name == "uint8" and image.size("S") == 3)
    ordered = "Y" in image.axes and axis_order.follows(image.axes, _IMAGEJ_ORDER)
    return plain and ordered and image.dtype.name in IMAGEJ_TYPES


def _suits_ome(image: Image) -> bool:
    return image.dtype.name in _OME_TYPES and not axis_order.excess(image, _OME_ORDER)


def _is_calibrated(image: Image) -> bool:
    return bool(image.geometry.steps or (image.geometry.interval and "T" in image.axes))


def recorded(image: Image) -> Geometry:
    return image.geometry._customary()._unplaced() if _suits_ome(image) else Geometry()


def forced(image: Image) -> list[str]:
    return (
        axis_order.taken_for_depth(image, _OME_ORDER) if _is_calibrated(image) and _suits_ome(image) else []
    )


def stated(images: list[Image], wants_ome: bool) -> list[Image]:
    """As if they had been read from such a file. ImageJ's is the choice if it can hold the array as it is."""
    if "kind" in images[0]._native or not (wants_ome or any(map(_is_calibrated, images))):
        return images
    if len(images) == 1 and not wants_ome and _suits_imagej(images[0]):
        return [images[0]._with(native=_for_imagej(images[0]))]
    if not all(map(_suits_ome, images)):
        return images
    xml, images = tifffile.OmeXml(Creator="gputv"), list(map(_in_ome_order, images))
    for image in images:
        stored = (image._planes, 1, 1, image.size("Y"), image.size("X"), image.size("S"))
        xml.addimage(image.dtype, image.shape, stored, axes=image.axes, **_for_ome(recorded(image)))
    return [image._with(native={"ome": xml.tostring()}) for image in images]


def _in_ome_order(image: Image) -> Image:
    if image.axes.removesuffix("S").endswith("YX") and set(image.axes) <= set(_OME_ORDER):
        return image
    pixels, letters = axis_order.ordered(image, _OME_ORDER)
    return image.replace(pixels=pixels, axes=letters, unknown=Unknown(image.unknown.nodata))


def _for_imagej(image: Image) -> dict[str, Any]:
    geometry = recorded(image)
    steps, unit = geometry._tidy_steps(), geometry.unit or ""
    name = {"micrometer": "um", "angstrom": "angstrom"}.get(unit) or _SYMBOLS.get(unit)
    metadata = {"spacing": steps.get("Z"), "unit": name, "finterval": geometry.interval}
    if steps and "Z" not in steps and image._planes > 1:
        metadata["zunit"] = "pixel"  # or its depth would be 1 of the unit
    native: dict[str, Any] = {"imagej": {key: value for key, value in metadata.items() if value}}
    if steps:
        native["resolution"] = (1 / steps["X"], 1 / steps.get("Y", steps["X"])), "none"
    return native


def _for_ome(geometry: Geometry) -> dict[str, Any]:
    metadata: dict[str, Any] = {"TimeIncrement": geometry.interval} if geometry.interval else {}
    for axis, size in geometry._tidy_steps().items():
        metadata[f"PhysicalSize{axis}"] = size
        metadata[f"PhysicalSize{axis}Unit"] = _SYMBOLS.get(geometry.unit or "", "pixel")
    return metadata
