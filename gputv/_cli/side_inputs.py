"""The PSF, the mask and the flat region, which apply to the picture as it is shown."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import psf as makers
from .._backends.arrays import Array
from .._files import formats
from .._files.picture import Picture
from .arrangement import Arrangement
from .failures import naming
from .options import numbers

_FORMS = "a file, gaussian:SIGMA, disk:RADIUS or motion:LENGTH,DEGREES"


def _read(name: str, memory: int | None = None) -> tuple[Picture, Array]:
    """The one picture in a file, upright, with white as the greatest, and any samples last."""
    first, *others = formats.read(Path(name), memory)
    if others:
        raise ValueError("it holds several pictures of different sizes, and one is needed")
    order = first.axes.replace("S", "") + "S" * ("S" in first.axes)
    plain = first.orientation == 1 and first.colour != "miniswhite" and "S" not in first.axes
    if plain and memory is not None and first.pixels.dtype.kind != "f":
        return first, first.pixels
    return first, first.brightness(
        first.upright(np.asarray(first.pixels[(slice(None),) * len(order)]), order)
    )


def _grey(picture: Picture, pixels: Array) -> Array:
    """Colours averaged, and darkened where they are transparent."""
    if "S" not in picture.axes or not (picture.native or picture.pixels.dtype.kind == "u"):
        return pixels
    colours = pixels.shape[-1] - len(picture.extras)
    grey = pixels[..., :colours].mean(axis=-1)
    return (
        grey * (pixels[..., colours] / max(float(pixels[..., colours].max()), 1e-30))
        if 2 in picture.extras
        else grey
    )


def psf_source(text: str) -> Callable[[tuple[float, ...]], np.ndarray]:
    """A function from an image's spacing to its PSF. A flat PSF blurs each slice of a volume."""
    kind, colon, values = text.partition(":")
    kind = kind.lower()
    with naming(f"--psf {text}"):
        if Path(text).exists() or not (colon and len(kind) > 1 or kind in ("gaussian", "disk", "motion")):
            fixed = _grey(*_read(text))
        elif kind == "gaussian" and values:
            widths = numbers(values)
            makers.gaussian(tuple(widths))
            return lambda spacing: makers.gaussian(
                tuple(widths if len(widths) > 1 else [widths[0] * min(spacing) / h for h in spacing])
            )
        elif values and len(numbers(values)) <= {"disk": 1, "motion": 2}.get(kind, 0):
            fixed = getattr(makers, kind)(*numbers(values))
        else:
            raise ValueError(f"a PSF is {_FORMS}")
    return lambda spacing: fixed.reshape((1,) * (len(spacing) - fixed.ndim) + fixed.shape)


def mask_source(
    text: str, memory: int | None, option: str = "--missing"
) -> Callable[[Array, Arrangement], Array]:
    """A function from an arranged image to its mask. A flat mask covers every slice and page."""
    if text.lower() == "nan" and not Path(text).exists():
        return lambda image, _: (
            ~np.isfinite(image if hasattr(image, "dask") else image[(slice(None),) * image.ndim])
        )
    with naming(f"{option} {text}"):
        mask = _grey(*_read(text, memory))
        if isinstance(mask, np.ndarray) and mask.dtype != bool:
            # Painted masks have soft or compressed edges, while label images count from 1.
            mask = mask > (mask.max() / 2 if mask.max() >= 128 or mask.dtype.kind == "f" else 0)

    def fitted(image: Array, arrangement: Arrangement) -> Array:
        spatial = arrangement.spatial_shape(image.shape)
        if (
            isinstance(mask, np.ndarray)
            and mask.ndim == 2
            and len(spatial) == 3
            and mask.shape == spatial[1:]
        ):
            return np.broadcast_to(mask, spatial)
        return mask

    return fitted


def flat_source(text: str) -> Callable[[Array, Arrangement], Any]:
    """A function from an arranged image to its flat region. A box covers every slice."""
    if Path(text).exists() or "," not in text:
        return mask_source(text, None, "--flat")
    with naming(f"--flat {text}"):
        box = numbers(text)
        if len(box) != 4 or not all(value.is_integer() and value >= 0 for value in box):
            raise ValueError("a box is X,Y,WIDTH,HEIGHT in whole pixels, from the top left corner")
    left, top, width, height = map(int, box)
    sides = {"X": slice(left, left + width), "Y": slice(top, top + height)}
    return lambda _, arrangement: tuple(sides.get(axis, slice(None)) for axis in arrangement.space)
