"""What a call gives a solve in one pass: its room, its processors, and a way straight into the result."""

from __future__ import annotations

import functools
import math
from typing import Any

from ..._backends.arrays import Array
from ..._solvers import footprint
from ..._solvers.methods.base import Plan
from ..._tiles.fields import Shelf
from ..._tiles.lazy import stored_chunks
from ..._tiles.one_pass.probing import Room
from ..._tiles.one_pass.solve import Means
from ..._tiles.scheduler import Scheduler
from ..._tiles.tiling import LARGEST, RESERVE, Tiling
from ..._tiles.transfer import Delivered
from ..checking.request import Request
from .output import Finish
from .output_checks import OutputChecks
from .parts import Part

_FOR_PIECES = 0.15  # of the budget at least, in which what tiles hand on may wait
_TILES_FOR_EACH = 6  # worker or lane, so that all are busy for most of the time


def chunks_of(request: Request, out: Array) -> tuple[int, ...]:
    """The pieces in which it is written, along the axes of a field."""
    layout, chunks = request.layout, stored_chunks(out) or [1] * len(request.layout.shape)
    return layout.on_grid([chunks[axis] for axis in layout.spatial], 1)


def outlet(request: Request, part: Part, out: Array) -> Delivered | None:
    """None if the result waits for other parts, or must be looked at as a whole."""
    checks = OutputChecks(request.image.dtype, request.dtype, [part.exposure], request.notes)
    if request.parts > 1 or checks.likely or part.source.limit < float("inf"):
        return None
    finish = Finish(request.layout, False, request.bounds, request.dtype, [part.energy.offset], None)
    return Delivered(
        finish.block, functools.partial(request.layout.place, part.source.item, slice(None)), out
    )


def means(
    request: Request, plan: Plan, memory: int, scheduler: Scheduler, shelf: Shelf, direct: Delivered | None
) -> Means:
    grid, client = plan.energy.grid, scheduler.client
    lanes = request.backend.lanes() if client is None else [request.backend]
    # The tiles that share one budget, and all that are solved at once.
    sharing, workers = (
        (lanes.count(lanes[0]), len(lanes)) if client is None else (scheduler.sharing, scheduler.workers)
    )
    each = (
        footprint.arrays_in_one_pass(plan, request.backend.name) * plan.energy.dtype.itemsize * grid.channels
    )
    usable = max(memory - RESERVE, min(memory - memory // 10, RESERVE))
    pixels = min((1 - _FOR_PIECES) * usable / sharing / each, LARGEST)
    if workers > sharing or client is not None:
        pixels = min(pixels, max(grid.size / grid.channels / (_TILES_FOR_EACH * workers), 1 << 22))
    grain = (1,) * grid.axes if direct is None else chunks_of(request, direct.out)

    def outlet_for(tiling: Tiling) -> Any:
        """Cores that cut chunks would rewrite each several times."""
        whole = all(side == n or side % unit == 0 for n, side, unit in zip(*tiling, grain, strict=True))
        return direct if whole else None

    # On a cluster the pieces travel through the folder, whatever the room.
    room = Room(int(pixels), grain, usable if client is None else math.inf, sharing * each)
    return Means(room, lanes, client, shelf, outlet_for)
