"""The mask, the maps, the flat region and the second exposure, fitted to an image.

One that is an `Image` applies as both are shown. An array applies to the pixels as they are stored.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._backends.arrays import Array, on_device, to_host
from ..._diagnostics.errors import ParameterError
from ..._diagnostics.messages import Keyword, Name, Notes
from ..._image.image import Image, Unknown
from ..._image.views import brightness, shown, upright, viewed
from ..._tiles.lazy import masked_by
from ..checking import inputs
from . import unknowns
from .arrangement import Arrangement

_RIPPLES = 0.12  # of the brightest
_SAME_WAY = 0.7  # the least cosine between two axes that run alike


def name_of(image: Image, role: str) -> str:
    """For a message."""
    read = image.metadata.provenance
    return role if read is None else f"{role} {read.path.name}"


def is_painted(image: Image) -> bool:
    """Whether its last axis holds the colours of a picture. In a bare array of floats it need not."""
    return "S" in image.axes and bool(image._native or not image.metadata.guessed or image.dtype.kind == "u")


def values_of(image: Image, keyword: str, unknown: float, whole: bool = False) -> tuple[Image, Array]:
    """It upright, and its values with white as the greatest, any samples last, and that for ``unknown``.

    Unless they are wanted ``whole``, lazy values that need no converting stay lazy.
    """
    if image.others:
        raise ParameterError(
            (Name(keyword), " holds several pictures of different sizes, and one is needed"),
            parameter=keyword,
        )
    image = upright(unknowns.with_nan_found(image))
    absent, samples = unknowns.declared(image), image._samples
    if not (
        whole or "S" in image.axes or samples.lossy or samples.colour == "miniswhite" or absent is not None
    ):
        return image, image.pixels
    values = brightness(image, to_host(image.pixels) if on_device(image.pixels) else np.asarray(image))
    if absent is not None:
        values = np.where(absent[...], values.dtype.type(unknown), values)
    return image, np.moveaxis(values, image.axes.index("S"), -1) if "S" in image.axes else values


def _absent_axes(shape: tuple[int, ...], arrangement: Arrangement) -> tuple[int, ...] | None:
    """Those of the image that an overlay of that shape lacks. None if it needs no arranging, or fits none."""
    image, channel, batches = arrangement.image, arrangement.channel, arrangement.batches
    for letters in ("", channel, batches):
        kept = [axis for axis in image.axes if axis not in letters]
        allowed = [(image.size(axis), *[1] * (axis not in arrangement.space)) for axis in kept]
        if len(kept) == len(shape) and all(n in sizes for n, sizes in zip(shape, allowed, strict=True)):
            is_spatial = "".join(kept) == arrangement.space and image._orientation == 1
            return None if is_spatial and letters else tuple(map(image.axes.index, letters))
    return None


class Draped(NamedTuple):
    """Values that lie over an image."""

    values: Array
    source: Image | None = None  # what they were taken from, unless they were given as an array

    def on(self, arrangement: Arrangement, call: tuple[int, ...], shape: tuple[int, ...]) -> Array:
        """For that call, whose image has that shape. With too few axes they are repeated."""
        image, given = arrangement.image, self._in_order_of(arrangement.image)
        is_stored = self.source is None or image._orientation == 1
        if (
            is_stored
            and not arrangement.plain
            and (absent := _absent_axes(given.shape, arrangement)) is not None
        ):
            if tuple(given.shape) != image.shape:
                given = np.broadcast_to(np.expand_dims(np.asarray(given[...]), absent), image.shape)
            given = arrangement.colours(given, call)
            return given[..., 0] if image.axes.find(arrangement.channel or "?") in absent else given
        spatial = arrangement.spatial_shape(shape)
        if not 2 <= len(given.shape) < len(spatial) or tuple(given.shape) != spatial[-len(given.shape) :]:
            return given
        return np.broadcast_to(np.asarray(given[...]), spatial)

    def _in_order_of(self, image: Image) -> Array:
        """If both name their axes, and the image has all of these."""
        if (source := self.source) is None:
            return self.values
        check_aligned(source, image)
        own = (source.axes.replace("S", "") + "S")[: len(self.values.shape)]
        order = [own.index(axis) for axis in image.axes if axis in own]
        named = not (source.metadata.guessed or image.metadata.guessed or image.metadata.named)
        if not named or len(order) < len(own) or order == sorted(order):
            return self.values
        return viewed(self.values, lambda array: array.transpose(order))


def check_aligned(other: Image, image: Image) -> None:
    """Converters flip and swap the axes of a scan, and its shape need not show that."""
    first, second = other.geometry, image.geometry
    # A mask that was saved with the identity as its affine says nothing.
    if first.frame is None or first.frame != second.frame or np.array_equal(first.affine, np.eye(4)):
        return
    one, two = (each.affine[:3, : 2 + (other.size("Z") > 1)] for each in (first, second))
    lengths = np.linalg.norm(one, axis=0) * np.linalg.norm(two, axis=0)
    if ((one * two).sum(axis=0) < _SAME_WAY * lengths).any():
        raise ParameterError(
            f"the axes of {name_of(other, 'the image')} run in other directions",
            "resample it onto this image's grid",
        )


def _as_given(keyword: str, value: Any) -> Draped:
    if np.ma.isMaskedArray(value):
        return Draped(value)
    array = inputs.as_array(keyword, value)
    return Draped(to_host(array) if on_device(array) else array)


def as_mask(keyword: str, value: Any, notes: Notes) -> Draped:
    """Every pixel that is not black or not transparent, however faint its stroke. An unknown one is not."""
    if not isinstance(value, Image):
        return _as_given(keyword, value)
    image, values = values_of(value, keyword, unknown=0, whole=value.dtype.kind == "f")
    if is_painted(image):
        colours = values.shape[-1] - len(image._samples.extras)
        paint = values[..., :colours].max(axis=-1)
        # Strokes on a transparent layer count whatever their colour.
        is_layer = image._samples.extras and (alpha := values[..., colours]).min() == 0 < alpha.max()
        values = alpha if is_layer else paint
    if isinstance(values, np.ndarray):
        # Lossy compression leaves faint ripples around each stroke.
        values = values > values.max() * _RIPPLES if image._samples.lossy else values != 0
    if not unknowns.coverage(values)[0]:
        notes.note(Name(keyword), " marks no pixel; it should be white where it applies")
    elif isinstance(values, np.ndarray) and 0.9 < values.mean() < 1:
        notes.note(Name(keyword), f" marks {values.mean():.0%} of all; invert it if it is black on white")
    return Draped(values, image)


def as_map(keyword: str, value: Any, notes: Notes) -> Draped:
    """A picture of whole numbers cannot hold a fraction, so there white is 1."""
    if not isinstance(value, Image):
        return _as_given(keyword, value)
    has_white = value.metadata.has_white and value.dtype.kind == "u"
    white = (1 << (value._samples.bits or 8 * value.dtype.itemsize)) - 1 if has_white else 1
    # Where a map is unknown, the data are not to be trusted, and the weight is as it would be without one.
    image, values = values_of(value, keyword, unknown=0, whole=has_white)
    if is_painted(image) and (image._native or not image.metadata.guessed):
        values = _grey(keyword, values, len(image._samples.extras))
    if has_white and values.max() > 1:
        notes.note(Name(keyword), f": white, {white}, is taken as 1; a file of floats is taken as it is")
        values = values / np.float32(white)
    if (
        (absent := unknowns.declared(image)) is not None
        and keyword == "weight_map"
        and image.unknown.nodata != 0
    ):
        absent = np.asarray(absent[...])
        values = np.where(
            absent if absent.shape == values.shape else absent.all(image.axes.index("S")), 1, values
        )
    return Draped(values, image)


def _grey(keyword: str, pixels: np.ndarray, extras: int) -> np.ndarray:
    """Without alpha, and with one value for a pixel unless its colours differ."""
    colours = pixels[..., : pixels.shape[-1] - extras]
    if extras and pixels[..., -extras].min() < pixels[..., -extras].max():
        raise ParameterError(
            (Name(keyword), " is partly transparent, which leaves its values open"),
            "flatten it onto a background",
            keyword,
        )
    return colours[..., 0] if (colours == colours[..., :1]).all() else colours


def is_box(flat: Any) -> bool:
    """Slices may also be given by the letters of their axes, and then cover any others."""
    sides = flat.values() if isinstance(flat, dict) else flat if isinstance(flat, tuple | list) else [flat]
    return all(isinstance(side, slice) for side in sides)


def exposures(second: Any, images: list[Image]) -> list[Image | None]:
    """The second exposure of each, with the same axes."""
    if second is None:
        return [None] * len(images)
    if not isinstance(second, Image):
        mask, pixels = inputs.own_mask(second), inputs.as_array("second", second, may_be_complex=True)
        if images[1:] or tuple(pixels.shape) != images[0].shape:
            raise _unlike(tuple(pixels.shape), images[0])
        unknown = Unknown(images[0].unknown.nodata, mask, images[0].unknown.nan)
        pixels = to_host(pixels) if on_device(pixels) else pixels
        return [unknowns.with_nan_found(images[0].replace(pixels=pixels, unknown=unknown))]
    if len(second._all) != len(images):
        raise ParameterError((Name("second"), " must hold as many pictures as the image"), parameter="second")
    return [_like(*pair) for pair in zip(second._all, images, strict=True)]


def _like(second: Image, image: Image) -> Image:
    check_aligned(second, image)
    named = not (second.metadata.guessed or image.metadata.guessed or image.metadata.named)
    if (
        named
        and second.axes != image.axes
        and set(second.axes) == set(image.axes)
        and second._orientation == 1
    ):
        pixels = viewed(second.pixels, lambda array: shown(second, array, image.axes))
        second = second.replace(pixels=pixels, axes=image.axes)
    if (second.shape, second._orientation) != (image.shape, image._orientation):
        raise _unlike(second.shape, image)
    return unknowns.with_nan_found(second)


def _unlike(shape: tuple[int, ...], image: Image) -> ParameterError:
    return ParameterError(
        (
            Name("second"),
            f" has shape {shape}, but must have the shape and orientation of the image, {image.shape}",
        ),
        parameter="second",
    )


def by_word(word: str, values: Array, declared: Array | None) -> Array:
    """``missing="nan"`` or ``missing="nodata"``."""
    if word.lower() == "nan":
        return masked_by(unknowns.not_finite, values)
    if word.lower() != "nodata":
        raise ParameterError(
            (Name("missing"), f" must be a mask, 'nan' or 'nodata', not {word!r}"),
            "read a file with gputv.io.read",
            "missing",
        )
    if declared is None:
        raise ParameterError(
            "it declares no nodata value and no mask",
            ("give ", Name("missing"), " a mask, or use ", Keyword("missing", "nan")),
            "missing",
        )
    return declared
