"""JPEG, and the EXIF data that it shares with the other formats."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin

from ..._diagnostics.errors import FileError
from .. import pillow
from ..picture import Picture, check_fits

_EXIF_PREFIX = b"Exif\0\0"
_MODES = {"L": "minisblack", "RGB": "rgb", "CMYK": "separated"}
_BEST_RATIO = 1024  # pixels to a byte: each block of 64 takes at least a bit


def parsed_exif(data: bytes | None) -> Image.Exif:
    exif = Image.Exif()
    try:
        exif.load(data or b"")
    except (SyntaxError, ValueError, struct.error, OSError):
        return Image.Exif()  # the pixels are still good, and the bytes are carried over as they are
    return exif


def orientation_of(exif: bytes | None) -> int:
    value = parsed_exif(exif).get(ExifTags.Base.Orientation)
    return int(value or 1) if value in range(1, 9) else 1


def read(path: Path, memory: int | None) -> list[Picture]:
    # Opening the plugin directly leaves the size limit to `check_fits`.
    with JpegImagePlugin.JpegImageFile(path) as image:
        pixels, samples = image.width * image.height, len(image.getbands())
        check_fits((image.height, image.width, samples), pixels, 1, memory)
        if pixels > _BEST_RATIO * path.stat().st_size:
            raise FileError(
                f"its header declares {image.height} x {image.width} pixels, more than a file of this "
                "size can hold"
            )
        exif, dpi = image.info.get("exif", b"").removeprefix(_EXIF_PREFIX) or None, image.info.get("dpi")
        colour: Any = _MODES[image.mode]
        picture = Picture(
            np.asarray(image), "YXS"[: 2 + (samples > 1)], colour, orientation=orientation_of(exif), exif=exif
        )
        picture.icc, picture.xmp = image.info.get("icc_profile"), image.info.get("xmp")
        picture.dpi = (float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None
        picture.native["lossy"] = True
        picture.native["comment"] = image.info.get("comment")
        if "mp" in image.info:
            picture.lost.append("previews, depth maps and gain maps")
    return [picture]


def obstacle(picture: Picture, dtype: np.dtype) -> str | None:
    if dtype != np.uint8:
        return f"{dtype.name} values"
    if picture.extras or picture.size("S") not in ((4,) if picture.colour == "separated" else (1, 3)):
        return "alpha or other extra samples"
    if len(picture.exif or b"") > 65_500 or len(picture.xmp or b"") > 65_500:
        return "this much EXIF or XMP data"
    return "more than 65,500 pixels on a side" if max(picture.size("Y"), picture.size("X")) > 65_500 else None


def write(path: Path, pictures: list[Picture], target: Path) -> None:
    picture, plane = pictures[0], pictures[0].plane()
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[picture.size("S")]
    metadata = {
        "icc_profile": picture.icc,
        "exif": picture.exif and _EXIF_PREFIX + picture.exif,
        "xmp": picture.xmp,
        "dpi": picture.dpi if picture.dpi and max(picture.dpi) < 65_535 else None,
        "comment": picture.native.get("comment"),
    }
    image = Image.frombytes(mode, plane.shape[1::-1], plane.tobytes())
    pillow.save(path, image, "JPEG", quality=95, subsampling=0, **{k: v for k, v in metadata.items() if v})
