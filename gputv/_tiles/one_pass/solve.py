"""One pass from start to end, with its checkpoint and its callback, and a second if the first falls short."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..._backends.base import Backend
from ..._diagnostics.version import VERSION
from ..._solvers.driver import Check, Run, Stopping
from ..._solvers.methods.base import Plan
from ..checkpoint import Checkpoint
from ..fields import Field, Shelf, Stored
from ..folders import remove_field
from ..tiling import Tiling
from . import running
from .probing import Room, probed, widened
from .seams import Index, Seams
from .tile import Pass, Share, summed


class Means(NamedTuple):
    """What a pass may use."""

    room: Room
    lanes: Sequence[Backend]  # one for each tile that is solved at once here
    client: Any  # of a cluster, which then does the work
    shelf: Shelf
    outlet: Callable[[Tiling], Any]  # gives the result itself as a place for such cores, or None


def _maker(backend: Backend) -> list[str]:
    """A tile that is solved again must come out the same, since its neighbours were joined with it."""
    return [VERSION, backend.name, getattr(backend, "instructions", "")]


def _record(work: Pass, image: Stored, done: dict[Index, Share], backend: Backend) -> dict[str, Any]:
    seams = work.seams
    return {
        "maker": _maker(backend),
        "folder": image.folder.name,
        "seams": [seams.tiling.core, seams.halo, seams.blend, seams.reach],
        "tiles": list(work[2:]),
        "done": [[index, share] for index, share in done.items()],
    }


def _resumed(
    plan: Plan, record: dict[str, Any] | None, means: Means
) -> tuple[Pass, Stored, dict[Index, Share]] | None:
    if record is None or record["maker"] != _maker(means.lanes[0]) or means.shelf.folder is None:
        return None
    (core, halo, blend, reach), grid = record["seams"], plan.energy.grid
    seams = Seams(Tiling(grid.shape, tuple(core)), tuple(halo), tuple(blend), reach)
    if reach < plan.certificate.reach(plan.energy):
        return None
    image = Stored(
        means.shelf.folder / Path(record["folder"]).name, seams.tiling, (1, grid.channels), plan.energy.dtype
    )
    done = {tuple(index): Share(*share) for index, share in record["done"]}
    fits = seams.largest <= means.room.pixels
    whole = all(image.path(seams.core(index)).exists() for index in done)
    return (Pass(plan, seams, *record["tiles"]), image, done) if fits and whole else None


class _Progress:
    """Tells the callback of each iteration's worth of tiles. Those to come count as wholly wrong."""

    def __init__(self, work: Pass, callback: Callable[[Check], object] | None, before: int) -> None:
        self.work, self._callback, self._told, self._before = work, callback, before, before
        self._each, self.is_stopped = work.iterations / math.prod(work.seams.counts), False

    def tell(self, check: Check) -> None:
        try:
            if self._callback is not None and not self.is_stopped:
                self._callback(check)
        except StopIteration:
            # There must still be an image, so the other tiles take one iteration.
            self.work, self.is_stopped = self.work._replace(iterations=1, most=1), True

    def after(self, done: dict[Index, Share]) -> None:
        count, share = (
            self._before + int(self._each * len(done)),
            len(done) / math.prod(self.work.seams.counts),
        )
        if self._callback is not None and count > self._told and share < 1:
            found, self._told = summed(list(done.values())), count
            self.tell(Check(count, found.energy, None, 1 - share + share * found.error))


def _through(
    work: Pass, image: Any, done: dict[Index, Share], means: Means, progress: _Progress, saved: Checkpoint
) -> None:
    """Fills ``done``, and the image."""
    shelf, turns = means.shelf, running.turns_of(work, done)
    fits = means.room.holds_pieces(work.plan, work.seams)
    folder = None if shelf.folder is None or (fits and means.client is None) else shelf.new_folder("pieces")
    pieces = running.Handover(folder, {})
    if means.client is None:
        tiles = running.here(lambda: progress.work, turns, pieces, image, means.lanes)
    else:
        tiles = running.on_a_cluster(means.client, work, turns, pieces, image, means.lanes[0].name)
    with contextlib.ExitStack() as stack:
        if folder is not None:
            stack.callback(remove_field, folder)
        for index, share in stack.enter_context(contextlib.closing(tiles)):
            done[index] = share
            if shelf.is_kept and not progress.is_stopped:
                assert shelf.folder is not None
                saved._replace(one_pass=_record(work, image, done, means.lanes[0])).save(shelf.folder)
            progress.after(done)


def solve(plan: Plan, stopping: Stopping, means: Means, saved: Checkpoint) -> tuple[Field, Run] | None:
    """None if exact rounds are needed."""
    energy, shelf, history = plan.energy, means.shelf, list[Check]()
    resumed = _resumed(plan, saved.one_pass, means)
    work = resumed[0] if resumed else probed(plan, stopping, means.room, means.lanes[0])
    while work is not None:
        if resumed:
            (_, image, done), resumed = resumed, None
        else:
            tiling = work.seams.tiling
            image, done = (
                means.outlet(tiling) or shelf.new("image", tiling, (1, energy.grid.channels), energy.dtype),
                {},
            )
        before = history[-1].iterations if history else 0
        progress = _Progress(work, stopping.callback, before)
        _through(work, image, done, means, progress, saved)
        found = summed([done[index] for index in work.seams.indices()], energy.rounding_floor)
        history.append(Check(before + max(share.iterations for share in done.values()), *found[:3]))
        progress.tell(history[-1])
        if progress.is_stopped or found.error <= stopping.tol:
            return image, Run(history, "converged" if found.error <= stopping.tol else "callback")
        shelf.discard(image)
        left = stopping.max_iter - history[-1].iterations
        work = (
            widened(work._replace(most=left), means.room)
            if len(history) == 1 and left > work.iterations
            else None
        )
    return None
