"""A workspace whose fields are on disk, or for a GPU in the host's memory.

A round runs some groups of stages on every tile, with a halo as wide as they reach, and writes each core
to a new generation of the fields. That is the very iteration that runs in memory, so there are no seams.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._backends import schedule
from .._backends.arrays import Array, to_host
from .._backends.base import Backend, Workspace
from .._backends.grid import Box, Grid, slabs
from .._backends.kernel import Margin, Stage, Totals
from .._backends.selection import select
from .._system.threads import single_threaded
from .fields import Constant, Field, Shelf, Stored, read_wrapped, zeros
from .folders import remove_field
from .scheduler import Scheduler
from .tiling import TileLayout, Tiling

_SLABS = 8  # of a tile, for array code


class _Round(NamedTuple):
    grid: Grid
    dtype: np.dtype[Any]
    backend: tuple[str, int | None]  # its name, and a device unless each worker has its own
    alone: bool  # whether one tile may use every core
    groups: list[Sequence[Stage]]
    halo: Margin
    periodic: bool
    inputs: dict[str, Field]
    outputs: dict[str, Stored]


def _run_tile(task: _Round, core: Box) -> list[Totals]:
    (behind, ahead), shape = task.halo, task.grid.shape
    outer = tuple(
        slice(part.start - behind, part.stop + ahead)
        if task.periodic and part.stop - part.start < n
        else slice(max(part.start - behind, 0) // 2 * 2, min(part.stop + ahead, n))
        for part, n in zip(core, shape, strict=True)
    )
    window = tuple((a.start - b.start, a.stop - b.start) for a, b in zip(core, outer, strict=True))
    grid = task.grid._replace(shape=tuple(part.stop - part.start for part in outer), window=window)
    backend = select(task.backend[0], device=task.backend[1])
    with backend.active(), backend.own_queue(), contextlib.nullcontext() if task.alone else single_threaded():
        work = backend.workspace(grid, task.dtype)
        for name, field in task.inputs.items():
            work[name] = backend.adopt(read_wrapped(field, outer, shape))
        for name, stored in task.outputs.items():
            if name not in task.inputs:
                work[name] = (zeros if backend.xp is np else backend.xp.zeros)(
                    (*stored.leading, *grid.shape), task.dtype
                )
        for group in task.groups:
            work.submit(group)
        totals = work.totals()
        for name, stored in task.outputs.items():
            stored.write(core, to_host(work[name][(..., *[slice(*span) for span in window])]))
    return totals


def _compute_tile(function: Callable[[Box], Sequence[Array]], outputs: list[Stored], core: Box) -> None:
    sides = [part.stop - part.start for part in core]
    arrays: list[Array] = [zeros((*stored.leading, *sides), stored.dtype) for stored in outputs]
    for box in slabs(core, _SLABS):
        place = [slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, core, strict=True)]
        for array, part in zip(arrays, function(box), strict=True):
            array[(..., *place)] = part
    for stored, array in zip(outputs, arrays, strict=True):
        stored.write(core, array)


def _halo(groups: Sequence[Sequence[Stage]]) -> Margin:
    return schedule.margins([operation for group in groups for operation, _ in group])[1]


def _periodic(group: Sequence[Stage]) -> bool:
    return any(operation.kernel.periodic for operation, _ in group)


class TiledWorkspace(Workspace):
    def __init__(
        self,
        backend: Backend,
        grid: Grid,
        dtype: np.dtype[Any],
        layout: TileLayout,
        scheduler: Scheduler,
        shelf: Shelf,
    ) -> None:
        super().__init__(backend, grid, dtype)
        self.layout, self._scheduler, self.shelf = layout, scheduler, shelf
        self.protected: set[Path] = set()  # generations that a checkpoint still needs
        self._queue: list[Sequence[Stage]] = []
        self._written: set[Path] = set()

    def allocate(self, **kinds: str) -> None:
        for name, kind in kinds.items():
            leading = (self.grid.field_shape(kind)[0], self.grid.channels)
            self.fields.setdefault(name, self.shelf.named(name, self.layout.tiling, leading, self.dtype))

    def fill(self, name: str, value: float) -> None:
        self[name] = Constant(value, self.grid.channels, self.dtype)

    def on(self, grid: Grid) -> Workspace:
        layout = self.layout._replace(tiling=Tiling(grid.shape, self.layout.tiling.core))
        return TiledWorkspace(self.backend, grid, self.dtype, layout, self._scheduler, self.shelf)

    def regions(self) -> Iterable[Box]:
        return Tiling(self.grid.shape, tuple(n + -n % 4 for n in self.layout.tiling.core)).boxes()

    def _new(self, name: str, components: int) -> Stored:
        stored = self.shelf.new(name, self.layout.tiling, (components, self.grid.channels), self.dtype)
        if self.shelf.folder is not None:
            self._written.add(stored.folder)
        return stored

    def compute(self, function: Callable[[Box], Sequence[Array]], **kinds: str) -> None:
        outputs = {name: self._new(name, self.grid.field_shape(kind)[0]) for name, kind in kinds.items()}
        tasks = [(function, list(outputs.values()), core) for core in self.layout.tiling.boxes()]
        self._scheduler.run(_compute_tile, tasks, self.layout.workers)
        self.fields |= outputs

    def release(self) -> None:
        super().release()
        self.collect()

    def submit(self, group: Sequence[Stage]) -> None:
        if not group:
            return
        if self._queue and (
            _periodic(group) != _periodic(self._queue[-1])
            or max(_halo([*self._queue, group])) > self.layout.halo
        ):
            self.flush()
        self._queue.append(group)

    def flush(self) -> None:
        groups, self._queue = self._queue, []
        if not groups:
            return
        operations = [operation for group in groups for operation, _ in group]
        used = {name: access for name, access in schedule.accesses(operations).items() if name in self.fields}
        inputs = {name: self.fields[name] for name, access in used.items() if access.incoming}
        outputs = {
            name: self._new(name, getattr(self.fields[name], "leading", (1,))[0])
            for name, access in used.items()
            if access.written
        }
        local = self._scheduler.client is None
        backend = (self.backend.name, self.backend.device if local else None)
        task = _Round(
            self.grid,
            self.dtype,
            backend,
            local and self.layout.workers == 1,
            groups,
            _halo(groups),
            _periodic(groups[0]),
            inputs,
            outputs,
        )
        tiles = self._scheduler.run(
            _run_tile, [(task, core) for core in self.layout.tiling.boxes()], self.layout.workers
        )
        kinds = [operation.kernel.reports for operation in operations if operation.kernel.reports]
        for kind, *reports in zip(kinds, *tiles, strict=True):
            self._totals.append(tuple(map(sum if kind == "sums" else max, zip(*reports, strict=True))))
        self.fields |= outputs
        self.collect()

    def protect(self, folders: set[Path]) -> None:
        self._written |= self.protected
        self.protected = folders
        self.collect()

    def collect(self) -> None:
        """Delete the generations that neither the solve nor its checkpoint can need again."""
        needed = self.protected | {
            field.folder for field in self.fields.values() if isinstance(field, Stored)
        }
        for folder in self._written - needed:
            remove_field(folder)
        self._written &= needed
