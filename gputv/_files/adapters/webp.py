"""WebP. It is written losslessly."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from PIL import WebPImagePlugin

from ..._diagnostics.errors import FileError
from .. import pillow
from ..picture import Picture
from .jpeg import orientation_of

_LONGEST = 16_383


def read(path: Path, memory: int | None) -> list[Picture]:
    with WebPImagePlugin.WebPImageFile(path) as image:
        if image.n_frames > 1:
            raise FileError(
                "it is animated, and its later frames would be lost", "save the frames as a TIFF stack"
            )
        picture = pillow.decoded(image, memory)
        picture.exif = image.info.get("exif", b"").removeprefix(b"Exif\0\0") or None
        picture.xmp, picture.orientation = image.info.get("xmp"), orientation_of(picture.exif)
    with path.open("rb") as file:
        picture.native["lossy"] = b"VP8L" not in file.read(1 << 16)
    return [picture]


def obstacle(picture: Picture, dtype: np.dtype[Any]) -> str | None:
    if dtype != np.uint8:
        return f"{dtype.name} values"
    with_alpha = (
        picture.colour != "separated" and picture.size("S") in (2, 4) and picture.extras in ((), (2,))
    )
    if not (picture.has_plain_samples() or with_alpha):
        return "such samples in a pixel"
    return f"more than {_LONGEST:,} pixels on a side" if max(map(picture.size, "YX")) > _LONGEST else None


def write(path: Path, pictures: list[Picture], target: Path) -> None:
    picture = pictures[0]
    metadata = {"icc_profile": picture.icc, "exif": picture.exif, "xmp": picture.xmp}
    pillow.save(path, picture.plane(), "WEBP", lossless=True, exact=True, quality=25, method=1, **metadata)
