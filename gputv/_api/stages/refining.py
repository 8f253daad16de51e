"""Refines a solved image, a region at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._backends.arrays import Array, beside, device_of
from ..._backends.grid import Box
from ..._backends.shrinkage import MOST_CHANNELS
from ..._diagnostics.errors import ResourceError
from ..._diagnostics.messages import Keyword, Name
from ..._noise.model import NoiseModel
from ..._problems.likelihood import GAUSSIAN
from ..._problems.sizes import format_size
from ..._shrinkage.passes import Refinement, halo
from ..._tiles.tiling import RESERVE, Tiling, equal_cores
from ..._tuning.trust import follows_luma
from ..checking.request import Observation, Request
from ..running.output import Finish, limits_of
from ..running.source import Source
from ..solution import Finding

_ARRAYS = 16  # of the working precision, that a region needs at once
_LARGEST, _ALWAYS_FITS = 1 << 25, 1 << 21  # values of a region
_WORTH_A_NOTE = 0.5  # the share of the change, below which it is mostly the pilot that comes back


class _Group(NamedTuple):
    """Channels that are refined together. A luma is in each group of its chromas. The first changes it."""

    channels: list[int]
    factors: list[float]  # on the change of each
    refinement: Refinement


def _groups(request: Request, findings: Sequence[Finding], strengths: np.ndarray) -> Iterator[_Group]:
    count = request.layout.channels // len(findings)
    each, strengths = [f.choice for f in findings for _ in range(count)], strengths.repeat(count)
    noises: dict[int, NoiseModel] = {}
    shares: dict[int, float] = {}
    for channel, choice in enumerate(each):
        if (
            choice.weight
            and strengths[channel]
            and (noise := choice.noises[channel % len(choice.noises)]).sigma
        ):
            noises[channel] = noise._replace(spectrum=noise.spectrum * strengths[channel])
            shares[channel] = choice.trust[channel % len(choice.trust)] if choice.trust else 1.0
    if any(share < _WORTH_A_NOTE for channel, share in shares.items() if not request.is_chroma(channel)):
        request.notes.note(
            Name("refine"), " changed little, since trials found no gain, as on a flat drawing"
        )
    chromas, step = [c for c in noises if request.is_chroma(c) and follows_luma(noises[c])], MOST_CHANNELS - 1
    for first in (channel for channel in noises if channel not in chromas and shares[channel]):
        others = [chromas[at : at + step] for at in range(0, len(chromas), step) if first == 0]
        for index, own in enumerate(others or [[]]):
            channels = [first, *own]
            factors = [shares[first] * noises[c].sigma * (c != first or not index) for c in channels]
            known = [noises[c] for c in channels], [each[c].smoothing for c in channels]
            yield _Group(channels, factors, Refinement(*known, request.layout.grid_shape, request.spacing))


def _regions(request: Request, memory: int | None) -> Iterator[tuple[Box, Box]]:
    """Each core, and that with its halo. Their blocks lie where those of the whole image would."""
    layout, shape = request.layout, request.layout.grid_shape
    grain, margins = halo(shape, request.spacing)
    each, pixels = _ARRAYS * request.reading_dtype.itemsize * layout.channels, _LARGEST / layout.channels
    if memory is not None or np.prod(shape) * layout.channels > _ALWAYS_FITS:
        room = memory or request.backend.free_memory() // 2
        pixels = min(pixels, (room - min(RESERVE, room // 10)) / each)
    core = equal_cores(shape, [2 * m for m in margins], pixels, grain)
    if core is None or any(
        side < n and side % unit for side, n, unit in zip(core, shape, grain, strict=True)
    ):
        least = np.prod(
            [min(n, 2 * m + max(g, 4) + 1) for n, m, g in zip(shape, margins, grain, strict=True)]
        )
        cause = (
            f" is too small to refine this image, which needs about {format_size(int(1.5 * each * least))}"
        )
        raise ResourceError((Keyword("memory"), cause), parameter="memory")
    for box in Tiling(shape, core).boxes():
        around = zip(box, margins, shape, strict=True)
        yield box, tuple(slice(max(side.start - m, 0), min(side.stop + m, n)) for side, m, n in around)


def check_room(request: Request, memory: int | None) -> None:
    """Before the solve, so that its work is not lost."""
    next(_regions(request, memory))


def _channels(
    request: Request, observation: Observation, item: int, limits: list[float], box: Box
) -> list[Array]:
    parts = [Source.of(request, observation, item, part, limit) for part, limit in enumerate(limits)]
    return [channel for part in parts for channel in request.backend.adopt(part.load(box)[0])[0]]


def _copy(request: Request, item: int, pilot: Array, out: Array, cores: list[Box]) -> None:
    with device_of(out):
        for place in (request.layout.place(item, slice(None), core) for core in cores):
            out[place] = beside(pilot[place], out)


def refine(
    request: Request, findings: Sequence[Finding], strengths: np.ndarray, pilot: Array, out: Array
) -> None:
    """``pilot`` and ``out`` are like the request's image, in floats.

    Each of its parts has a finding, and a strength, which is a factor on the variance of its noise.
    """
    layout, backend, parts = request.layout, request.backend, request.parts
    solved = Observation(pilot, GAUSSIAN, (), None)
    # Values stay within what the image's type holds, as the pilot's do.
    bounds = limits_of(request.image.dtype) if request.image.dtype.kind in "iu" else (-np.inf, np.inf)
    regions = list(_regions(request, request.settings.memory))
    for item in range(layout.items):
        own = findings[item * parts : (item + 1) * parts]
        groups, limits = list(_groups(request, own, strengths[item])), [finding.limit for finding in own]
        if not groups:
            _copy(request, item, pilot, out, [core for core, _ in regions])
            continue
        has_sentinels = min(limits) < np.inf
        finish = Finish(layout, request.rotated, bounds, out.dtype, [0.0] * layout.channels, None)
        for core, box in regions:
            noisy, before = (_channels(request, o, item, limits, box) for o in (request.primary, solved))
            if has_sentinels:
                before = [backend.xp.nan_to_num(channel) for channel in before]
            inner = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(core, box, strict=True))
            after = [channel[inner] for channel in before]
            for channels, factors, refinement in groups:
                changes = refinement.changes(
                    [noisy[c] for c in channels], [before[c] for c in channels], backend
                )
                for channel, factor, change in zip(channels, factors, changes, strict=True):
                    after[channel] = after[channel] + out.dtype.type(factor) * change[inner]
            block, place = (
                finish.block([channel[None, None] for channel in after]),
                layout.place(item, slice(None), core),
            )
            if has_sentinels:
                block = _with_sentinels(request, block, beside(pilot[place], block), limits)
            with device_of(out):
                out[place] = beside(block, out)


def _with_sentinels(request: Request, block: Array, pilot: Array, limits: list[float]) -> Array:
    """Pixels that have one stay as the pilot has them."""
    xp, channel = request.backend.xp, request.layout.channel
    beyond = abs(pilot) > min(limits)
    return xp.where(beyond if channel is None else beyond.any(axis=channel, keepdims=True), pilot, block)
