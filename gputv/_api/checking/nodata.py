"""Whether missing pixels that nobody wants filled in can be left out of the regulariser.

With no weight of their own, those on the rim follow their known neighbours, as at the edge of the image.
Where that would keep known pixels apart, and so leave their noise, all are filled in.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._backends.arrays import device_of, to_host
from ..._backends.grid import Box, region
from ..._problems.models import Huber, TwoStep
from ..._tiles.checkpoint import recorded
from ..._tiles.lazy import block_shape
from ..._tiles.tiling import Tiling
from .maps import UserMap
from .request import Request

_FEWEST_TO_CUT = 1 << 15  # pixels. In fewer, filling holes takes no time to speak of.
# Every known pixel must be within so many steps, through known ones, of a known box of that side.
_SIDE, _STEPS = 8, 12


def may_cut_out(request: Request, blurred: bool, looks: Callable[[], list[np.ndarray]]) -> bool:
    settings, missing, model = request.settings, request.primary.missing, request.model
    if settings.fills or blurred or request.keep_known or any(request.maps) or missing is None:
        return False
    if isinstance(model, TwoStep) or (isinstance(model, Huber) and model.mu):
        return False
    if math.prod(request.layout.grid_shape) < _FEWEST_TO_CUT:
        return False
    if request.chooses_weight and request.rule == "discrepancy":  # a map would make it approximate
        return False
    if recorded(settings.checkpoint, "data") and not any(recorded(settings.checkpoint, "weight map")):
        return False  # the run began in a release that filled them in
    if not all(map(_has_only_wide_holes, looks())):
        return False
    if request.channels != "separate" and missing.differs_along(request.layout.channel):
        return False
    # A run that began with them cut out goes on so.
    return any(recorded(settings.checkpoint, "weight map")) or _holds_together(missing, request)


def _has_only_wide_holes(sample: np.ndarray) -> bool:
    """Whether the borders between its known and unknown pixels are short, beside the number of each."""
    unknown = np.isnan(sample)
    border = sum(np.count_nonzero(np.diff(unknown, axis=axis)) for axis in range(2, unknown.ndim))
    return bool(border <= min(np.count_nonzero(unknown), np.count_nonzero(~unknown) / 10))


def _holds_together(missing: UserMap, request: Request) -> bool:
    """Of the whole mask, a block at a time."""
    layout, shape = request.layout, request.layout.grid_shape
    sides = [1 if h == math.inf else min(_SIDE, n) for h, n in zip(request.spacing, shape, strict=True)]
    halos = [(side > 1) * (side + _STEPS) for side in sides]
    for item in range(layout.items if any(axis in missing.axes for axis in layout.batch) else 1):
        for core in Tiling(shape, block_shape(shape)).boxes():
            box = tuple(slice(max(s.start - h, 0), s.stop + h) for s, h in zip(core, halos, strict=True))
            with device_of(missing.array):
                block = to_host(missing.array[missing.within(layout.place(item, slice(None), box))])
            known = layout.to_field(block, missing.axes) == 0
            inner = tuple(slice(s.start - b.start, s.stop - b.start) for s, b in zip(core, box, strict=True))
            if not known.all() and _strays(known, sides, inner):
                return False
    return True


def _shifted(axis: int, by: int) -> tuple[Box, Box]:
    """Two regions of a field, of which the second is that far ahead."""
    before = (slice(None),) * (2 + axis)
    return (*before, slice(None, -by)), (*before, slice(by, None))


def _in_boxes(known: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """The morphological opening by a box, whose sides are built up by doubling."""
    moves = [
        _shifted(axis, min(1 << k, side - (1 << k)))
        for axis, side in enumerate(sides)
        for k in range((side - 1).bit_length())
    ]
    corners = known
    for behind, ahead in moves:
        corners = corners[behind] & corners[ahead]
    covered = np.zeros_like(known)
    covered[tuple(map(slice, corners.shape))] = corners
    for behind, ahead in moves:
        covered[ahead] |= covered[behind]
    return covered


def _strays(known: np.ndarray, sides: Sequence[int], inner: Box) -> bool:
    """Whether that region has a known pixel that is far from every known box."""
    reached = _in_boxes(known, sides)
    for _ in range(_STEPS):
        if np.array_equal(region(reached, inner), region(known, inner)):
            return False
        grown = reached.copy()
        for behind, ahead in (_shifted(axis, 1) for axis, side in enumerate(sides) if side > 1):
            grown[ahead] |= reached[behind]
            grown[behind] |= reached[ahead]
        reached = grown & known
    return not np.array_equal(region(reached, inner), region(known, inner))
