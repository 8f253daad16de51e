"""The OME-XML of an OME-TIFF file."""

from __future__ import annotations

from xml.etree import ElementTree

from ...picture import Picture
from ...units import metres, seconds

_TYPES = {"float32": "float", "float64": "double", "bool": "bit"}


def voxels(xml: str) -> list[dict[str, float]]:
    """The size of a voxel along each axis that states one, for each image."""
    return [
        {
            axis: float(size) * (metres(pixels.get(f"PhysicalSize{axis}Unit")) or 1e-6)
            for axis in "ZYX"
            if (size := pixels.get(f"PhysicalSize{axis}")) and float(size) > 0
        }
        for pixels in ElementTree.fromstring(xml).iterfind("{*}Image/{*}Pixels")
    ]


def has_units(xml: str) -> bool:
    pixels = ElementTree.fromstring(xml).find("{*}Image/{*}Pixels")
    return pixels is not None and metres(pixels.get("PhysicalSizeXUnit", "µm")) is not None


def intervals(xml: str) -> list[float | None]:
    return [
        seconds(float(pixels.get("TimeIncrement", 0)), pixels.get("TimeIncrementUnit", "s"))
        for pixels in ElementTree.fromstring(xml).iterfind("{*}Image/{*}Pixels")
    ]


def other_files(xml: str) -> list[str]:
    """The names of the other files of a data set that is spread over several."""
    root = ElementTree.fromstring(xml)
    others = [link for link in root.iterfind(".//{*}TiffData/{*}UUID") if link.text != root.get("UUID")]
    names = [link.get("FileName") for link in others] + [
        link.get("MetadataFile") for link in root.iterfind("{*}BinaryOnly")
    ]
    return sorted({name for name in names if name})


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
