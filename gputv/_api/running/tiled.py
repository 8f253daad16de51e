"""Carries out a call in tiles."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from ..._backends.arrays import Array
from ..._backends.base import Backend
from ..._problems.energy import Energy
from ..._problems.models import Huber, TwoStep
from ..._problems.sizes import format_size
from ..._problems.summary import Range
from ..._solvers.certificates.base import Assessment
from ..._solvers.certificates.local import repair_reach
from ..._solvers.closed_forms import of_clipping
from ..._solvers.driver import Run
from ..._solvers.methods.pdr.method import PDR
from ..._solvers.minimise import exact_run
from ..._solvers.steps.rules import plan
from ..._system.locks import locked
from ..._tiles import checkpoint, folders, transfer
from ..._tiles.fields import Constant, Field, Indexed, Moved, Stored
from ..._tiles.lazy import stored_chunks
from ..._tiles.resumable import Resumable
from ..._tiles.scheduler import Scheduler
from ..._tiles.sharing import portable
from ..._tiles.tiling import Plan, Tiling, plan_tiles
from ..._tiles.workspace import TiledWorkspace
from ..._tuning.choice import Choice
from ..solution import Record
from . import budget, output
from .identity import identity, psf_checksums
from .item import Item
from .job import Job, applied, record
from .map_source import MapSource
from .source import Source


def _tiled_method(job: Job) -> PDR:
    request, model, given = job.request, job.request.model, job.method._in_tiles()
    if (
        isinstance(model, TwoStep)
        or request.gradient is not None
        or (isinstance(model, Huber) and model.r != 2)
    ):
        obstacle = "this model"
    elif given is None:
        obstacle = "this method"
    elif job.start is not None:
        obstacle = "start="
    else:
        return PDR(**given._asdict(), preconditioner="gauss-seidel")
    raise ValueError(
        f"{obstacle} cannot run in tiles, which take TV, TGV and Huber with r=2, by PDR; to run in memory it "
        f"needs no cluster or checkpoint, and about {format_size(budget.bytes_in_memory(job))}"
    )


def as_checkpointed(job: Job, folder: str | os.PathLike[str] | None) -> Job:
    """With the PSF's zeros kept, if the folder has a checkpoint of a release that kept them."""
    whole = job.request._replace(trims=False)
    if folder is None or not job.request.observations[0].blurred:
        return job
    kept = [job.request.periodic, *psf_checksums(whole, 0)] in checkpoint.recorded(Path(folder), "psf")
    return job._replace(request=whole) if kept else job


class InTiles:
    """A context that owns the scratch folder. Each solve of the call has a folder ``solve-N`` in it."""

    def __init__(
        self, job: Job, out: Array | None, memory: int, folder: str | os.PathLike[str] | None
    ) -> None:
        request = job.request
        self._job, self._method, self._memory = job, _tiled_method(job), memory
        self._scheduler = Scheduler(job.backend.name == "cuda")
        self._dtype = job.reading_dtype
        self._first = self._plan(self._dtype, self._method.sweeps or 2)
        self._kept, self._held = folder is not None, isinstance(folder, folders.Held)
        self._folder = Path(tempfile.gettempdir() if folder is None else folder).resolve()
        self._check_disk()
        size = job.dtype.itemsize * math.prod(request.layout.shape)
        if out is None and size > Backend().free_memory():
            raise ValueError(
                f"the result, of {format_size(size)}, does not fit in memory; "
                "pass a Zarr array or a memory map as out="
            )
        self.result = output.new_result(request, job.dtype) if out is None else out
        # A result that workers cannot write must show at once.
        self._scheduler.runs_locally(portable(self.result))

    def _plan(self, dtype: np.dtype[Any], sweeps: int, part: int | None = None) -> Plan:
        job, scheduler, layout = self._job, self._scheduler, self._job.request.layout
        widths = job.request.psf_shape(part)
        shape = tuple(
            n + (k - 1) * (not job.request.periodic) for n, k in zip(layout.grid_shape, widths, strict=True)
        )
        reach = 2 * sweeps + 1 + budget.order(job) + max(widths) - 1
        repaired = budget.order(job) == 2 and not job.request.observations[0].blurred
        limited = job.request.observations[0].noise != "gaussian"
        check_reach = repair_reach(limited, job.request.weight_map is not None) if repaired else 0
        pixel_bytes = budget.arrays_in_tile(job) * dtype.itemsize * layout.field_channels // job.request.parts
        local = scheduler.client is None
        memory = self._memory if local else self._memory // scheduler.sharing
        return plan_tiles(shape, memory, pixel_bytes, reach, check_reach, scheduler.workers, local)

    def _check_disk(self) -> None:
        request = self._job.request
        existing = next(p for p in (self._folder, *self._folder.parents) if p.exists())
        if not existing.is_dir():
            raise ValueError(f"checkpoint must be a folder, but {existing} is a file")
        values = math.prod(self._first.tiling.shape) * request.layout.field_channels // request.parts
        results = request.parts * (request.layout.items if self._kept else 1)
        needed = self._dtype.itemsize * values * (budget.arrays_on_disk(self._job) + results)
        held = sum(p.stat().st_size for p in self._folder.glob("solve-*/*/*.npy")) if self._kept else 0
        if (free := shutil.disk_usage(existing).free + held) < needed:
            raise ValueError(
                f"tiles need {format_size(needed)} of scratch disk, "
                f"but {existing} has {format_size(free)} free; "
                "pass a folder on a larger disk as checkpoint="
            )

    def __enter__(self) -> InTiles:
        self._used: list[Path] = []
        with contextlib.ExitStack() as stack:
            if not self._kept:
                self._folder = Path(tempfile.mkdtemp(prefix="gputv-"))
            if not self._kept or not self._folder.exists():
                stack.callback(folders.prune, self._folder)
            self._folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(self._folder / ".gputv-lock", f"the checkpoint {self._folder}"))
            self._release = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._release:
            wanted = self._kept and (kind is not None or self._held)
            for folder in self._used:
                if wanted and (folder / folders.MANIFEST).exists():
                    folders.remove_fields(folder, prefix="data-")
                else:
                    folders.remove_solve(folder)

    def restore(self, item: Item) -> list[Record]:
        request, layout, out = self._job.request, self._job.request.layout, self.result
        records, fields = zip(*[self._solve(item, part) for part in range(request.parts)], strict=True)
        chunks = stored_chunks(out) or [1] * len(layout.shape)
        finish = item.finish()
        tiling = Tiling(layout.grid_shape, self._first.tiling.core)
        item.losses.check_samples([Indexed(field, layout.grid_shape) for field in fields], finish)
        cuts = transfer.export_fields(
            list(fields),
            finish.block,
            item.losses.cut_finder(finish),
            [request.image] if finish.limits else [],
            tiling,
            layout.on_grid([chunks[axis] for axis in layout.spatial], 1),
            functools.partial(layout.place, item.index, slice(None)),
            out,
            self._scheduler,
            self._first.workers,
        )
        item.losses.check_cuts(filter(None, cuts))
        for folder in [] if self._kept else self._used:
            folders.remove_solve(folder)
        return list(records)

    def _import(
        self, folder: Path, sums: list[int], sources: Sequence[Source | MapSource]
    ) -> list[tuple[Array, Range]]:
        """Store each source's field, and leave their checksums in ``sums``."""
        tiling, fields = Tiling(self._job.request.layout.grid_shape, self._first.tiling.core), []
        sums.clear()
        for index, source in enumerate(sources):
            stored = Stored(folder / f"data-{index}", tiling, (1, source.shape[1]), self._dtype)
            folders.remove_field(stored.folder)
            found, checksum = transfer.import_field(
                source.places, source.without_arrays().field, stored, self._scheduler, self._first.workers
            )
            fields.append((stored, found))
            sums.append(checksum)
        return fields

    def _solve(self, item: Item, part: int) -> tuple[Record, Field]:
        job, sums = self._job, list[int]()
        folder = self._folder / f"solve-{item.index * job.request.parts + part}"
        folder.mkdir(exist_ok=True)
        self._used.append(folder)
        self._scheduler.check_shared(folder)
        energy = item.energy(part, functools.partial(self._import, folder, sums))
        problem = identity(job.request, self._method, item, part, sums)
        saved = checkpoint.load(folder, problem)
        if saved is not None and not saved.answers(job.stopping):
            (folder / folders.MANIFEST).unlink()
            saved = None
        if saved is None:
            choice = item.choice(energy, part, exact=False)
        else:
            choice = Choice(saved.weight, saved.sigma)
            item.keep_for_chromas(energy, part)
        energy = applied(energy, choice)
        fit, summary, double = energy.fits[0], energy.fits[0].summary, np.dtype(np.float64)
        if energy.bounds[0] <= summary.low and summary.high <= energy.bounds[1] and len(energy.fits) == 1:
            exact = record(job, energy, choice, exact_run(Assessment(0.0, 0.0, 0.0), 0.0), choice.weight)
            if summary.low == summary.high:
                return exact, Constant(summary.low, energy.grid.channels, energy.dtype)
            unweighted = energy.regulariser.weight_map.greatest == 0 and not energy.regulariser.mu
            if energy.regulariser.weight == 0 or (unweighted and not (energy.blurred or summary.incomplete)):
                return exact, fit.data
        if energy.regulariser.weight == 0:
            # Only clipping to the bounds is left, which is done on the way out.
            tiles = self._plan(double, 1, part)
            work = TiledWorkspace(job.backend, energy.grid, double, tiles, self._scheduler, folder)
            run = exact_run(of_clipping(energy, work), job.stopping.tol)
            return record(job, energy, choice, run, 0.0), fit.data
        if saved is not None and any(field.dtype == double for field in saved.fields.values()):
            energy = energy.astype(double)
        solver, run = self._iterate(energy, part, folder, saved or self._fresh(energy, problem, choice))
        if run.ending == "precision" and energy.dtype != double:
            # A finished solve has dropped its state, so this starts again.
            (folder / folders.MANIFEST).unlink()
            energy = energy.astype(double)
            solver, run = self._iterate(energy, part, folder, self._fresh(energy, problem, choice))
        image = solver.image()
        if energy.blurred:
            image = Moved(image, tuple(-before for before, _ in energy.margins))
        return record(job, energy, choice, run, choice.weight), image

    def _fresh(self, energy: Energy, problem: dict[str, Any], choice: Choice) -> checkpoint.Checkpoint:
        schedule = plan(energy, self._method._given)
        return checkpoint.Checkpoint(problem, choice.weight, choice.sigma, schedule, 0, [], None, {})

    def _iterate(
        self, energy: Energy, part: int, folder: Path, saved: checkpoint.Checkpoint
    ) -> tuple[Resumable, Run]:
        # An earlier release may have worked in float32 where this one does not.
        saved = saved._replace(
            fields={name: field.astype(energy.dtype) for name, field in saved.fields.items()}
        )
        given = [field for fit in energy.fits for field in (fit.data, fit.confidence.field)]
        needed = [
            f.folder for f in (*saved.fields.values(), *given, energy.regulariser.weight_map.field) if f
        ]
        folders.remove_fields(folder, keep=needed)
        sweeps = 2 if self._method._may_coarsen(energy) else saved.schedule.first.sweeps
        tiles = self._plan(energy.dtype, sweeps, part)
        work = TiledWorkspace(self._job.backend, energy.grid, energy.dtype, tiles, self._scheduler, folder)
        solver = Resumable(energy, work, self._method, saved)
        return solver, solver.run(self._job.stopping._replace(impatient=energy.dtype == np.float32))
