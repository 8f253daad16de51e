"""PGM and PPM. Pillow reads the header, but would stretch the values to 8 or 16 bits."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from PIL import PpmImagePlugin

from ..._diagnostics.errors import FileError
from ..._image.image import Image, Metadata, Samples
from ..._image.views import plane
from .. import pillow, raw
from ..adapter import Adapter, Writer
from ..limits import check_fits


def read(path: Path, memory: int | None) -> list[Image]:
    with PpmImagePlugin.PpmImageFile(path) as opened:
        if opened.mode == "1":
            return [pillow.decoded(opened, memory)]
        decoder, _, offset, arguments = opened.tile[0]
        shape = (opened.height, opened.width, 3)[: 2 + (opened.mode == "RGB")]
        white: Any = arguments[1] if isinstance(arguments, tuple) else 65535 if opened.mode == "I" else 255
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
    bits = white.bit_length() if white.bit_length() < 8 * dtype.itemsize else None
    samples = Samples("rgb" if len(shape) == 3 else "minisblack", bits=bits)
    return [Image(pixels, "YXS"[: len(shape)], metadata=Metadata(samples=samples, native={"white": white}))]


def obstacle(image: Image) -> str | None:
    dtype = image.dtype
    if dtype.newbyteorder("=") not in (np.bool_, np.uint8, np.uint16):
        return f"{dtype.name} values"
    return None if pillow.has_plain_samples(image) else "alpha or other extra samples"


def write(path: Path, images: list[Image], target: Path) -> None:
    image, pixels = images[0], plane(images[0])
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    white = (1 << (image._samples.bits or 8 * pixels.itemsize)) - 1
    if (own := image._native.get("white", 0)).bit_length() == white.bit_length():
        white = max(own, int(pixels.max()))
    with path.open("wb") as file:
        file.write(f"P{3 + pixels.ndim}\n{pixels.shape[1]} {pixels.shape[0]}\n{white}\n".encode())
        raw.write_values(file, pixels, np.dtype(">u2" if white > 255 else "u1"))


ADAPTER = Adapter(read, Writer(write, obstacle))
