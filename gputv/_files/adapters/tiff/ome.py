"""The OME-XML of an OME-TIFF file."""

from __future__ import annotations

import math
import re
from xml.etree import ElementTree

from ...._image.geometry import Geometry, measured
from ...._image.image import Image
from ... import limits

_TYPES = {"float32": "float", "float64": "double", "bool": "bit"}


def check_counts(xml: str) -> None:
    """tifffile makes a list as long as the planes that are declared."""
    sizes = [
        re.findall(r"""Size[ZCT]=["'](\d+)""", tag) for tag in re.findall(r"<(?:\w+:)?Pixels\b[^>]*", xml)
    ]
    planes = sum(math.prod(map(int, each)) for each in sizes)
    counts = map(int, re.findall(r"""(?:PlaneCount|NumPlanes)=["'](\d+)""", xml))
    limits.check_count("planes", max([planes, *counts]), limits.MOST_PLANES)


def _geometry(pixels: ElementTree.Element) -> Geometry:
    sizes = {
        a: (float(pixels.get(f"PhysicalSize{a}", 0)), pixels.get(f"PhysicalSize{a}Unit", "µm")) for a in "ZYX"
    }
    sizes = {axis: size for axis, size in sizes.items() if size[0] > 0}
    if set(sizes.values()) == {(1.0, "µm")}:  # which writers put when they know no size
        sizes = {}
    return measured(
        sizes | {"T": (float(pixels.get("TimeIncrement", 0)), pixels.get("TimeIncrementUnit", "s"))}
    )


def geometries(xml: str) -> list[Geometry]:
    return [_geometry(pixels) for pixels in ElementTree.fromstring(xml).iterfind("{*}Image/{*}Pixels")]


def has_positions(xml: str) -> bool:
    """Of the stage. Microscopes differ in which corner and which directions those are of."""
    return bool(re.search(r"<(\w+:)?(Plane\b[^>]*Position[XYZ]|StageLabel)", xml))


def other_files(xml: str) -> list[str]:
    """The names of the other files of a data set that is spread over several."""
    root = ElementTree.fromstring(xml)
    others = [link for link in root.iterfind(".//{*}TiffData/{*}UUID") if link.text != root.get("UUID")]
    names = [link.get("FileName") for link in others] + [
        link.get("MetadataFile") for link in root.iterfind("{*}BinaryOnly")
    ]
    return sorted({name for name in names if name})


def rewritten(xml: str, images: list[Image], byteorder: str) -> bytes:
    """The same description, for a new file that holds all these pictures' planes in order."""
    root = ElementTree.fromstring(xml)
    space = root.tag[: root.tag.find("}") + 1]
    root.attrib.pop("UUID", None)
    first = 0
    for pixels, image in zip(root.iterfind("{*}Image/{*}Pixels"), images, strict=False):
        old = pixels.findall("{*}TiffData")
        place = list(pixels).index(old[0]) if old else len(pixels.findall("{*}Channel"))
        for element in old:
            pixels.remove(element)
        pixels.insert(
            place, ElementTree.Element(f"{space}TiffData", IFD=str(first), PlaneCount=str(image._planes))
        )
        first += image._planes
        name = image.dtype.name
        if pixels.get("Type") != _TYPES.get(name, name):
            pixels.set("Type", _TYPES.get(name, name))
            pixels.attrib.pop("SignificantBits", None)
        if "BigEndian" in pixels.attrib:
            pixels.set("BigEndian", str(byteorder == ">").lower())
    ElementTree.register_namespace("", space[1:-1])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "us-ascii")
