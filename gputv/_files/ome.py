"""The OME-XML of an OME-TIFF file."""

from __future__ import annotations

from xml.etree import ElementTree

from .picture import Picture

_METRES = {
    "m": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    "µm": 1e-6,
    "um": 1e-6,
    "nm": 1e-9,
    "Å": 1e-10,
    "pm": 1e-12,
    "in": 0.0254,
}
_TYPES = {"float32": "float", "float64": "double", "bool": "bit"}


def voxels(xml: str) -> list[dict[str, float]]:
    """The size of a voxel along each axis that states one, for each image."""
    return [
        {
            axis: float(size) * _METRES.get(pixels.get(f"PhysicalSize{axis}Unit", "µm"), 1e-6)
            for axis in "ZYX"
            if (size := pixels.get(f"PhysicalSize{axis}")) and float(size) > 0
        }
        for pixels in ElementTree.fromstring(xml).iterfind("{*}Image/{*}Pixels")
    ]


def rewritten(xml: str, pictures: list[Picture], byteorder: str) -> bytes:
    """The same description, for a new file that holds all these pictures' planes in order."""
    root = ElementTree.fromstring(xml)
    space = root.tag[: root.tag.find("}") + 1]
    root.attrib.pop("UUID", None)
    first = 0
    for pixels, picture in zip(root.iterfind("{*}Image/{*}Pixels"), pictures, strict=False):
        old = pixels.findall("{*}TiffData")
        place = list(pixels).index(old[0]) if old else len(pixels.findall("{*}Channel"))
        for element in old:
            pixels.remove(element)
        pixels.insert(
            place, ElementTree.Element(f"{space}TiffData", IFD=str(first), PlaneCount=str(picture.planes))
        )
        first += picture.planes
        name = picture.pixels.dtype.name
        if pixels.get("Type") != _TYPES.get(name, name):
            pixels.set("Type", _TYPES.get(name, name))
            pixels.attrib.pop("SignificantBits", None)
        if "BigEndian" in pixels.attrib:
            pixels.set("BigEndian", str(byteorder == ">").lower())
    ElementTree.register_namespace("", space[1:-1])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "us-ascii")
