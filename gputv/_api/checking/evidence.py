"""Checks what a caller gives to set the noise apart: a flat region, or a second exposure."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._backends.arrays import Array, to_host
from ..._diagnostics.errors import ParameterError
from ..._diagnostics.messages import Name
from ..._noise.survey import Region
from . import inputs
from .layout import Layout
from .maps import UserMap


def as_region(flat: Any, layout: Layout) -> Region | None:
    if flat is None:
        return None
    shape = tuple(layout.shape[axis] for axis in layout.spatial)
    box = (flat,) if isinstance(flat, slice) else flat
    if isinstance(box, tuple | list) and all(isinstance(side, slice) for side in box):
        return Region(layout.on_grid(_resolved(box, shape), slice(0, 1)), None)
    mask = inputs.as_array("flat", flat)
    if mask.dtype.kind == "f" or tuple(mask.shape) != shape:
        raise ParameterError(
            (
                Name("flat"),
                f" must be slices such as np.s_[10:60, 200:260], or a boolean mask of shape {shape}, not "
                f"{mask.dtype} of shape {tuple(mask.shape)}",
            ),
            parameter="flat",
        )
    mask = layout.to_grid(to_host(mask[...]) != 0)
    if not mask.any():
        raise ParameterError(
            (Name("flat"), " marks no pixel"), "it must be True where the scene is flat", "flat"
        )
    spans = [
        np.flatnonzero(np.moveaxis(mask, a, 0).reshape(n, -1).any(axis=1)) for a, n in enumerate(mask.shape)
    ]
    box = tuple(slice(int(span[0]), int(span[-1]) + 1) for span in spans)
    return Region(box, mask[box])


def _resolved(box: tuple[slice, ...] | list[slice], shape: tuple[int, ...]) -> list[slice]:
    if len(box) != len(shape) or any(side.step not in (None, 1) for side in box):
        raise ParameterError(
            (Name("flat"), f" needs one slice, without a step, for each of the {len(shape)} spatial axes"),
            parameter="flat",
        )
    sides = [slice(*side.indices(n)[:2]) for side, n in zip(box, shape, strict=True)]
    if any(side.stop <= side.start for side in sides):
        raise ParameterError(
            (Name("flat"), f" is empty or lies outside the image, whose spatial shape is {shape}"),
            parameter="flat",
        )
    return sides


class SecondExposure(NamedTuple):
    image: Array
    missing: UserMap | None


def as_second(second: Any, layout: Layout) -> SecondExposure | None:
    if second is None:
        return None
    array = inputs.as_array("second", second, layout.is_complex)
    if tuple(array.shape) != layout.shape:
        raise ParameterError(
            (Name("second"), f" has shape {tuple(array.shape)}, but the image has {layout.shape}"),
            parameter="second",
        )
    mask = inputs.own_mask(second)
    if mask is not None and layout.channel is not None and layout.channels > 1:
        # Channels may be mixed, so one that is unknown spoils the pixel.
        mask = np.broadcast_to(np.asarray(mask[...]).any(axis=layout.channel, keepdims=True), layout.shape)
    return SecondExposure(array, None if mask is None else UserMap(mask, tuple(range(len(layout.shape)))))
