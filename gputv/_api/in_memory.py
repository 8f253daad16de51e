"""Carries out a call in memory."""

from __future__ import annotations

from dataclasses import replace

from .._backends.arrays import Array
from .._problems.energy import Energy
from . import output
from .formulation import formulate
from .job import Job, applied, record
from .minimise import first_stage, minimise
from .solution import Record
from .source import Source, reading_dtype


class InMemory:
    def __init__(self, job: Job, out: Array | None) -> None:
        self._job, self.result = job, out
        request = job.request
        self._dtype = max(
            (reading_dtype(observation.image) for observation in request.observations),
            key=lambda d: d.itemsize,
        )
        solves = request.layout.items * request.parts
        if job.start is not None and len(job.start._states) != solves:
            raise ValueError("start must be a Solution for an image of the same shape, batch and channels")
        if solves > 1:
            # A fault in the last item must not show only after the first were solved.
            for item in range(request.layout.items):
                for observation in request.observations:
                    Source(request.layout, observation, item, slice(None), None, self._dtype).load()

    def _energy(self, item: int, part: int) -> Energy:
        request, backend = self._job.request, self._job.backend
        sources = [
            Source.of(request, observation, item, part, self._dtype) for observation in request.observations
        ]
        fields = [(backend.adopt(field), found) for field, found in map(Source.load, sources)]
        if request.gradient is None:
            return formulate(request, fields, None)
        plain = sources[0].observation._replace(noise="gaussian", missing=None)
        slopes = [
            backend.adopt(replace(sources[0], observation=plain._replace(image=g)).load()[0])
            for g in request.gradient
        ]
        return formulate(
            request, fields, backend.xp.concatenate(request.layout.on_grid(slopes, 0 * slopes[0]))
        )

    def restore(self, item: int) -> list[Record]:
        job, request = self._job, self._job.request
        records, fields, offsets = [], [], []
        for part in range(request.parts):
            energy = self._energy(item, part)
            choice = job.choice(energy, item, part)
            energy, earlier = first_stage(
                request.model, applied(energy, choice), job.backend, job.method, job.stopping
            )
            start = None if job.start is None else job.start._states[item * request.parts + part]
            found = minimise(energy, job.backend, job.method, job.stopping, start)
            failed = earlier is not None and earlier.ending != "converged" and found.run.ending == "converged"
            run = found.run._replace(ending=earlier.ending) if earlier and failed else found.run
            records.append(
                record(energy, choice, run, found.weight, found.state if job.keep_states else None)
            )
            fields.append(found.image)
            offsets.append(energy.offset)
            del found
        index = request.layout.place(item, slice(None), ())
        untouched = not any(
            r.weight or r.run.history[-1].energy or r.run.history[-1].iterations for r in records
        )
        if untouched and request.observations[0].missing is None and job.dtype == request.image.dtype:
            block = request.image[index].copy()  # exactly, even where floats cannot hold the values
        else:
            block = job.finish(offsets).block(fields)
        if self.result is None and request.layout.items == 1 and block.flags.c_contiguous:
            self.result = output.beside(block, request.image)
            return records
        if self.result is None:
            self.result = output.new_result(request, job.dtype)
        self.result[index] = output.beside(block, self.result)
        return records
