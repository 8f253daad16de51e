"""Holds the fields of a call on disk, in tiles."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType

import numpy as np

from ..._backends.arrays import Array
from ..._backends.base import Backend
from ..._diagnostics.errors import ParameterError, ResourceError, UnsupportedError
from ..._diagnostics.messages import Keyword
from ..._problems.energy import Energy
from ..._problems.sizes import format_size
from ..._problems.summary import Range
from ..._solvers import footprint
from ..._solvers.closed_forms import closed_form
from ..._solvers.driver import Run
from ..._solvers.methods.base import Plan
from ..._solvers.methods.pdr.method import PDR
from ..._solvers.minimise import Result, exact_run
from ..._solvers.planning import plan
from ..._system.locks import locked
from ..._tiles import checkpoint, folders, transfer
from ..._tiles.fields import Constant, Field, Indexed, Stored
from ..._tiles.lazy import stored_chunks
from ..._tiles.resumable import Resumable
from ..._tiles.scheduler import Scheduler
from ..._tiles.sharing import portable
from ..._tiles.tiling import TileLayout, Tiling, plan_tiles
from ..._tiles.workspace import TiledWorkspace
from ..._tuning.choice import Choice
from ..checking.request import Request
from . import budget, output
from .identity import identity
from .map_source import MapSource
from .parts import Part, Record, Store, finish_of
from .source import Source

_DOUBLE = np.dtype(np.float64)


def _widest_plan(request: Request) -> Plan:
    """Of those that its parts may have, the one with the widest halo. Raises if they cannot run in tiles."""
    method = request.settings.method
    if isinstance(method, PDR):
        method = dataclasses.replace(method, sweeps=method.sweeps or 2)
    plans = [plan(budget.outline(request, part), method, tiled=True) for part in request.distinct_parts]
    refusal = plans[0].refusal
    if refusal is None and request.settings.start is not None:
        refusal = UnsupportedError("start= cannot run in tiles", parameter="start")
    if refusal is None:
        return max(plans, key=footprint.reach)
    needed = format_size(budget.needed_in_memory(request))
    remedy = f"to run in memory it needs no cluster or checkpoint, and about {needed}"
    raise UnsupportedError(refusal.cause, remedy, refusal.parameter)


class InTiles(Store):
    """It owns the scratch folder. Each solve of the call has a folder ``solve-N`` in that."""

    meets_constraints = False

    def __init__(self, request: Request, memory: int) -> None:
        super().__init__()
        folder, out, widest = request.settings.checkpoint, request.settings.out, _widest_plan(request)
        self.request, self._memory = request, memory
        self._scheduler = Scheduler(request.backend.name == "cuda")
        self._first = self._layout(widest)
        self._tiling = Tiling(
            request.layout.grid_shape, self._first.tiling.core
        )  # of the data and the result
        self._kept, self._held = folder is not None, isinstance(folder, folders.KeptFolder)
        self._folder = Path(tempfile.gettempdir() if folder is None else folder).resolve()
        self._used: list[Path] = []
        self._check_disk(widest)
        size = request.dtype.itemsize * math.prod(request.layout.shape)
        if out is None and size > Backend().free_memory():
            raise ResourceError(
                f"the result, of {format_size(size)}, does not fit in memory",
                "pass a Zarr array or a memory map as out=",
                "out",
            )
        self.result = output.new_result(request, request.dtype) if out is None else out
        # A result that workers cannot write must show at once.
        self._scheduler.runs_locally(portable(self.result))

    def _layout(self, planned: Plan) -> TileLayout:
        scheduler, energy = self._scheduler, planned.energy
        arrays = footprint.arrays_in_tile(planned, self.request.backend.name)
        pixel_bytes, local = (
            int(arrays * energy.dtype.itemsize * energy.grid.channels),
            scheduler.client is None,
        )
        memory = self._memory if local else self._memory // scheduler.sharing
        reaches = footprint.reach(planned), planned.certificate.reach(energy)
        return plan_tiles(energy.grid.shape, memory, pixel_bytes, *reaches, scheduler.workers, local)

    def _check_disk(self, planned: Plan) -> None:
        request = self.request
        existing = next(p for p in (self._folder, *self._folder.parents) if p.exists())
        if not existing.is_dir():
            raise ParameterError(
                f"checkpoint must be a folder, but {existing} is a file", parameter="checkpoint"
            )
        results = request.parts * (request.layout.items if self._kept else 1)
        needed = int(
            request.reading_dtype.itemsize
            * planned.energy.grid.size
            * (footprint.arrays_on_disk(planned) + results)
        )
        held = sum(p.stat().st_size for p in self._folder.glob("solve-*/*/*.npy")) if self._kept else 0
        if (free := shutil.disk_usage(existing).free + held) < needed:
            raise ResourceError(
                f"tiles need {format_size(needed)} of scratch disk, but {existing} has {format_size(free)} "
                "free",
                ("pass a folder on a larger disk as ", Keyword("checkpoint", in_python="checkpoint=")),
                "checkpoint",
            )

    def __enter__(self) -> InTiles:
        with contextlib.ExitStack() as stack:
            if not self._kept:
                self._folder = Path(tempfile.mkdtemp(prefix="gputv-"))
            if not self._kept or not self._folder.exists():
                stack.callback(folders.prune, self._folder)
            self._folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(self._folder / ".gputv-lock", f"the checkpoint {self._folder}"))
            self.enter_context(stack.pop_all())
        self.push(self._tidy)
        return self

    def _tidy(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        wanted = self._kept and (kind is not None or self._held)
        for folder in self._used:
            if wanted and (folder / folders.MANIFEST).exists():
                folders.remove_fields(folder, prefix="data-")
            else:
                folders.remove_solve(folder)

    def _folder_of(self, source: Source) -> Path:
        return self._folder / f"solve-{source.item * self.request.parts + source.part}"

    def read(self, sources: Sequence[Source | MapSource]) -> list[tuple[Array, Range]]:
        assert isinstance(sources[0], Source)
        folder, fields = self._folder_of(sources[0]), []
        folder.mkdir(exist_ok=True)
        self._used.append(folder)
        self._scheduler.check_shared(folder)
        self._checksums = []
        for index, source in enumerate(sources):
            stored = Stored(
                folder / f"data-{index}", self._tiling, (1, source.shape[1]), self.request.reading_dtype
            )
            folders.remove_field(stored.folder)
            found, checksum = transfer.import_field(
                source.places, source.without_arrays().field, stored, self._scheduler, self._first.workers
            )
            fields.append((stored, found))
            self._checksums.append(checksum)
        return fields

    def recall(self, source: Source) -> Choice | None:
        request, folder = self.request, self._folder_of(source)
        assert isinstance(request.settings.method, PDR)
        self._problem = identity(request, request.settings.method, source, self._checksums)
        self._saved = checkpoint.load(folder, self._problem)
        if self._saved is not None and not self._saved.answers(request.stopping):
            (folder / folders.MANIFEST).unlink()
            self._saved = None
        return None if self._saved is None else Choice(self._saved.weight, self._saved.sigma)

    def solve(self, parts: list[Part]) -> list[tuple[Part, Result]]:
        (part,), saved = parts, self._saved
        energy, weight = part.energy, part.choice.weight
        if known := closed_form(energy, list(self._tiling.boxes())):
            # Data are clipped to the bounds on their way out.
            image: Field = energy.direct.data
            if known.colour is not None:
                image = Constant(energy.as_returned(known.colour), energy.grid.channels, energy.dtype)
            return [(part, Result(image, exact_run(known.assessment, self.request.stopping.tol), weight))]
        if saved is not None and any(field.dtype == _DOUBLE for field in saved.fields.values()):
            energy = energy.astype(_DOUBLE)
        stored, run = self._iterate(part, energy, saved)
        if run.ending == "precision" and energy.dtype != _DOUBLE:
            # A finished solve has dropped its state, so this starts again.
            (self._folder_of(part.source) / folders.MANIFEST).unlink()
            energy = energy.astype(_DOUBLE)
            stored, run = self._iterate(part, energy, None)
        origin = energy.domain.origin
        image = stored.moved(tuple(-n for n in origin)) if any(origin) else stored
        return [(part._replace(energy=energy), Result(image, run, weight))]

    def _iterate(self, part: Part, energy: Energy, saved: checkpoint.Checkpoint | None) -> tuple[Stored, Run]:
        request, folder, choice = self.request, self._folder_of(part.source), part.choice
        planned = plan(energy, request.settings.method, tiled=True, steps=saved.schedule if saved else None)
        if saved is None:
            saved = checkpoint.Checkpoint(
                self._problem, choice.weight, choice.sigma, planned.schedule, 0, [], None, {}
            )
        # An earlier release may have worked in float32 where this one does not.
        saved = saved._replace(
            fields={name: field.astype(energy.dtype) for name, field in saved.fields.items()}
        )
        given = [field for term in energy.terms for field in (term.data, term.confidence.field)]
        needed = [
            f.folder for f in (*saved.fields.values(), *given, energy.regulariser.weight_map.field) if f
        ]
        folders.remove_fields(folder, keep=needed)
        work = TiledWorkspace(
            request.backend, energy.grid, energy.dtype, self._layout(planned), self._scheduler, folder
        )
        solver = Resumable(planned, work, saved)
        run = solver.run(request.stopping._replace(detects_stalls=energy.dtype == np.float32))
        return solver.image(), run

    def write(self, items: range, records: list[Record]) -> None:
        request, layout, out = self.request, self.request.layout, self.result
        (finish, checks), fields = finish_of(request, records), [record.image for record in records]
        chunks = stored_chunks(out) or [1] * len(layout.shape)
        checks.check_samples([Indexed(field, layout.grid_shape) for field in fields], finish)
        cuts = transfer.export_fields(
            fields,
            finish.block,
            checks.cut_finder(finish),
            [request.image] if finish.limits else [],
            self._tiling,
            layout.on_grid([chunks[axis] for axis in layout.spatial], 1),
            functools.partial(layout.place, items[0], slice(None)),
            out,
            self._scheduler,
            self._first.workers,
        )
        checks.check_cuts(filter(None, cuts))
        for folder in [] if self._kept else self._used:
            folders.remove_solve(folder)
