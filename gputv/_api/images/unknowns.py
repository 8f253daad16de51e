"""Pixels that an image alone says are unknown: at its nodata value, in its mask, hidden, or clipped."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from ..._backends.arrays import Array
from ..._diagnostics.errors import ParameterError
from ..._diagnostics.messages import Keyword, Name, Notes
from ..._image.image import Image
from ..._image.views import spread_mask
from ..._problems.likelihood import Likelihood
from ..._tiles.checkpoint import recorded
from ..._tiles.lazy import block_places, masked_by
from ..checking import highlights
from ..checking.inputs import is_lazy
from ..checking.layout import Layout
from ..problem import Problem
from .arrangement import Arrangement


def _equals(nodata: float, or_nan: bool, block: np.ndarray) -> np.ndarray:
    if math.isnan(nodata):
        return np.isnan(block)
    return (block == nodata) | np.isnan(block) if or_nan else block == nodata


def not_finite(block: np.ndarray) -> np.ndarray:
    return ~np.isfinite(block)


def either(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    return masked_by(np.logical_or, first, second)


def with_nan_found(image: Image) -> Image:
    """If NaN means unknown and there is any, it becomes the nodata value."""
    pixels, unknown = image.pixels, image.unknown
    if not unknown.nan or unknown.nodata is not None or image.dtype.kind not in "fc":
        return image
    if not any(np.isnan(np.asarray(pixels[place])).any() for place in block_places(pixels)):
        return image
    return image.replace(unknown=dataclasses.replace(unknown, nodata=math.nan))


def declared(image: Image) -> Array | None:
    """Where it says that it is unknown, with the shape of its pixels."""
    return either(at_nodata(image, image.pixels), spread_mask(image))


def at_nodata(image: Image, values: Array) -> Array | None:
    """For any view of the image's pixels."""
    if (nodata := image._nodata_as(values.dtype)) is None:
        return None
    return masked_by(functools.partial(_equals, nodata, image.unknown.nan), values)


def hidden(values: Array, extras: Array | None) -> Array | None:
    """Where alpha, the first of the extra samples, is zero. Editors leave anything there."""
    if extras is None:
        return None
    if is_lazy(extras):
        extras = np.asarray(extras[(*[slice(None)] * (len(extras.shape) - 1), slice(0, 1))])
    clear = extras[..., :1] == 0
    return np.broadcast_to(clear, values.shape) if clear.any() else None


def with_clipped(
    problem: Problem, arrangement: Arrangement, notes: Notes, checkpoint: Any
) -> tuple[Problem, Array | None]:
    """With little confidence in wide highlights, or else beside a mask of the clipped values."""
    values = problem.image
    if Likelihood.of(problem.noise).removes_outliers or values.dtype.kind == "c":
        return problem, None
    found = highlights.found_in(values, Layout.of(tuple(values.shape), **arrangement.axes()))
    if found is None or found.white == arrangement.image._nodata_as(values.dtype):
        return problem, None
    began_without = recorded(checkpoint, "data") and not any(recorded(checkpoint, "confidence"))
    found = found._replace(is_wide=found.is_wide and problem.confidence is None and not began_without)
    found.note(notes)
    is_mixed = problem.channels == "decorrelated" and arrangement.channel
    if found.is_wide:
        trust = highlights.confidence(found, values, -1 if is_mixed else None)
        return dataclasses.replace(problem, confidence=trust), None
    marked = masked_by(found.marks, values)
    if is_mixed:
        marked = np.broadcast_to(np.asarray(marked[...]).any(axis=-1, keepdims=True), values.shape)
    return problem, marked


def check_survives(image: Image, dtype: np.dtype[Any]) -> None:
    nodata = image._nodata_as(image.dtype)
    if nodata is None:
        return
    converted = image._nodata_as(dtype)
    if converted is None or not (converted == nodata or math.isnan(nodata)):
        raise ParameterError(
            f"{dtype.name} cannot hold its nodata value {nodata:g}",
            (
                "choose another ",
                Name("dtype"),
                ", or fill those pixels in with ",
                Keyword("missing", "nodata"),
            ),
            "dtype",
        )


def coverage(mask: Array) -> tuple[bool, bool]:
    """Whether it marks any pixel, and whether it marks all."""
    found = [(block.any(), block.all()) for place in block_places(mask) for block in [mask[place]]]
    return any(some for some, _ in found), all(every for _, every in found)


def _beside(nodata: float, dtype: np.dtype[Any]) -> Any:
    if dtype.kind in "fc":
        return np.nextafter(dtype.type(nodata).real, dtype.type(0 if nodata else 1).real)
    return nodata - 1 if nodata > 0 else nodata + 1


def put_back(image: Image, values: Array, out: Array, unknown: Array, filled: Array | None) -> None:
    """Return unknown pixels as they were, but for the ``filled``. Keep all others off the nodata value."""
    nodata = image._nodata_as(out.dtype)
    for place in block_places(out):
        block, kept = np.array(out[place]), np.asarray(unknown[place])
        if nodata is not None and out.dtype.kind != "b":
            block[block == nodata] = _beside(nodata, out.dtype)
        if filled is not None:
            kept = kept & ~np.asarray(filled[place], bool)
        block[kept] = np.asarray(values[place])[kept]
        out[place] = block


def without(image: Image, filled: np.ndarray, arrangement: Arrangement) -> Image:
    """With a mask that no longer marks the pixels whose every colour was filled in."""
    mask = image.unknown.mask
    assert mask is not None
    if mask.shape != filled.shape:
        for call in arrangement.calls():
            if (extras := arrangement.extras(filled, call)) is not None:
                extras[...] = True
        others = tuple(place for place, axis in enumerate(image._stored_axes) if axis not in "YX")
        filled = np.asarray(filled.all(axis=others))
    return image.replace(unknown=dataclasses.replace(image.unknown, mask=mask & ~filled))
