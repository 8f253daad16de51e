"""What the file of a layer says of it, whichever reader opened that."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._files import formats, reading
from .._image.geometry import Geometry
from .._image.image import Image, Optics
from .._image.storage import is_large

_LAZILY = 1 << 26  # bytes of budget, within which a large file is not decoded
_USUAL_ORDER = "TCZYX"


class Meaning(NamedTuple):
    axes: str  # a letter for each of the layer's, without its colours
    geometry: Geometry
    nodata: float | None
    optics: Callable[[], Optics]


# By layer, with the shape that it had.
_KNOWN: weakref.WeakKeyDictionary[Any, tuple[tuple[int, ...], Meaning | None]] = weakref.WeakKeyDictionary()


def _readings(image: Image, shape: tuple[int, ...]) -> list[str]:
    """The orders of its long axes that give a layer's. Readers squeeze, split channels, and reorder."""
    long = "".join(axis for axis in image.axes if image.size(axis) > 1)
    usual = "".join(sorted(long, key=lambda axis: (axis == "S", _USUAL_ORDER.find(axis))))
    orders = [long, usual, long[::-1]]
    orders += [order.replace(split, "") for split in "CS" for order in orders]
    wanted = tuple(n for n in shape if n > 1)
    return [order for order in dict.fromkeys(orders) if tuple(map(image.size, order)) == wanted]


def _by_values(image: Image, orders: list[str], array: Any) -> str:
    """Where equal lengths leave the order open, the middle of the layer settles it."""
    long = [axis for axis in image.axes if image.size(axis) > 1]
    if len(orders) == 1 or len(orders[0]) < len(long) or is_large(image.shape, None):
        return orders[0]
    middle = {axis: slice(max(image.size(axis) // 2 - 4, 0), image.size(axis) // 2 + 4) for axis in long}
    pixels = reading.loaded(image, None).pixels
    stored = np.asarray(pixels[tuple(middle.get(axis, slice(None)) for axis in image.axes)]).squeeze()
    for order in orders:
        letters = iter(order)
        shown = np.asarray(array[tuple(middle[next(letters)] if n > 1 else 0 for n in array.shape)])
        if np.allclose(shown, stored.transpose([long.index(axis) for axis in order]), equal_nan=True):
            return order
    return orders[0]


def _meaning(path: Path, array: Any, rgb: bool) -> Meaning | None:
    whole = reading.probed(path, _LAZILY) or reading.probed(path)
    for image in whole._all if whole else ():
        orders = [order for order in _readings(image, tuple(array.shape)) if order.endswith("S") or not rgb]
        if not orders:
            continue
        letters = iter(_by_values(image, orders, array))
        spare = (letter for letter in "ABDFGHJK" if letter not in image.axes)
        axes = [next(letters) if n > 1 else "?" for n in array.shape[: len(array.shape) - rgb]]
        named = "".join(axis if axis.isupper() and axis != "S" else next(spare) for axis in axes)
        is_blank = image.unknown.nan and array.dtype.kind in "fc" and image.unknown.nodata is None
        nodata = math.nan if is_blank else image.unknown.nodata
        return Meaning(named, image.geometry, nodata, image.metadata.optics) if "X" in named else None
    return None


def meaning_of(layer: Any) -> Meaning | None:
    """None if it has no file, or that file cannot state any or does not fit it. The file is read once."""
    path = Path(layer.source.path) if layer.source.path else None
    if path is None or not path.exists() or formats.named(path) in set(formats.PICTURES) - {formats.TIFF}:
        return None
    array = layer.data[0] if layer.multiscale else layer.data
    if layer not in _KNOWN or _KNOWN[layer][0] != tuple(array.shape):
        _KNOWN[layer] = tuple(array.shape), _meaning(path, array, bool(layer.rgb))
    return _KNOWN[layer][1]
