"""One checked call, and how it is carried out in memory."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._backends.arrays import Array
from .._backends.base import Backend
from .._backends.stages.data import Fidelity
from .._problems.energy import Energy
from .._solvers.driver import Run, Stopping
from .._solvers.methods import Method
from .._tuning.choice import Choice, choose
from . import output
from .formulation import formulate, widened
from .minimise import first_stage, minimise
from .request import Request
from .solution import Record, Solution
from .source import Source, reading_dtype


class Job(NamedTuple):
    request: Request
    backend: Backend
    method: Method | None
    stopping: Stopping
    dtype: np.dtype[Any]  # of the result
    start: Solution | None
    keep_states: bool

    def choice(self, energy: Energy, item: int, part: int, exact: bool = True) -> Choice:
        """The weight of one solve. Unless ``exact``, a constraint is met on a sample, by a weight."""
        request = self.request
        if request.keep_known or request.weights is not None:
            return Choice(1.0 if request.weights is None else float(request.weights[item, part]))
        sigma = None if request.sigmas is None else float(request.sigmas[item, part])
        return choose(energy, self.backend, sigma, request.rule, request.strength, exact)

    def finish(self, offsets: list[float]) -> output.Finish:
        request = self.request
        rotated = request.channels == "decorrelated" and request.parts > 1
        return output.Finish(request.layout, rotated, request.bounds, self.dtype, offsets)


class Runner(Protocol):
    result: Array

    def restore(self, item: int) -> list[Record]:
        """Solve one item of the batch, and write it into the result."""


def applied(energy: Energy, choice: Choice) -> Energy:
    """The energy at the chosen weight. At weight 0, missing pixels get their limit for small weights."""
    (fit, *_), regulariser = energy.fits, energy.regulariser
    if choice.weight == 0 and regulariser.mu:
        return energy.weighted(1e-8 * regulariser.mu * regulariser.gamma)
    if choice.weight == 0 and fit.summary.incomplete:
        term = Fidelity(math.inf, low=fit.fidelity.low, high=fit.fidelity.high)
        if fit.summary.low < term.low or fit.summary.high > term.high:
            raise ValueError(
                "at weight 0 the known pixels stay, but some are beyond the bounds; raise the weight"
            )
        return energy._replace(fits=(fit._replace(fidelity=term),))
    energy = energy.weighted(choice.weight)
    if choice.radius is not None:
        return energy._replace(fits=(fit._replace(radius=choice.radius),))
    return widened(energy) if choice.weight else energy


def record(energy: Energy, choice: Choice, run: Run, weight: float, state: Any = None) -> Record:
    if choice.weight == 0 and energy.fits[0].summary.incomplete:
        run = run._replace(history=[check._replace(energy=0.0, gap=0.0) for check in run.history])
    curvature = 0.0 if energy.constrained else energy.curvature
    return Record(run, weight if choice.weight else 0.0, choice.sigma, curvature, state)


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
