"""What the formats that go through Pillow share."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image

from .._image.image import Display, Image, Metadata, Samples
from .limits import check_fits


def dpi_of(file: Any) -> tuple[float, float] | None:
    dpi = file.info.get("dpi")
    return (float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None


def decoded(file: Any, memory: int | None) -> Image:
    """From a plugin that was opened directly, which leaves the size limit to `check_fits`."""
    count = 3 if file.mode == "P" else len(file.getbands())
    check_fits((file.height, file.width, count), file.width * file.height, 1, memory)
    pixels = np.asarray(file.convert("RGB") if file.mode == "P" else file)
    if file.mode == "P" and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., 0]
    samples = Samples("rgb" if pixels.ndim == 3 else "minisblack", (2,) * (file.mode == "RGBA"))
    display = Display(dpi=dpi_of(file), icc=file.info.get("icc_profile"))
    metadata = Metadata(samples=samples, display=display, native={"mode": file.mode})
    return Image(pixels, "YXS"[: pixels.ndim], metadata=metadata)


def has_plain_samples(image: Image) -> bool:
    """Whether it is grey or RGB, with no alpha."""
    return image._samples.colour != "separated" and not image._samples.extras and image.size("S") in (1, 3)


def save(path: Path, image: np.ndarray | PIL.Image.Image, kind: str, **options: Any) -> None:
    """Options with no value are left out."""
    image = PIL.Image.fromarray(image) if isinstance(image, np.ndarray) else image
    # Pillow would write to the descriptor itself, and can then miss that the disk is full.
    image.save(buffer := io.BytesIO(), kind, **{k: v for k, v in options.items() if v is not None})
    path.write_bytes(buffer.getbuffer())
