"""The mask and the flat region, which apply to the picture as it is shown."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._backends.arrays import Array
from .._files import formats
from .._files.picture import Picture
from .._tiles.lazy import masked_by
from .arrangement import Arrangement
from .failures import naming
from .options import numbers
from .unknowns import coverage, not_finite

_RIPPLES = 0.12  # of the brightest

# From an arranged image, and what its file declares unknown, to a mask or region.
MaskSource: TypeAlias = Callable[[Array, Arrangement, Array | None], Any]


def read_one(name: str, memory: int | None = None) -> tuple[Picture, Array]:
    """The one picture in a file, upright, with white as the greatest, and any samples last."""
    first, *others = formats.read(Path(name), memory)
    if others:
        raise ValueError("it holds several pictures of different sizes, and one is needed")
    order = first.axes.replace("S", "") + "S" * ("S" in first.axes)
    plain = first.orientation == 1 and first.colour != "miniswhite" and "S" not in first.axes
    if plain and memory is not None and first.pixels.dtype.kind != "f" and not first.native.get("lossy"):
        return first, first.pixels
    return first, first.brightness(
        first.upright(np.asarray(first.pixels[(slice(None),) * len(order)]), order)
    )


def _marked(picture: Picture, pixels: Array) -> Array:
    """Every pixel that is not black or not transparent, however faint its stroke, as in Python."""
    if not isinstance(pixels, np.ndarray):
        return pixels
    if "S" in picture.axes and (picture.native or pixels.dtype.kind == "u"):
        colours = pixels.shape[-1] - len(picture.extras)
        paint = pixels[..., :colours].max(axis=-1)
        if picture.extras and (alpha := pixels[..., colours]).min() < alpha.max():
            # Strokes on a transparent layer count whatever their colour.
            paint = alpha if alpha.min() == 0 else paint
        pixels = paint
    # Lossy compression leaves faint ripples around each stroke.
    return pixels > pixels.max() * _RIPPLES if picture.native.get("lossy") else pixels != 0


def mask_source(
    text: str, memory: int | None, note: Callable[[str], None], option: str = "--missing"
) -> MaskSource:
    """A flat mask covers every slice and page."""
    if text.lower() in ("nan", "nodata") and not Path(text).exists():
        if text.lower() == "nan":
            return lambda image, *_: masked_by(not_finite, image)
        return _declared
    with naming(f"{option} {text}"):
        mask = _marked(*read_one(text, memory))
        if not coverage(mask)[0]:
            note(f"{option} {text}: it marks no pixel; it should be white where it applies")
        elif isinstance(mask, np.ndarray) and 0.9 < mask.mean() < 1:
            note(f"{option} {text}: it marks {mask.mean():.0%} of all; invert it if it is black on white")

    def fitted(image: Array, arrangement: Arrangement, declared: Array | None = None) -> Array:
        spatial = arrangement.spatial_shape(image.shape)
        flat = isinstance(mask, np.ndarray) and len(spatial) == 3 and mask.shape == spatial[1:]
        return np.broadcast_to(mask, spatial) if flat else mask

    return fitted


def _declared(image: Array, arrangement: Arrangement, declared: Array | None) -> Array:
    if declared is None:
        raise ValueError("it declares no nodata value and no mask; give --missing a mask file, or nan")
    return declared


def flat_source(text: str, note: Callable[[str], None]) -> MaskSource:
    """A box covers every slice."""
    if Path(text).exists() or "," not in text:
        return mask_source(text, None, note, "--flat")
    with naming(f"--flat {text}"):
        box = numbers(text)
        if len(box) != 4 or not all(value.is_integer() and value >= 0 for value in box):
            raise ValueError("a box is X,Y,WIDTH,HEIGHT in whole pixels, from the top left corner")
    left, top, width, height = map(int, box)
    sides = {"X": slice(left, left + width), "Y": slice(top, top + height)}
    return lambda image, arrangement, _: tuple(sides.get(axis, slice(None)) for axis in arrangement.space)
