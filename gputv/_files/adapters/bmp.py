"""BMP, as micro-CT scanners and microscope cameras write it."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import BmpImagePlugin

from ..._image.image import Image
from ..._image.views import plane
from .. import pillow
from ..adapter import Adapter, Writer


def read(path: Path, memory: int | None) -> list[Image]:
    with BmpImagePlugin.BmpImageFile(path) as file:
        return [pillow.decoded(file, memory)]


def obstacle(image: Image) -> str | None:
    dtype = image.dtype
    if dtype != np.uint8 and (dtype.kind != "b" or image.size("S") > 1):
        return f"{dtype.name} values"
    return None if pillow.has_plain_samples(image) else "alpha or other extra samples"


def write(path: Path, images: list[Image], target: Path) -> None:
    image = images[0]
    pillow.save(path, plane(image), "BMP", dpi=image.metadata.display.dpi)


ADAPTER = Adapter(read, Writer(write, obstacle))
