"""Decides whether a call fits in memory."""

from __future__ import annotations

import math
from typing import Any

from ..._backends.arrays import Array
from ..._problems.blur import frame_fits, frame_size, free_period
from ..._problems.models import TGV, TwoStep
from ..._tiles.folders import Held
from ..._tiles.scheduler import current_client
from ..checking.inputs import is_lazy
from ..checking.request import Request
from .job import Job

# Smaller solves do not ask the system what is free.
_ALWAYS_FITS = 1 << 27
# A back end's temporary arrays: a fixed number, and a share of those that the iteration carries.
SCRATCH = {"native": (1, 1 / 8), "cuda": (0, 3.0), "numpy": (0, 7.0)}
_TOGETHER, _FEWEST_TOGETHER = 1 << 27, 4  # the most bytes and the fewest solves of a batch


def order(job: Job) -> int:
    return 2 if isinstance(job.request.model, TGV | TwoStep) else 1


def _is_quadratic(request: Request) -> bool:
    first = request.observations[0]
    plain = first.missing is None and first.confidence is None
    return plain and first.noise == "gaussian" and request.bounds == (-math.inf, math.inf)


def _given(request: Request) -> int:
    """How many arrays the caller gives: the data and the maps."""
    return len(request.observations) + sum(map(bool, request.maps))


def _state(job: Job) -> int:
    """How many arrays the iteration carries: the primal, the dual, and any anchor or blurred terms."""
    request, first = job.request, job.request.observations[0]
    axes = len(request.layout.grid_shape)
    anchored = not _is_quadratic(request)
    blurred = 2 * len(request.observations) + 1 if first.blurred else 0
    return 1 + axes + (order(job) - 1) * axes * (axes + 3) // 2 + anchored + blurred


def _checked(job: Job) -> int:
    """How many arrays a check stores: the image, and for TGV ``w`` and ``q``, or else perhaps ``p``."""
    axes = len(job.request.layout.grid_shape)
    if order(job) == 2:
        return 1 + axes * (axes + 3) // 2
    return 1 if job.request.observations[0].noise == "gaussian" else 1 + axes


def arrays_in_tile(job: Job) -> int:
    """With the data, and what the back end needs for scratch."""
    state, observations = _state(job), job.request.observations
    fixed, share = SCRATCH[job.backend.name]
    scratch = fixed + int(share * state)
    axes = len(job.request.layout.grid_shape)
    if axes > 3:
        # A ring holds every frame, and array code has its temporaries on any back end.
        scratch = max(scratch, state + 4) if axes == 4 and order(job) == 1 else 7 * state
    return state + _checked(job) + _given(job.request) + scratch + 12 * observations[0].blurred


def arrays_on_disk(job: Job) -> int:
    """A checkpoint, the generation that a round reads, and the one that it writes."""
    return 3 * _state(job) + 2 * _checked(job) + _given(job.request)


def bytes_in_memory(job: Job) -> int:
    """An estimate of the peak memory of the solves, beyond the input and the result."""
    request, first = job.request, job.request.observations[0]
    shape, arrays = request.layout.grid_shape, arrays_in_tile(job)
    frame = 0
    if first.blurred and not request.periodic:
        shape = free_period(request.layout.grid_shape, request.psf_shape(), request.spacing)
        frame = frame_size(request.layout.grid_shape, shape) * frame_fits(request.layout.grid_shape, shape)
    if first.blurred:
        # The certificate works in float64, and repeats any resolvents on a state of its own.
        plain = _is_quadratic(request)
        arrays += (order(job) == 1) * 2 * len(shape) + (4 if plain else 18) * len(request.observations)
    arrays += job.method._spare_states * _state(job)
    channels = request.layout.field_channels
    values = math.prod(shape) * (
        arrays * channels // request.parts + (3 * channels if request.parts > 1 else 0)
    )
    return (values + frame) * job.reading_dtype.itemsize


def items_together(job: Job, memory: int | None) -> int:
    """How many items to solve at once, or 0 if each solve is to run alone. A callback sees one at a time."""
    request = job.request
    if job.stopping.callback is not None or job.start is not None or request.observations[0].blurred:
        return 0
    # A batch holds every part of its items, and copies its fields between checks.
    each = 2 * request.parts * bytes_in_memory(job)
    count = min(min(memory or _TOGETHER, _TOGETHER) // each, request.layout.items)
    return count if count * request.parts >= _FEWEST_TOGETHER else 0


def _lazy_bytes(job: Job, out: Array | None) -> int:
    """What reading a lazy input, and holding its result, add to that."""
    layout, held = job.request.layout, math.prod(job.request.layout.shape) * job.dtype.itemsize
    item = math.prod(layout.shape) // layout.items
    read = sum(2 * o.image.dtype.itemsize + (o.missing is not None) for o in job.request.observations)
    return item * read + (held if out is None else held // layout.items)


def _wants_checkpoints(folder: Any) -> bool:
    """Only tiles keep them. The command names a folder for every file, so it counts once it is in use."""
    return folder is not None and (not isinstance(folder, Held) or folder.exists())


def tile_budget(job: Job, out: Array | None, memory: int | None, checkpoint: Any) -> int | None:
    """The bytes that tiles may use, or None if the call runs in memory.

    A lazy array that fits is read whole, unless there is a cluster, whose pixels never pass through its
    client.
    """
    observations = job.request.observations
    overlays = [
        overlay.array for overlay in (*job.request.maps, *[o.missing for o in observations]) if overlay
    ]
    lazy = any(map(is_lazy, [out, *[o.image for o in observations], *overlays]))
    needed = bytes_in_memory(job) + (_lazy_bytes(job, out) if lazy else 0)
    bound_to_tiles = lazy and (current_client() is not None or _wants_checkpoints(checkpoint))
    if not bound_to_tiles and needed <= (_ALWAYS_FITS if memory is None else memory):
        return None
    limit = memory or int(0.9 * job.backend.free_memory())
    return limit if bound_to_tiles or needed > limit else None
