"""PGM and PPM. Pillow reads the header, but would stretch the values to 8 or 16 bits."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from PIL import PpmImagePlugin

from ..._diagnostics.errors import FileError
from .. import pillow, raw
from ..picture import Picture, check_fits


def read(path: Path, memory: int | None) -> list[Picture]:
    with PpmImagePlugin.PpmImageFile(path) as image:
        if image.mode == "1":
            return [pillow.decoded(image, memory)]
        decoder, _, offset, arguments = image.tile[0]
        shape = (image.height, image.width, 3)[: 2 + (image.mode == "RGB")]
        white: Any = arguments[1] if isinstance(arguments, tuple) else 65535 if image.mode == "I" else 255
    dtype = np.dtype(">u2" if white > 255 else "u1")
    pixels: Any
    if decoder == "ppm_plain":
        check_fits(shape, math.prod(shape[:2]), dtype.itemsize, memory)
        numbers = re.sub(rb"#.*", b"", path.read_bytes()[offset:]).split()[: math.prod(shape)]
        pixels = np.array(list(map(int, numbers)), dtype.newbyteorder("=")).reshape(shape)
    else:
        pixels = raw.stored(path, offset, shape, dtype)
        with path.open("rb") as file:
            file.seek(offset + math.prod(shape) * dtype.itemsize)
            if re.match(rb"\s*P[1-6]\s", file.read(8)):
                raise FileError(
                    "it holds several images, and the later ones would be lost", "split it with pamsplit"
                )
    picture = Picture(pixels, "YXS"[: len(shape)], "rgb" if len(shape) == 3 else "minisblack")
    picture.native = {"white": white}
    picture.bits = white.bit_length() if white.bit_length() < 8 * dtype.itemsize else None
    return [picture]


def obstacle(picture: Picture, dtype: np.dtype[Any]) -> str | None:
    if dtype.newbyteorder("=") not in (np.bool_, np.uint8, np.uint16):
        return f"{dtype.name} values"
    return None if picture.has_plain_samples() else "alpha or other extra samples"


def write(path: Path, pictures: list[Picture], target: Path) -> None:
    picture, plane = pictures[0], pillow.upright_plane(pictures[0])
    if plane.dtype == bool:
        plane = plane * np.uint8(255)
    white = (1 << (picture.bits or 8 * plane.itemsize)) - 1
    if (own := picture.native.get("white", 0)).bit_length() == white.bit_length():
        white = max(own, int(plane.max()))
    with path.open("wb") as file:
        file.write(f"P{3 + plane.ndim}\n{plane.shape[1]} {plane.shape[0]}\n{white}\n".encode())
        raw.write_values(file, plane, np.dtype(">u2" if white > 255 else "u1"))
