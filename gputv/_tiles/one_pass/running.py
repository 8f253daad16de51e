"""Runs the tiles of a pass: on this machine's processor or GPUs, or on a cluster."""

from __future__ import annotations

import collections
import contextlib
import functools
import queue
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._backends.arrays import to_host
from ..._backends.base import Backend
from ..._backends.grid import Box, region
from ..._backends.selection import select
from ..._system import files
from ..._system.host_memory import give_back
from ..._system.threads import single_threaded
from .seams import Index, within
from .tile import Fields, Pass, Share, given


class Sink(Protocol):
    def write(self, core: Box, values: np.ndarray) -> None: ...


class Handover(NamedTuple):
    """What tiles hand to later ones. Each piece is taken once."""

    folder: Path | None  # where they wait, if not in memory
    held: dict[tuple[Index, Index], Fields]

    def _path(self, giver: Index, taker: Index, number: int) -> Path:
        assert self.folder is not None
        return self.folder / f"{'_'.join(map(str, (*giver, *taker, number)))}.npy"

    def put(self, giver: Index, taker: Index, piece: Fields) -> None:
        if self.folder is None:
            self.held[giver, taker] = {name: to_host(values.copy()) for name, values in piece.items()}
            return
        for number, values in enumerate(piece.values()):
            with (partial := self.folder / f"{uuid.uuid4().hex}.partial").open("wb") as file:
                np.save(file, to_host(values))
            files.replace(partial, self._path(giver, taker, number))

    def take(self, giver: Index, taker: Index, names: Sequence[str]) -> Fields:
        if self.folder is None:
            return self.held.pop((giver, taker))
        return {name: np.load(self._path(giver, taker, number)) for number, name in enumerate(names)}


class Turn(NamedTuple):
    """One tile."""

    tile: Index
    takers: list[Index]  # the later tiles that still need its pieces
    is_done: bool  # if so, it is solved again only for those


def turns_of(work: Pass, done: Mapping[Index, Share]) -> list[Turn]:
    seams = work.seams
    every = [
        Turn(i, [t for t in seams.neighbours(i, 1) if t not in done], i in done) for i in seams.indices()
    ]
    return [turn for turn in every if turn.takers or not turn.is_done]


def _run(
    work: Pass, turn: Turn, fields: Fields, pieces: Handover, backend: Backend, wait: Callable[[], object]
) -> tuple[Share, np.ndarray] | None:
    """Its figures and its core. ``wait`` returns once the pieces of earlier tiles are there."""
    seams, index = work.seams, turn.tile
    give_back()
    with backend.active(), backend.own_queue():
        own, iterations = work.solve(index, fields, backend)
        for taker in turn.takers:
            pieces.put(index, taker, work.piece(index, own, taker))
        if turn.is_done:
            return None
        core, names = to_host(region(own["image"], within(seams.core(index), seams.solved(index)))), list(own)
        wait()
        give_back()
        return work.judge(
            index, own, fields, lambda giver: pieces.take(giver, index, names), backend, iterations
        ), core


def here(
    current: Callable[[], Pass], turns: list[Turn], pieces: Handover, sink: Sink, lanes: Sequence[Backend]
) -> Generator[tuple[Index, Share], None, None]:
    """Each lane solves a tile at a time, while this thread writes the last and reads the next."""
    work, free = current(), queue.SimpleQueue[Backend]()
    for backend in lanes:
        free.put(backend)
    running: collections.OrderedDict[Index, Future[Any]] = collections.OrderedDict()

    def solve(turn: Turn, read: list[Fields], earlier: list[Future[Any]]) -> Any:
        backend = free.get()
        try:
            return _run(
                current(), turn, read.pop(), pieces, backend, lambda: [each.exception() for each in earlier]
            )
        finally:
            free.put(backend)

    def finished() -> Iterator[tuple[Index, Share]]:
        index, future = running.popitem(last=False)
        if (found := future.result()) is not None:
            sink.write(work.seams.core(index), found[1])
            yield index, found[0]

    with contextlib.ExitStack() as stack:
        pool = ThreadPoolExecutor(len(lanes), "gputv-tile")
        stack.callback(pool.shutdown, cancel_futures=True)
        for turn in turns:
            earlier = [running[giver] for giver in work.seams.neighbours(turn.tile, -1) if giver in running]
            read = [given(work.plan.energy, work.seams.read(turn.tile))]
            running[turn.tile] = pool.submit(solve, turn, read, earlier)
            del earlier
            if len(running) > len(lanes):
                yield from finished()
        while running:
            yield from finished()


def _on_a_worker(
    work: Pass, turn: Turn, pieces: Handover, sink: Sink, backend: str, *_: object
) -> Share | None:
    with single_threaded():
        fields = given(work.plan.energy, work.seams.read(turn.tile))
        found = _run(work, turn, fields, pieces, select(backend), lambda: None)
    if found is None:
        return None
    sink.write(work.seams.core(turn.tile), found[1])
    return found[0]


def on_a_cluster(
    client: Any, work: Pass, turns: list[Turn], pieces: Handover, sink: Sink, backend: str
) -> Generator[tuple[Index, Share], None, None]:
    """A tile waits for those before it, so the work crosses the image as a front."""
    futures: dict[Index, Any] = {}
    for turn in turns:
        earlier = [futures[giver] for giver in work.seams.neighbours(turn.tile, -1) if giver in futures]
        task = functools.partial(_on_a_worker, work, turn, pieces, sink, backend)
        futures[turn.tile] = client.submit(task, *earlier, pure=False)
    try:
        for index, future in futures.items():
            if (share := future.result()) is not None:
                yield index, share
    finally:
        client.cancel(list(futures.values()))
