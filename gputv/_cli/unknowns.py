"""Pixels that are unknown by the file alone: at its nodata value, in its own mask, or clipped."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._api.checking.inputs import is_lazy
from .._api.checking.layout import Layout
from .._backends.arrays import Array
from .._diagnostics.errors import ParameterError
from .._files.picture import Picture
from .._problems.clipping import clipping
from .._problems.likelihood import Likelihood
from .._tiles.lazy import block_places, masked_by
from .arrangement import Arrangement


def _equals(nodata: float, block: np.ndarray) -> np.ndarray:
    return np.isnan(block) if math.isnan(nodata) else block == nodata


def not_finite(block: np.ndarray) -> np.ndarray:
    return ~np.isfinite(block)


def either(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    return masked_by(np.logical_or, first, second)


def at_nodata(picture: Picture, image: Array) -> Array | None:
    """For an arranged view of the picture's pixels."""
    nodata = picture.stored_nodata(image.dtype)
    return None if nodata is None else masked_by(functools.partial(_equals, nodata), image)


def hidden(image: Array, extras: Array | None) -> Array | None:
    """Where alpha, the first of the extra samples, is zero. Editors leave anything there."""
    if extras is None:
        return None
    if is_lazy(extras):
        extras = np.asarray(extras[(*[slice(None)] * (len(extras.shape) - 1), slice(0, 1))])
    clear = extras[..., :1] == 0
    return np.broadcast_to(clear, image.shape) if clear.any() else None


def clipped(
    picture: Picture,
    image: Array,
    arrangement: Arrangement,
    options: dict[str, Any],
    note: Callable[[str], None],
) -> Array | None:
    """The highlights that deblurring should not trust."""
    if Likelihood.of(options.get("noise", "gaussian")).removes_outliers or image.dtype.kind == "c":
        return None
    spatial = Layout.of(tuple(image.shape), **arrangement.axes()).spatial
    found = clipping((np.asarray(image[place]) for place in block_places(image)), spatial)
    if found is None or found.white == picture.stored_nodata(image.dtype):
        return None
    note(
        f"{found.values} values are clipped at {found.white:g}, so they are taken as unknown; "
        "--keep-clipped trusts them"
    )
    marked = masked_by(found.marks, image)
    if options.get("channels") == "decorrelated" and arrangement.channel:
        return np.broadcast_to(np.asarray(marked[...]).any(axis=-1, keepdims=True), image.shape)
    return marked


def check_survives(picture: Picture, dtype: np.dtype[Any]) -> None:
    nodata = picture.stored_nodata(picture.pixels.dtype)
    if nodata is None:
        return
    converted = picture.stored_nodata(dtype)
    if converted is None or not (converted == nodata or math.isnan(nodata)):
        raise ParameterError(
            f"{dtype.name} cannot hold its nodata value {nodata:g}",
            "choose another --dtype, or fill those pixels in with --missing nodata",
        )


def coverage(mask: Array) -> tuple[bool, bool]:
    """Whether it marks any pixel, and whether it marks all."""
    found = [(block.any(), block.all()) for place in block_places(mask) for block in [mask[place]]]
    return any(some for some, _ in found), all(every for _, every in found)


def _beside(nodata: float, dtype: np.dtype[Any]) -> Any:
    if dtype.kind in "fc":
        return np.nextafter(dtype.type(nodata).real, dtype.type(0 if nodata else 1).real)
    return nodata - 1 if nodata > 0 else nodata + 1


def put_back(picture: Picture, image: Array, out: Array, declared: Array, filled: Array | None) -> None:
    """Return declared pixels as they were, but for the ``filled``. Keep all others off the nodata value."""
    nodata = picture.stored_nodata(out.dtype)
    for place in block_places(out):
        block, kept = np.array(out[place]), np.asarray(declared[place])
        if nodata is not None and out.dtype.kind != "b":
            block[block == nodata] = _beside(nodata, out.dtype)
        if filled is not None:
            kept = kept & ~np.asarray(filled[place], bool)
        block[kept] = np.asarray(image[place])[kept]
        out[place] = block
