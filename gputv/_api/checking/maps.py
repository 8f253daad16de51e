"""Checks masks and maps, which may lack the image's channel and batch axes."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._backends.arrays import Array, device_of, ends, on_device, to_host
from ..._diagnostics.errors import ParameterError, ParameterTypeError
from ..._tiles.lazy import block_places, masked_by
from . import inputs
from .layout import Layout

_LARGEST = 1e100


class UserMap(NamedTuple):
    """A mask or a map."""

    array: Array
    axes: tuple[int, ...]  # those of the image that it has
    low: float = 0.0  # of a map
    high: float = 1.0

    def within(self, place: tuple[slice, ...]) -> tuple[slice, ...]:
        """The index of its part of that place in the image."""
        return tuple(
            place[a] if n > 1 else slice(None) for a, n in zip(self.axes, self.array.shape, strict=True)
        )

    def differs_along(self, image_axis: int | None) -> bool:
        if image_axis not in self.axes or self.array.shape[axis := self.axes.index(image_axis)] == 1:
            return False
        array = self.array
        whole = hasattr(array, "dask") or not inputs.is_lazy(array)
        blocks = [array] if whole else (array[place] for place in block_places(array, whole=axis))
        with device_of(array):
            return any(bool((block.min(axis=axis) != block.max(axis=axis)).any()) for block in blocks)


def as_mask(value: Any, layout: Layout) -> UserMap | None:
    if value is None:
        return None
    mask = inputs.as_array("missing", value)
    if mask.dtype.kind == "f":
        raise ParameterTypeError(
            f"missing must be a boolean mask, True where unknown, not {mask.dtype}",
            "try `mask > 0.5`",
            "missing",
        )
    return UserMap(mask, layout.mask_axes(tuple(mask.shape)))


def _ends(array: Array) -> tuple[float, float]:
    if hasattr(array, "dask"):
        return ends(np.asarray(np.stack([array.min(), array.max()])))  # in one pass
    if not inputs.is_lazy(array):
        with device_of(array):
            return ends(array)
    found = np.array([ends(np.asarray(array[place])) for place in block_places(array)])
    return float(found.min()), float(found.max())


def as_map(name: str, value: Any, layout: Layout) -> UserMap | None:
    if value is None:
        return None
    inputs.check_unmasked(name, value)
    array = inputs.as_array(name, value)
    axes, (low, high) = layout.mask_axes(tuple(array.shape), name), _ends(array)
    if not math.isfinite(low + high):
        raise ParameterError(
            f"{name} must be finite, but it holds {('NaN' if math.isnan(low) else 'infinite')} values",
            parameter=name,
        )
    if low < 0:
        raise ParameterError(
            f"{name} must be non-negative, but it has negative values, down to {low:g}", parameter=name
        )
    if high > _LARGEST or 0 < high < 1 / _LARGEST:
        raise ParameterError(
            f"{name} reaches {high:g}, which is too extreme to compute with", "rescale it", name
        )
    return UserMap(array, axes, low, high)


def zeros_of(confidence: UserMap | None) -> UserMap | None:
    """The pixels that it makes missing."""
    if confidence is None or confidence.low > 0:
        return None
    if confidence.high == 0:
        raise ParameterError(
            "confidence is zero at every pixel, so there is nothing to restore from", parameter="confidence"
        )
    return UserMap(_zeros(confidence.array), confidence.axes)


def zeros_in(image: Array) -> UserMap:
    return UserMap(_zeros(image), tuple(range(image.ndim)))


def known_of(missing: UserMap) -> UserMap:
    """A map that is 0 where that mask is set, and 1 elsewhere."""
    return UserMap(_zeros(missing.array), missing.axes)


def _zeros(array: Array) -> Array:
    with device_of(array):
        return array == 0 if on_device(array) or hasattr(array, "dask") else masked_by(np.logical_not, array)


def either(first: UserMap | None, second: UserMap | None) -> UserMap | None:
    """What one mask or the other marks."""
    if first is None or second is None:
        return first or second
    arrays = first.array, second.array
    alike = first.axes == second.axes and tuple(arrays[0].shape) == tuple(arrays[1].shape)
    if alike and not any(on_device(array) or hasattr(array, "dask") for array in arrays):
        return UserMap(masked_by(np.logical_or, *arrays), first.axes)
    axes = tuple(sorted({*first.axes, *second.axes}))

    def marks(mask: UserMap) -> Array:
        array = mask.array if hasattr(mask.array, "dask") else to_host(mask.array[...])
        return (array != 0)[tuple(slice(None) if axis in mask.axes else None for axis in axes)]

    return UserMap(marks(first) | marks(second), axes)
