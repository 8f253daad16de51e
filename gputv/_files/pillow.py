"""What the formats that go through Pillow share."""

from __future__ import annotations

import dataclasses
import io
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from .picture import Picture, check_fits


def decoded(image: Any, memory: int | None) -> Picture:
    """From a plugin that was opened directly, which leaves the size limit to `check_fits`."""
    samples = 3 if image.mode == "P" else len(image.getbands())
    check_fits((image.height, image.width, samples), image.width * image.height, 1, memory)
    pixels = np.asarray(image.convert("RGB") if image.mode == "P" else image)
    if image.mode == "P" and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., 0]
    picture = Picture(pixels, "YXS"[: pixels.ndim], "rgb" if pixels.ndim == 3 else "minisblack")
    picture.extras, picture.native = (2,) * (image.mode == "RGBA"), {"lossy": False}
    dpi, picture.icc = image.info.get("dpi"), image.info.get("icc_profile")
    picture.dpi = (float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None
    return picture


def upright_plane(picture: Picture) -> np.ndarray:
    """For a format that cannot say how to turn a picture."""
    plane = picture.plane()
    axes = "YXS"[: plane.ndim]
    return np.ascontiguousarray(dataclasses.replace(picture, axes=axes).upright(plane, axes))


def save(path: Path, image: np.ndarray | Image.Image, kind: str, **options: Any) -> None:
    """Options with no value are left out."""
    image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
    # Pillow would write to the descriptor itself, and can then miss that the disk is full.
    image.save(buffer := io.BytesIO(), kind, **{k: v for k, v in options.items() if v is not None})
    path.write_bytes(buffer.getbuffer())
