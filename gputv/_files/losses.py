"""What becomes of an image in a format: what is refused, what is kept, and what is lost with a note."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from .._diagnostics.errors import FileError
from .._diagnostics.messages import Keyword
from .._image.geometry import Geometry
from .._image.image import Image, joined
from .._image.views import upright
from . import formats
from .locations import locate
from .pieces import blocks

PLACE = "the position and orientation"


def keeps_native(image: Image, kind: formats.Format) -> bool:
    """Whether it is written with its file's own metadata, which is true only of what was read."""
    read = image.metadata.provenance
    if read is None or read.members or kind.name != image.metadata.format or not image._is_as_read:
        return False
    return kind not in formats.WITH_PARTS or locate(read.path).file.exists()  # the rest is copied from there


def with_true_samples(image: Image) -> Image:
    """For one that a caller has made, or whose values may have outgrown the bits of its file."""
    found = []
    for each in image._all:
        if not each.metadata.format and each.size("S") in (3, 4):
            each = each._with_samples(colour="rgb")
        if (bits := each._samples.bits) and any(block.max() >= 1 << bits for block in blocks(each.pixels)):
            each = each._with_samples(bits=None)
        found.append(each)
    return joined(found)


def as_written(image: Image, kind: formats.Format) -> Image:
    """As its format's writer takes it. A new file records the axes as they were restored, if it can."""
    read, is_native = image.metadata.provenance, keeps_native(image, kind)
    if "profile" not in kind.keeps:
        image = upright(image)
    if read is not None and (is_native or ("axes" not in kind.keeps and read.given[0] == image.axes)):
        image = image.replace(axes=read.axes, geometry=read.geometry if is_native else image.geometry)
    if is_native:
        return image._with(provenance=None)
    return image._with(native={}, provenance=None)._with_samples(packing=None)


def check_holds(kind: formats.Format, images: list[Image]) -> None:
    """Refuse a format that would lose some of these pixels. They are as `as_written` gives them."""
    several = kind is formats.TIFF or (kind is formats.FITS and all(image._native for image in images))
    if (images[1:] and not several) or (images[0]._planes > 1 and "stacks" not in kind.keeps):
        remedy = "write a .tif file"
        if images[1:] and images[0].metadata.format in (formats.BIOIO.name, formats.FITS.name):
            remedy += ", or name one image of IN, as in IN[1]"
        raise FileError(f"{kind.name} cannot hold a stack of {sum(i._planes for i in images)} pages", remedy)
    for image in images:
        if obstacle := kind.writer.obstacle(image):
            remedy = "write a .npy file" if kind is formats.TIFF else "write a .tif file"
            if "stacks" in kind.keeps:
                convert: tuple[str | Keyword, ...] = (Keyword("dtype", "float32"),)
            else:
                convert = (Keyword("dtype", "uint8"), " ", Keyword("rescale", True))
            also = (", or convert with ", *convert) if obstacle.startswith(image.dtype.name) else ()
            raise FileError(f"{kind.name} cannot hold {obstacle}", (remedy, *also))


def _of_geometry(image: Image, recorded: Geometry) -> list[str]:
    own = image.geometry
    sized = [axis for axis in own.steps if axis in image.axes and set(own.steps.values()) != {1.0}]
    found = {
        "the size of its pixels": any(axis not in recorded.steps for axis in sized),
        PLACE: own.frame and not recorded.frame,
        "the orientation in the body": own.frame == "RAS" and recorded.frame == "XYZ",
        "the time between frames": own.interval and image.size("T") > 1 and not recorded.interval,
    }
    return [name for name, is_lost in found.items() if is_lost]


def of_meaning(image: Image, kind: formats.Format) -> list[str]:
    """What a new file will not say of where its pixels are, or of which are unknown."""
    unknown = image.unknown
    found = _of_geometry(image, kind.writer.recorded(image))
    found += ["the nodata value"] * (
        "nodata" not in kind.keeps and unknown.nodata is not None and not unknown.nan
    )
    return found + ["the mask"] * (unknown.mask is not None and not image._samples.extras)


def of_metadata(image: Image, kind: formats.Format, is_native: bool) -> list[str]:
    display, found = image.metadata.display, list(image.metadata.lost)
    if not is_native:
        carried = "the nodata value" if "nodata" in kind.keeps else None
        found += [name for name in image.metadata.own if name != carried]
    if "profile" not in kind.keeps:
        parts = {"the colour profile": display.icc, "EXIF": display.exif, "XMP": display.xmp}
        found += [name for name, value in parts.items() if value]
    return found


def diffusion(sidecars: Iterable[Path]) -> list[str]:
    if not any(path.suffix.lower() == ".bval" for path in sidecars):
        return []
    return [
        "it is a diffusion series, and smoothing each volume on its own lowers the anisotropy that is "
        "fitted to it; measure that on the original, or use a method that works across the directions"
    ]
