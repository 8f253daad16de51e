"""An image's pixels in other orders, without reading them."""

from __future__ import annotations

import importlib
from collections.abc import Callable

import numpy as np

from .._backends.arrays import Array
from .._tiles.file_array import FileArray
from .._tiles.lazy import block_places
from .geometry import Geometry
from .image import Image, Unknown


def viewed(array: Array, view: Callable[[Array], Array]) -> Array:
    """Apply slicing and transposition to any of the arrays that an image can have."""
    if isinstance(array, FileArray):
        return array.view(view)
    if isinstance(array, np.ndarray) or hasattr(array, "dask"):
        return view(array)
    chunks = getattr(array, "chunks", None) or "auto"
    return view(importlib.import_module("dask.array").from_array(array, chunks=chunks, name=False))


def copy_blocks(source: Array, target: Array) -> None:
    for place in block_places(target):
        target[place] = np.asarray(source[place])


def shown(image: Image, array: Array, order: str) -> Array:
    """A view of an array like the pixels, as the picture is shown, with the image's axes in that order."""
    places, orientation = list(range(len(image.axes))), image._orientation
    if orientation != 1:
        y, x = image._stored_axes.index("Y"), image._stored_axes.index("X")
        flipped = {y: orientation in (3, 4, 6, 7), x: orientation in (2, 3, 7, 8)}
        array = array[tuple(slice(None, None, -1 if flipped.get(a) else None) for a in places)]
        if orientation > 4:
            places[y], places[x] = x, y
    permutation = [places[image.axes.index(letter)] for letter in order]
    return array if permutation == sorted(permutation) else array.transpose(permutation)


def shown_steps(image: Image) -> dict[str, float]:
    """A quarter turn exchanges those of the rows and the columns."""
    turned = {"X": "Y", "Y": "X"} if image._orientation > 4 else {}
    return {turned.get(axis, axis): step for axis, step in image.geometry.steps.items()}


def spread_mask(image: Image) -> np.ndarray | None:
    """Its mask of unknown pixels, with the shape of the pixels."""
    if (mask := image.unknown.mask) is None or mask.shape == image.shape:
        return mask
    sizes = [n if axis in "YX" else 1 for axis, n in zip(image._stored_axes, image.shape, strict=True)]
    return np.broadcast_to(mask.reshape(sizes), image.shape)


def upright(image: Image) -> Image:
    """With its pixels turned as the picture is shown."""
    if image._orientation == 1:
        return image
    geometry, mask = image.geometry, spread_mask(image)
    return image.replace(
        pixels=viewed(image.pixels, lambda array: shown(image, array, image.axes)),
        geometry=Geometry.from_steps(shown_steps(image), geometry.unit, geometry.interval),
        unknown=Unknown(
            image.unknown.nodata, None if mask is None else shown(image, mask, image.axes), image.unknown.nan
        ),
    )._with(display=image.metadata.display._replace(orientation=1))


def brightness(image: Image, array: np.ndarray) -> np.ndarray:
    """Values of the image, with white as the greatest."""
    colour, bits = image._samples.colour, image._samples.bits
    if colour != "miniswhite":
        return array
    if array.dtype.kind == "f":
        return 1 - array
    return ~array if bits is None else ((1 << bits) - 1 - array).astype(array.dtype)


def plane(image: Image) -> np.ndarray:
    """The pixels of a single picture as rows, columns and any samples, with white as the greatest."""
    order = [a for a in image.axes if a not in "YXS"] + [a for a in "YXS" if a in image.axes]
    whole = np.asarray(image).transpose([image.axes.index(a) for a in order])
    shape, inverted = (
        (image.size("Y"), image.size("X"), image.size("S")),
        image._samples.colour == "miniswhite",
    )
    found = whole.reshape(shape).astype(whole.dtype.newbyteorder("="), copy=inverted)
    if inverted:
        found[..., 0] = brightness(image, found[..., 0])
    return np.ascontiguousarray(found[..., 0] if shape[2] == 1 else found)
