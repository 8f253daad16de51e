"""Carries out a call in memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..._backends.arrays import Array, beside, device_of, on_device
from ..._backends.base import Backend
from ..._problems.energy import Energy
from ..._problems.summary import Range
from ..._solvers.driver import Run
from ..._solvers.minimise import Outcome, minimise, minimise_each
from ..._solvers.two_step import prepared
from ..._tuning.choice import Choice
from ..solution import Record
from . import output
from .bands import bands
from .item import Item, Loader
from .job import Job, applied, record
from .map_source import MapSource
from .source import Reader, Source, read


class _Uploads:
    """Sends a block to the GPU in its own dtype, and once for all its colour components."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._last: tuple[Array, tuple[slice, ...], Array] | None = None

    def __call__(self, array: Array, index: tuple[slice, ...]) -> Array:
        if on_device(array) or array.dtype.char in "gG":
            return read(array, index)
        if self._last is None or self._last[0] is not array or self._last[1] != index:
            self._last = array, index, self._backend.adopt(read(array, index))
        return self._last[2]


class _Stated(NamedTuple):
    energy: Energy
    choice: Choice
    earlier: Run | None  # of the first of two steps


class InMemory:
    def __init__(self, job: Job, out: Array | None) -> None:
        self._job, self.result = job, out
        self._reader: Reader = read if job.backend.device is None else _Uploads(job.backend)
        request = job.request
        solves = request.layout.items * request.parts
        if job.start is not None and len(job.start._states) != solves:
            raise ValueError("start must be a Solution for an image of the same shape, batch and channels")
        if request.layout.items > 1 or request.channels == "separate":
            # A fault in the last item must not show only after the first were solved.
            layout = request.layout
            for observation in request.observations:
                Source(
                    layout, observation, 0, slice(None), None, job.reading_dtype, count=layout.items
                ).check()

    def _loaded(self, sources: Sequence[Source | MapSource]) -> list[tuple[Array, Range]]:
        loaded = [source.load_whole(self._reader) for source in sources]
        return [(self._job.backend.adopt(field), found) for field, found in loaded]

    def _shift(self, source: Source) -> Array:
        """The model's gradient field, for the same part of the image as ``source``."""
        request = self._job.request
        assert request.gradient is not None
        plain = source.observation._replace(noise="gaussian", missing=None)
        sources = [replace(source, observation=plain._replace(image=g)) for g in request.gradient]
        slopes = [field for field, _ in self._loaded(sources)]
        return self._job.backend.xp.concatenate(request.layout.on_grid(slopes, 0 * slopes[0]))

    def restore(self, item: Item) -> list[Record]:
        job, parts = self._job, self._job.request.parts
        records, fields = [], []
        for part in range(parts):
            stated = self._stated(item, part, self._loaded)
            start = None if job.start is None else job.start._states[item.index * parts + part]
            found = minimise(stated.energy, job.backend, job.method, job.stopping, start)
            records.append(self._record(stated, found))
            fields.append(found.image)
            del found
        self._write(item, records, fields)
        return records

    def restore_together(self, items: list[Item]) -> list[Record]:
        job, parts = self._job, self._job.request.parts
        loaders = [self._loader(items, part) for part in range(parts)]
        stated = [self._stated(item, part, load) for item in items for part, load in enumerate(loaders)]
        energies = [solve.energy for solve in stated]
        found = minimise_each(energies, job.backend, job.method, job.stopping, job.keep_states)
        records, images = list(map(self._record, stated, found)), [outcome.image for outcome in found]
        finish = items[0].finish()
        alike = finish.limits is None and all(item.finish() == finish for item in items)
        alike = alike and not any(item.losses.likely for item in items)
        if alike and all(r.weight for r in records) and len({image.dtype for image in images}) == 1:
            stacks = [job.backend.xp.concatenate(images[part::parts]) for part in range(parts)]
            self._store(items[0].index, len(items), finish.block(stacks))
            return records
        for index, item in enumerate(items):
            own = slice(index * parts, (index + 1) * parts)
            self._write(item, records[own], images[own])
        return records

    def _loader(self, items: list[Item], part: int) -> Loader:
        """Reads that part of all the items at once, unless there is a mask, a map or a sentinel."""
        source, first = items[0].sources(part)[0], items[0].index
        if source.observation.missing is not None or self._job.request.mapped:
            return self._loaded
        each = replace(source, count=len(items)).load_each(self._reader)

        def load(sources: Sequence[Source | MapSource]) -> list[tuple[Array, Range]]:
            own = sources[0]
            if not isinstance(own, Source) or own.limit < math.inf:
                return self._loaded(sources)
            field, found = each[own.item - first]
            return [(self._job.backend.adopt(field), found)]

        return load

    def energy(self, item: Item, part: int, load: Loader | None = None) -> Energy:
        """At weight 1."""
        shift = None if self._job.request.gradient is None else self._shift(item.sources(part)[0])
        return item.energy(part, load or self._loaded, shift)

    def _stated(self, item: Item, part: int, load: Loader) -> _Stated:
        job, energy = self._job, self.energy(item, part, load)
        choice = item.choice(energy, part)
        energy, earlier = prepared(
            job.request.model, applied(energy, choice), job.backend, job.method, job.stopping
        )
        return _Stated(energy, choice, earlier)

    def _record(self, stated: _Stated, found: Outcome) -> Record:
        run, earlier = found.run, stated.earlier
        if earlier is not None and run.ending == "converged":
            run = run._replace(ending=earlier.ending)
        state = found.state if self._job.keep_states else None
        return record(self._job, stated.energy, stated.choice, run, found.weight, state)

    def _write(self, item: Item, records: list[Record], fields: list[Array]) -> None:
        job, request = self._job, self._job.request
        index = request.layout.place(item.index, slice(None), ())
        untouched = not any(
            r.weight or r.run.history[-1].energy or r.run.history[-1].iterations for r in records
        )
        if untouched and request.observations[0].missing is None and job.dtype == request.image.dtype:
            with device_of(request.image):
                block = read(request.image, index).copy()  # exactly, even where floats cannot hold the values
        else:
            finish = item.finish()
            item.losses.check_samples(fields, finish)
            if (cut_of := item.losses.cut_finder(finish)) is not None:
                regions = [] if on_device(fields[0]) else bands(request.layout.grid_shape)
                item.losses.check_cuts(cut_of([f[(..., *box)] for f in fields]) for box in regions or [()])
            block = (
                finish.block(fields, read(request.image, index)) if finish.limits else finish.whole(fields)
            )
        self._store(item.index, 1, block)

    def _store(self, first: int, count: int, block: Array) -> None:
        request = self._job.request
        if self.result is None and request.layout.items == count and block.flags.c_contiguous:
            self.result = beside(block, request.image)
            return
        if self.result is None:
            self.result = output.new_result(request, self._job.dtype)
        place, block = request.layout.place(first, slice(None), (), count), beside(block, self.result)
        with device_of(self.result):
            self.result[place] = block
