"""Holds the fields of a call in tiles: on disk, or for a GPU in the host's memory if that has room."""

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

from ..._backends.arrays import Array, to_host, wait_for
from ..._backends.base import Backend
from ..._backends.grid import Box
from ..._diagnostics.errors import GputvError, ResourceError, UnsupportedError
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
from ..._tiles.fields import Constant, Field, Indexed, Shelf, Stored, Streamed
from ..._tiles.one_pass import probing
from ..._tiles.one_pass import solve as one_pass
from ..._tiles.resumable import Resumable
from ..._tiles.scheduler import Scheduler
from ..._tiles.sharing import is_raw, may_overlap, portable
from ..._tiles.tiling import TileLayout, Tiling, plan_tiles
from ..._tiles.workspace import TiledWorkspace
from ..._tuning.choice import Choice
from ..checking.request import Request
from . import budget, output, single_pass
from .identity import identity
from .map_source import MapSource
from .parts import Part, Record, Store, finish_of
from .source import Source

_DOUBLE = np.dtype(np.float64)


def _plans(request: Request) -> tuple[list[Plan], GputvError | None]:
    """Those that its parts may have, and why they cannot run in tiles."""
    method = request.settings.method
    if isinstance(method, PDR):
        method = dataclasses.replace(method, sweeps=method.sweeps or 2)
    plans = [plan(budget.outline(request, part), method, tiled=True) for part in request.distinct_parts]
    refusal = plans[0].refusal
    if refusal is None and request.settings.start is not None:
        refusal = UnsupportedError("start= cannot run in tiles", parameter="start")
    return plans, refusal


def can_run(request: Request) -> bool:
    return _plans(request)[1] is None


def _widest_plan(request: Request) -> Plan:
    plans, refusal = _plans(request)
    if refusal is None:
        return max(plans, key=footprint.reach)
    needed = format_size(budget.needed_in_memory(request))
    remedy = f"to run in memory it needs no cluster or checkpoint, and about {needed}"
    raise UnsupportedError(refusal.cause, remedy, refusal.parameter)


def _loaded(source: Source | MapSource, box: Box) -> np.ndarray:
    return to_host(source.field(*[to_host(array[index]) for array, index in source.places(box)])[0])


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
        host, planned_bytes = Backend().free_memory(), self._scratch_bytes(widest)
        is_local = self._scheduler.client is None
        self._is_hosted = (
            request.backend.name == "cuda" and is_local and not self._kept and 2 * planned_bytes < host
        )
        folders.checked(self._folder)
        size = request.dtype.itemsize * math.prod(request.layout.shape)
        if out is None and size > host:
            raise ResourceError(
                f"the result, of {format_size(size)}, does not fit in memory",
                "pass a Zarr array or a memory map as out=",
                "out",
            )
        self.result = output.new_result(request, request.dtype) if out is None else out
        # A result that workers cannot write must show at once.
        self._scheduler.runs_locally(portable(self.result))
        arrays = [o.image for o in request.observations] + [
            m.array for m in (*request.maps, request.primary.missing) if m
        ]
        arrays += [] if request.second is None else [request.second.image]
        for array in (*arrays, self.result):  # tiles travel on other streams than the caller's
            wait_for(array)
        self._is_in_place = out is not None and any(may_overlap(array, out) for array in arrays)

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

    def _scratch_bytes(self, planned: Plan) -> int:
        """For exact rounds."""
        request = self.request
        results = request.parts * (request.layout.items if self._kept else 1)
        arrays = footprint.arrays_on_disk(planned) + results
        return int(request.reading_dtype.itemsize * planned.energy.grid.size * arrays)

    def _check_disk(self, needed: int, reuses: bool = True) -> None:
        """If it ``reuses`` them, the files that the checkpoint has count as free."""
        if self._is_hosted:
            return
        existing, files = folders.existing(self._folder), self._folder.glob("solve-*/*/*.npy")
        held = sum(path.stat().st_size for path in files) if reuses else 0
        if (free := shutil.disk_usage(existing).free + held) < needed:
            raise ResourceError(
                f"tiles need {format_size(needed)} of scratch disk, but {existing} has {format_size(free)} "
                "free",
                ("pass a folder on a larger disk as ", Keyword("checkpoint", in_python="checkpoint=")),
                "checkpoint",
            )

    def __enter__(self) -> InTiles:
        if self._is_hosted:
            return self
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

    def _shelf(self, source: Source) -> Shelf:
        if self._is_hosted:
            return Shelf(None)
        return Shelf(self._folder / f"solve-{source.item * self.request.parts + source.part}", self._kept)

    def _field_for(self, source: Source | MapSource, shelf: Shelf, index: int) -> Stored:
        """The caller's own array, unless that is dear to read in small regions, or may change meanwhile."""
        named = shelf.named(f"data-{index}", self._tiling, (1, source.shape[1]), self.request.reading_dtype)
        shelf.discard(named)
        arrays = [array for array, _ in source.places(())]
        if self._scheduler.client is None and not self._is_in_place and all(map(is_raw, arrays)):
            return Streamed(
                named.folder,
                named.tiling,
                named.leading,
                named.dtype,
                load=functools.partial(_loaded, source),
            )
        self._check_disk(named.dtype.itemsize * math.prod(named.shape), reuses=False)
        return shelf.with_room(named)

    def read(self, sources: Sequence[Source | MapSource]) -> list[tuple[Array, Range]]:
        assert isinstance(sources[0], Source)
        shelf, fields = self._shelf(sources[0]), []
        if shelf.folder is not None:
            shelf.folder.mkdir(exist_ok=True)
            self._used.append(shelf.folder)
            self._scheduler.check_shared(shelf.folder)
        self._checksums = []
        for index, source in enumerate(sources):
            stored, convert = self._field_for(source, shelf, index), source.without_arrays().field
            found, checksum = transfer.import_field(
                source.places, convert, stored, self._scheduler, self._first.workers, self._kept
            )
            fields.append((stored, found))
            self._checksums.append(checksum)
        return fields

    def recall(self, source: Source) -> Choice | None:
        request, folder = self.request, self._shelf(source).folder
        assert isinstance(request.settings.method, PDR)
        self._problem = identity(request, request.settings.method, source, self._checksums)
        self._saved = None if folder is None else checkpoint.load(folder, self._problem)
        if folder is not None and self._saved is not None and not self._saved.answers(request.stopping):
            (folder / folders.MANIFEST).unlink()
            self._saved = None
        saved = self._saved
        return None if saved is None else Choice(saved.weight, saved.sigma, floor=saved.floor)

    def solve(self, parts: list[Part]) -> list[tuple[Part, Result]]:
        (part,) = parts
        energy, weight = part.energy, part.choice.weight
        if known := closed_form(energy, list(self._tiling.boxes())):
            # Data are clipped to the bounds on their way out.
            image: Field = energy.direct.data
            if known.colour is not None:
                image = Constant(energy.as_returned(known.colour), energy.grid.channels, energy.dtype)
            return [(part, Result(image, exact_run(known.assessment, self.request.stopping.tol), weight))]
        if found := self._in_one_pass(part):
            return [(part, found)]
        saved = self._saved
        if saved is not None and any(field.dtype == _DOUBLE for field in saved.fields.values()):
            energy = energy.astype(_DOUBLE)
        stored, run = self._iterate(part, energy, saved)
        if run.ending == "precision" and energy.dtype != _DOUBLE:
            # A finished solve has dropped its state, so this starts again.
            if folder := self._shelf(part.source).folder:
                (folder / folders.MANIFEST).unlink()
            energy = energy.astype(_DOUBLE)
            stored, run = self._iterate(part, energy, None)
        origin = energy.domain.origin
        image = stored.moved(tuple(-n for n in origin)) if any(origin) else stored
        return [(part._replace(energy=energy), Result(image, run, weight))]

    def _blank(self, choice: Choice, planned: Plan) -> checkpoint.Checkpoint:
        return checkpoint.Checkpoint(
            self._problem, choice.weight, choice.sigma, planned.schedule, 0, [], None, {}, floor=choice.floor
        )

    def _in_one_pass(self, part: Part) -> Result | None:
        """None where exact rounds are needed, or were begun."""
        request, saved, shelf = self.request, self._saved, self._shelf(part.source)
        if not request.stopping.tol or (saved is not None and saved.one_pass is None):
            return None
        planned = plan(
            part.energy, request.settings.method, tiled=True, steps=saved.schedule if saved else None
        )
        if not probing.applies(planned):
            return None
        # A checkpoint must hold the finished tiles itself, and in place a halo would read what was written.
        is_direct = not (self._kept or self._is_in_place) and self._scheduler.client is None
        outlet = single_pass.outlet(request, part, self.result) if is_direct else None
        if outlet is None:
            self._check_disk(part.energy.dtype.itemsize * part.energy.grid.size, reuses=saved is not None)
        means = single_pass.means(request, planned, self._memory, self._scheduler, shelf, outlet)
        saved = saved or self._blank(part.choice, planned)
        if (found := one_pass.solve(planned, request.stopping, means, saved)) is None:
            self._saved = None
            return None
        image, run = found
        if shelf.folder is not None and isinstance(image, Stored):
            saved = saved._replace(iterations=run.history[-1].iterations, history=run.history)
            saved._replace(ending=run.ending, fields={"image": image}, one_pass=None).save(shelf.folder)
            folders.remove_fields(shelf.folder, keep=[image.folder])
        return Result(image, run, part.choice.weight)

    def _iterate(self, part: Part, energy: Energy, saved: checkpoint.Checkpoint | None) -> tuple[Stored, Run]:
        request, shelf = self.request, self._shelf(part.source)
        planned = plan(energy, request.settings.method, tiled=True, steps=saved.schedule if saved else None)
        saved = saved or self._blank(part.choice, planned)
        if saved.ending is None:
            self._check_disk(self._scratch_bytes(planned))
        # An earlier release may have worked in float32 where this one does not.
        saved = saved._replace(
            fields={name: field.astype(energy.dtype) for name, field in saved.fields.items()}
        )
        given = [field for term in energy.terms for field in (term.data, term.confidence.field)]
        needed = [
            f.folder for f in (*saved.fields.values(), *given, energy.regulariser.weight_map.field) if f
        ]
        if shelf.folder is not None:
            folders.remove_fields(shelf.folder, keep=needed)
        work = TiledWorkspace(
            request.backend, energy.grid, energy.dtype, self._layout(planned), self._scheduler, shelf
        )
        solver = Resumable(planned, work, saved)
        run = solver.run(request.stopping._replace(detects_stalls=energy.dtype == np.float32))
        return solver.image(), run

    def write(self, items: Sequence[int], records: list[Record]) -> None:
        request, layout, out = self.request, self.request.layout, self.result
        if isinstance(records[0].image, transfer.Delivered):
            return self._forget_solves()
        (finish, checks), fields = finish_of(request, records), [record.image for record in records]
        checks.check_samples([Indexed(field, layout.grid_shape) for field in fields], finish)
        cuts = transfer.export_fields(
            fields,
            finish.block,
            checks.cut_finder(finish),
            [request.image] if finish.needs_original else [],
            self._tiling,
            single_pass.chunks_of(request, out),
            functools.partial(layout.place, items[0], slice(None)),
            out,
            self._scheduler,
            self._first.workers,
        )
        checks.check_cuts(filter(None, cuts))
        return self._forget_solves()

    def _forget_solves(self) -> None:
        for folder in [] if self._kept else self._used:
            folders.remove_solve(folder)
