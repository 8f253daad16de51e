"""Carries out a call in memory."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._backends.arrays import Array
from ..._problems.summary import Range
from ..._solvers.minimise import minimise
from ..._solvers.two_step import prepared
from ..checking.inputs import is_lazy
from ..solution import Record
from . import output
from .item import Item
from .job import Job, applied, record
from .source import Source


def _block(image: Array, index: tuple[slice, ...]) -> Array:
    return np.asarray(image[index]) if is_lazy(image) else image[index]


class InMemory:
    def __init__(self, job: Job, out: Array | None) -> None:
        self._job, self.result = job, out
        request = job.request
        solves = request.layout.items * request.parts
        if job.start is not None and len(job.start._states) != solves:
            raise ValueError("start must be a Solution for an image of the same shape, batch and channels")
        if request.layout.items > 1 or request.channels == "separate":
            # A fault in the last item must not show only after the first were solved.
            for item in range(request.layout.items):
                for observation in request.observations:
                    Source(request.layout, observation, item, slice(None), None, job.reading_dtype).check()

    def _loaded(self, sources: list[Source]) -> list[tuple[Array, Range]]:
        return [(self._job.backend.adopt(field), found) for field, found in map(Source.load, sources)]

    def _shift(self, source: Source) -> Array | None:
        """The model's gradient field, for the same part of the image as ``source``."""
        request = self._job.request
        if request.gradient is None:
            return None
        plain = source.observation._replace(noise="gaussian", missing=None)
        sources = [replace(source, observation=plain._replace(image=g)) for g in request.gradient]
        slopes = [field for field, _ in self._loaded(sources)]
        return self._job.backend.xp.concatenate(request.layout.on_grid(slopes, 0 * slopes[0]))

    def restore(self, item: Item) -> list[Record]:
        job, request = self._job, self._job.request
        records, fields = [], []
        for part in range(request.parts):
            energy = item.energy(part, self._loaded, self._shift(item.sources(part)[0]))
            choice = item.choice(energy, part)
            energy, earlier = prepared(
                request.model, applied(energy, choice), job.backend, job.method, job.stopping
            )
            start = None if job.start is None else job.start._states[item.index * request.parts + part]
            found = minimise(energy, job.backend, job.method, job.stopping, start)
            failed = earlier is not None and earlier.ending != "converged" and found.run.ending == "converged"
            run = found.run._replace(ending=earlier.ending) if earlier and failed else found.run
            records.append(
                record(energy, choice, run, found.weight, found.state if job.keep_states else None)
            )
            fields.append(found.image)
            del found
        index = request.layout.place(item.index, slice(None), ())
        untouched = not any(
            r.weight or r.run.history[-1].energy or r.run.history[-1].iterations for r in records
        )
        if untouched and request.observations[0].missing is None and job.dtype == request.image.dtype:
            block = _block(request.image, index).copy()  # exactly, even where floats cannot hold the values
        else:
            finish = item.finish()
            block = finish.block(fields, _block(request.image, index) if finish.limits else None)
        if self.result is None and request.layout.items == 1 and block.flags.c_contiguous:
            self.result = output.beside(block, request.image)
            return records
        if self.result is None:
            self.result = output.new_result(request, job.dtype)
        self.result[index] = output.beside(block, self.result)
        return records
