"""Decides whether a call fits in memory, from the plan of a solve like its own."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._problems.energy import Energy
from ..._problems.maps import EVEN, Map
from ..._problems.models import TwoStep
from ..._problems.regularisers import GeneralisedVariation
from ..._problems.summary import Summary
from ..._solvers import footprint
from ..._solvers.planning import plan
from ..._tiles.checkpoint import recorded
from ..._tiles.folders import KeptFolder
from ..._tiles.scheduler import current_client, room_on_workers
from ..checking.inputs import is_lazy
from ..checking.request import Request
from .formulation import Centred, energy_at_unit_weight

# Smaller solves do not ask the system what is free.
_ALWAYS_FITS = 1 << 27
_SURELY_FITS = 1 << 18  # values. So few are within that by any plan that tiles could run.
_TOGETHER, _FEWEST_TOGETHER = 1 << 27, 4  # the most bytes and the fewest solves of a batch
_MARGIN = 1.25
_USUAL_WEIGHT = 0.1  # for values from 0 to 1


class _Unread(NamedTuple):
    """Stands for a field."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def outline(request: Request, part: int = 0) -> Energy:
    """The energy that a part will have, as far as that is known before its data are read."""
    layout = request.layout
    field = _Unread((1, layout.field_channels // request.parts, *layout.grid_shape), request.reading_dtype)
    summaries = [Summary(0.0, 1.0, o.missing is not None, 0.5, 0.2, 0.1) for o in request.observations]
    maps = [Map(field, 1.0, 1.0, 1.0, vanishes=each.low == 0) if each else EVEN for each in request.maps]
    energy = energy_at_unit_weight(
        request, part, Centred([field] * len(summaries), summaries, 0.0, 0.0, 1.0), maps
    )
    regulariser = energy.regulariser.weighted(_USUAL_WEIGHT * min(request.spacing))
    if isinstance(request.model, TwoStep):  # its dearer step is like this
        regulariser = GeneralisedVariation(regulariser.weight, 1.0, budget=1.0, weight_map=maps[0])
    elif request.gradient is not None:
        regulariser = regulariser.with_shift(field)
    return energy.replace(regulariser=regulariser)


def _is_read_in_place(request: Request) -> bool:
    """Whether the image's own array serves as the field."""
    image, on_gpu = request.image, request.backend.device is not None
    plain = request.layout.field_channels == 1 and request.primary.missing is None and not is_lazy(image)
    return plain and image.dtype == request.reading_dtype and on_gpu != isinstance(image, np.ndarray)


def bytes_in_memory(request: Request) -> int:
    """The peak of the solves of one item, beyond the input."""
    peaks = []
    for part in request.distinct_parts:
        energy = outline(request, part)
        if request.chooses_weight and request.rule == "discrepancy" and not energy.mapped:
            energy = energy.with_term(radius=1.0)
        peaks.append(footprint.peak(plan(energy, request.settings.method), request.backend.name))
    values = math.prod(request.layout.grid_shape) * request.layout.field_channels // request.parts
    # The parts that are finished wait for the last, and a luma's data stay for its chromas.
    others = request.parts - 1 + (request.rotated and request.chooses_weight) - _is_read_in_place(request)
    joined = 2 * request.parts * values  # all of them, and the result
    return int(max(max(peaks) + others * values, joined) * request.reading_dtype.itemsize)


def needed_in_memory(request: Request) -> int:
    """With room for that estimate's error."""
    return int(_MARGIN * bytes_in_memory(request))


def items_together(request: Request) -> int:
    """How many items to solve at once, or 0 if each solve is to run alone."""
    settings = request.settings
    if request.layout.items * request.parts < _FEWEST_TOGETHER or settings.start is not None:
        return 0
    # A batch holds every part of its items, and copies its fields between checks.
    each = 3 * request.parts * bytes_in_memory(request)
    count = min(min(settings.memory or _TOGETHER, _TOGETHER) // each, request.layout.items)
    return count if count * request.parts >= _FEWEST_TOGETHER else 0


def _lazy_bytes(request: Request) -> int:
    """What reading a lazy input, and holding its result, add."""
    layout, held = request.layout, math.prod(request.layout.shape) * request.dtype.itemsize
    item = math.prod(layout.shape) // layout.items
    read = sum(2 * o.image.dtype.itemsize + (o.missing is not None) for o in request.observations)
    return item * read + (held if request.settings.out is None else held // layout.items)


def _wants_checkpoints(folder: Any) -> bool:
    """Only tiles keep them. The command names a folder for every file, so it counts once it is in use."""
    return folder is not None and (not isinstance(folder, KeptFolder) or folder.exists())


def tile_budget(request: Request) -> int | None:
    """The bytes that tiles may use, or None if the call runs in memory.

    A lazy array that fits is read whole, unless there is a cluster, whose pixels never pass through its
    client.
    """
    settings, observations, memory = request.settings, request.observations, request.settings.memory
    maps = [each.array for each in (*request.maps, *[o.missing for o in observations]) if each]
    lazy = any(map(is_lazy, [settings.out, *[o.image for o in observations], *maps]))
    if (
        not lazy
        and memory is None
        and math.prod(request.layout.shape) // request.layout.items <= _SURELY_FITS
    ):
        return None
    needed = needed_in_memory(request) + (_lazy_bytes(request) if lazy else 0)
    bound_to_tiles = lazy and (current_client() is not None or _wants_checkpoints(settings.checkpoint))
    # The release that began a run may have thought that it did not fit.
    bound_to_tiles |= memory is not None and bool(recorded(settings.checkpoint, "data"))
    if not bound_to_tiles and needed <= (_ALWAYS_FITS if memory is None else memory):
        return None
    limit = memory or int(0.9 * request.backend.free_memory())
    if not bound_to_tiles and needed <= limit:
        return None
    if memory is None and (room := room_on_workers()) is not None:
        return room if request.backend.device is None else min(limit, room)
    return limit
