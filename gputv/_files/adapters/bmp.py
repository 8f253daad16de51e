"""BMP, as micro-CT scanners and microscope cameras write it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin

from .. import pillow
from ..picture import Picture


def read(path: Path, memory: int | None) -> list[Picture]:
    with BmpImagePlugin.BmpImageFile(path) as image:
        return [pillow.decoded(image, memory)]


def obstacle(picture: Picture, dtype: np.dtype[Any]) -> str | None:
    if dtype != np.uint8 and (dtype.kind != "b" or picture.size("S") > 1):
        return f"{dtype.name} values"
    return None if picture.has_plain_samples() else "alpha or other extra samples"


def write(path: Path, pictures: list[Picture], target: Path) -> None:
    picture = pictures[0]
    pillow.save(path, pillow.upright_plane(picture), "BMP", dpi=picture.dpi)
