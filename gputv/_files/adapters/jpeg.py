"""JPEG, and the EXIF data that it shares with the other formats."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from PIL import ExifTags, JpegImagePlugin

from ..._diagnostics.errors import FileError
from ..._image.image import Display, Image, Metadata, Samples
from ..._image.views import plane
from .. import pillow
from ..adapter import Adapter, Writer
from ..limits import check_fits

_EXIF_PREFIX = b"Exif\0\0"
_MODES: dict[str, Any] = {"L": "minisblack", "RGB": "rgb", "CMYK": "separated"}
_BEST_RATIO = 1024  # pixels to a byte: each block of 64 takes at least a bit


def parsed_exif(data: bytes | None) -> PIL.Image.Exif:
    exif = PIL.Image.Exif()
    try:
        exif.load(data or b"")
    except (SyntaxError, ValueError, struct.error, OSError):
        return PIL.Image.Exif()  # the pixels are still good, and the bytes are carried over as they are
    return exif


def orientation_of(exif: bytes | None) -> int:
    value = parsed_exif(exif).get(ExifTags.Base.Orientation)
    return int(value or 1) if value in range(1, 9) else 1


def read(path: Path, memory: int | None) -> list[Image]:
    # Opening the plugin directly leaves the size limit to `check_fits`.
    with JpegImagePlugin.JpegImageFile(path) as file:
        pixels, count, info = file.width * file.height, len(file.getbands()), file.info
        check_fits((file.height, file.width, count), pixels, 1, memory)
        if pixels > _BEST_RATIO * path.stat().st_size:
            raise FileError(
                f"its header declares {file.height} x {file.width} pixels, more than a file of this "
                "size can hold"
            )
        exif, colour = info.get("exif", b"").removeprefix(_EXIF_PREFIX) or None, _MODES[file.mode]
        metadata = Metadata(
            samples=Samples(colour, lossy=True),
            display=Display(
                orientation_of(exif), pillow.dpi_of(file), info.get("icc_profile"), exif, info.get("xmp")
            ),
            native={"comment": info.get("comment")},
            lost=("previews, depth maps and gain maps",) * ("mp" in info),
        )
        return [Image(np.asarray(file), "YXS"[: 2 + (count > 1)], metadata=metadata)]


def obstacle(image: Image) -> str | None:
    dtype = image.dtype
    if dtype != np.uint8:
        return f"{dtype.name} values"
    if image._samples.extras or image.size("S") not in (
        (4,) if image._samples.colour == "separated" else (1, 3)
    ):
        return "alpha or other extra samples"
    if len(image.metadata.display.exif or b"") > 65_500 or len(image.metadata.display.xmp or b"") > 65_500:
        return "this much EXIF or XMP data"
    return "more than 65,500 pixels on a side" if max(image.size("Y"), image.size("X")) > 65_500 else None


def write(path: Path, images: list[Image], target: Path) -> None:
    [image] = images
    pixels, display = plane(image), image.metadata.display
    comments = [image._native.get("comment"), *[line.encode() for line in image.metadata.history]]
    metadata = {
        "icc_profile": display.icc,
        "exif": display.exif and _EXIF_PREFIX + display.exif,
        "xmp": display.xmp,
        "dpi": display.dpi if display.dpi and max(display.dpi) < 65_535 else None,
        "comment": b"\n".join(filter(None, comments))[:65_500],
    }
    file = PIL.Image.frombytes(
        {1: "L", 3: "RGB", 4: "CMYK"}[image.size("S")], pixels.shape[1::-1], pixels.tobytes()
    )
    pillow.save(path, file, "JPEG", quality=95, subsampling=0, **{k: v for k, v in metadata.items() if v})


ADAPTER = Adapter(read, Writer(write, obstacle))
