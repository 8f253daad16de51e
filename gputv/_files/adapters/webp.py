"""WebP. It is written losslessly."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import WebPImagePlugin

from ..._diagnostics.errors import FileError
from ..._image.image import Image
from ..._image.views import plane
from .. import pillow
from ..adapter import Adapter, Writer
from .jpeg import orientation_of

_LONGEST = 16_383


def read(path: Path, memory: int | None) -> list[Image]:
    with WebPImagePlugin.WebPImageFile(path) as file:
        if file.n_frames > 1:
            raise FileError(
                "it is animated, and its later frames would be lost", "save the frames as a TIFF stack"
            )
        image, exif = (
            pillow.decoded(file, memory),
            file.info.get("exif", b"").removeprefix(b"Exif\0\0") or None,
        )
        display = image.metadata.display._replace(
            orientation=orientation_of(exif), exif=exif, xmp=file.info.get("xmp")
        )
    with path.open("rb") as stream:
        return [image._with(display=display)._with_samples(lossy=b"VP8L" not in stream.read(1 << 16))]


def obstacle(image: Image) -> str | None:
    dtype = image.dtype
    if dtype != np.uint8:
        return f"{dtype.name} values"
    with_alpha = (
        image._samples.colour != "separated"
        and image.size("S") in (2, 4)
        and image._samples.extras in ((), (2,))
    )
    if not (pillow.has_plain_samples(image) or with_alpha):
        return "such samples in a pixel"
    return f"more than {_LONGEST:,} pixels on a side" if max(map(image.size, "YX")) > _LONGEST else None


def write(path: Path, images: list[Image], target: Path) -> None:
    display = images[0].metadata.display
    metadata = {"icc_profile": display.icc, "exif": display.exif, "xmp": display.xmp}
    pillow.save(path, plane(images[0]), "WEBP", lossless=True, exact=True, quality=25, method=1, **metadata)


ADAPTER = Adapter(read, Writer(write, obstacle))
