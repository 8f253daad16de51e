"""Decides whether a call fits in memory."""

from __future__ import annotations

import math

from ..._backends.arrays import Array
from ..._problems.models import TGV, TwoStep
from ..checking.inputs import is_lazy
from .job import Job

# Smaller solves do not ask the system what is free.
_ALWAYS_FITS = 1 << 27


def order(job: Job) -> int:
    return 2 if isinstance(job.request.model, TGV | TwoStep) else 1


def _state(job: Job) -> int:
    """How many arrays the iteration carries: the primal, the dual, and any anchor or blurred terms."""
    request, first = job.request, job.request.observations[0]
    axes = len(request.layout.grid_shape)
    anchored = (
        first.noise != "gaussian" or first.missing is not None or request.bounds != (-math.inf, math.inf)
    )
    blurred = 2 * len(request.observations) + 1 if first.psf is not None else 0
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
    scratch = {"native": 1 + state // 8, "cuda": 3 * state, "numpy": 7 * state}[job.backend.name]
    return state + _checked(job) + len(observations) + scratch + 12 * (observations[0].psf is not None)


def arrays_on_disk(job: Job) -> int:
    """A checkpoint, the generation that a round reads, and the one that it writes."""
    return 3 * _state(job) + 2 * _checked(job) + len(job.request.observations)


def bytes_in_memory(job: Job) -> int:
    """An estimate of the peak memory of the solves, beyond the input and the result."""
    request, first = job.request, job.request.observations[0]
    shape, arrays = request.layout.grid_shape, arrays_in_tile(job)
    if first.psf is not None:
        shape = tuple(n + k - 1 for n, k in zip(shape, first.psf.shape, strict=True))
        arrays += 30 * (order(job) == 1)  # the certificate works in float64
    arrays += job.method._spare_states * _state(job)
    channels = request.layout.channels
    values = math.prod(shape) * (
        arrays * channels // request.parts + (3 * channels if request.parts > 1 else 0)
    )
    return values * job.reading_dtype.itemsize


def tile_budget(job: Job, out: Array | None, memory: int | None) -> int | None:
    """The bytes that tiles may use, or None if the call runs in memory."""
    lazy = is_lazy(out) or any(is_lazy(o.image) or is_lazy(o.missing) for o in job.request.observations)
    needed = bytes_in_memory(job)
    if not lazy and needed <= (_ALWAYS_FITS if memory is None else memory):
        return None
    limit = memory or int(0.9 * job.backend.free_memory())
    return limit if lazy or needed > limit else None
