"""The mask, the maps and the flat region, which apply to the picture as it is shown."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._backends.arrays import Array
from .._diagnostics.errors import FileError, ParameterError
from .._files import formats, locations, reading
from .._files.picture import Picture
from .._files.pieces import ScratchFiles
from .._tiles.lazy import masked_by
from .arrangement import Arrangement
from .failures import naming
from .options import numbers
from .unknowns import coverage, not_finite

_RIPPLES = 0.12  # of the brightest

# From an arranged image, its call's place, and what its file declares unknown, to a mask or region.
MaskSource: TypeAlias = Callable[[Array, Arrangement, tuple[int, ...], Array | None], Any]


def read_one(
    name: str, scratch: ScratchFiles, memory: int | None = None, lazy_floats: bool = False
) -> tuple[Picture, Array]:
    """The one picture in a file, upright, with white as the greatest, and any samples last.

    A large one may stay in its file, unless it needs converting.
    """
    first, *others = reading.read(Path(name), memory, scratch)
    if others:
        raise FileError("it holds several pictures of different sizes, and one is needed")
    order = first.axes.replace("S", "") + "S" * ("S" in first.axes)
    plain = first.orientation == 1 and first.colour != "miniswhite" and "S" not in first.axes
    if (
        plain
        and (lazy_floats or (memory is not None and first.pixels.dtype.kind != "f"))
        and not first.native.get("lossy")
    ):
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
    text: str,
    scratch: ScratchFiles,
    memory: int | None,
    note: Callable[[str], None],
    option: str = "--missing",
) -> MaskSource:
    """A flat mask covers every slice and page."""
    if text.lower() in ("nan", "nodata") and not Path(text).exists():
        if text.lower() == "nan":
            return lambda image, *_: masked_by(not_finite, image)
        return _declared
    with naming(f"{option} {text}"):
        picture, pixels = read_one(text, scratch, memory)
        mask = _marked(picture, pixels)
        if not coverage(mask)[0]:
            note(f"{option} {text}: it marks no pixel; it should be white where it applies")
        elif isinstance(mask, np.ndarray) and 0.9 < mask.mean() < 1:
            note(f"{option} {text}: it marks {mask.mean():.0%} of all; invert it if it is black on white")

    return functools.partial(_fitted, text, picture, mask)


def _check_aligned(name: str, first: Picture, second: Picture) -> None:
    """Converters flip and swap the axes of a scan, and its shape need not show that."""
    # A mask that was saved with the identity as its affine says nothing.
    if first.affine is None or second.affine is None or np.array_equal(first.affine, np.eye(4)):
        return
    one, other = (affine[:3, : 2 + (first.size("Z") > 1)] for affine in (first.affine, second.affine))
    lengths = np.linalg.norm(one, axis=0) * np.linalg.norm(other, axis=0)
    if ((one * other).sum(axis=0) < 0.7 * lengths).any():
        raise FileError(f"the axes of {name} run in other directions", "resample it onto this image's grid")


def _fitted(
    name: str,
    picture: Picture,
    given: Array,
    image: Array,
    arrangement: Arrangement,
    place: tuple[int, ...],
    declared: Array | None,
) -> Array:
    """One of the file's shape is arranged like the file. One with too few axes is repeated."""
    stored = arrangement.picture
    _check_aligned(name, picture, stored)
    shape, grey = tuple(stored.pixels.shape), tuple(stored.pixels.shape[: len(stored.axes.removesuffix("S"))])
    if stored.orientation == 1 and not arrangement.plain and tuple(given.shape) in (shape, grey):
        if tuple(given.shape) == shape:
            return arrangement.colours(given, place)
        if arrangement.batches:
            return arrangement.colours(np.broadcast_to(np.asarray(given[...])[..., None], shape), place)
    spatial = arrangement.spatial_shape(image.shape)
    if not 2 <= len(given.shape) < len(spatial) or tuple(given.shape) != spatial[-len(given.shape) :]:
        return given
    return np.broadcast_to(np.asarray(given[...]), spatial)


def map_source(
    keyword: str, text: str, scratch: ScratchFiles, memory: int | None, note: Callable[[str], None]
) -> MaskSource:
    """A picture of whole numbers cannot hold a fraction, so there white is 1."""
    option = f"--{keyword.replace('_', '-')} {text}"
    with naming(option):
        picture, values = read_one(text, scratch, memory, lazy_floats=True)
        if "S" in picture.axes and picture.native:
            values = _grey(values, len(picture.extras))
        if picture.format in [kind.name for kind in formats.PICTURES] and values.dtype.kind == "u":
            values = np.asarray(values[...])
            if values.max() > 1:
                white = (1 << (picture.bits or 8 * values.dtype.itemsize)) - 1
                note(f"{option}: white, {white}, is taken as 1; a file of floats is taken as it is")
                values = values / np.float32(white)
    return functools.partial(_fitted, text, picture, values)


def _grey(pixels: np.ndarray, extras: int) -> np.ndarray:
    """Without alpha, and with one value for a pixel unless its colours differ."""
    colours = pixels[..., : pixels.shape[-1] - extras]
    if extras and pixels[..., -extras].min() < pixels[..., -extras].max():
        raise FileError(
            "it is partly transparent, which leaves its values open", "flatten it onto a background"
        )
    return colours[..., 0] if (colours == colours[..., :1]).all() else colours


def _declared(
    image: Array, arrangement: Arrangement, place: tuple[int, ...], declared: Array | None
) -> Array:
    if declared is None:
        raise FileError("it declares no nodata value and no mask", "give --missing a mask file, or nan")
    return declared


def flat_source(text: str, scratch: ScratchFiles, note: Callable[[str], None]) -> MaskSource:
    """A box covers every slice."""
    if locations.exists(text) or "," not in text:
        return mask_source(text, scratch, None, note, "--flat")
    with naming(f"--flat {text}"):
        box = numbers(text)
        if len(box) != 4 or not all(value.is_integer() and value >= 0 for value in box):
            raise ParameterError("a box is X,Y,WIDTH,HEIGHT in whole pixels, from the top left corner")
    left, top, width, height = map(int, box)
    sides = {"X": slice(left, left + width), "Y": slice(top, top + height)}
    return lambda image, arrangement, *_: tuple(sides.get(axis, slice(None)) for axis in arrangement.space)
