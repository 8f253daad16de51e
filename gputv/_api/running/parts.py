"""A part is a channel or colour component of one item, or all its channels, and takes one solve."""

from __future__ import annotations

import contextlib
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..._backends.arrays import Array
from ..._noise.survey import Survey
from ..._problems.energy import Energy
from ..._problems.likelihood import GAUSSIAN
from ..._problems.maps import EVEN, Map
from ..._problems.summary import Range
from ..._problems.values import Number
from ..._solvers.driver import Run
from ..._solvers.minimise import Result
from ..._solvers.state import State
from ..._tuning.choice import Choice, Guidance, choose
from ..checking.request import Request
from .formulation import applied, centred, formulate, sentinel_limit
from .map_source import MapSource
from .output import Finish
from .output_checks import Exposure, OutputChecks
from .source import Source


class Luma(NamedTuple):
    """What the chromas of an item take from its first part."""

    survey: Survey | None
    limit: float


class Part(NamedTuple):
    source: Source
    energy: Energy  # at the chosen weight
    choice: Choice
    exposure: Exposure
    as_luma: Luma


class Entry(NamedTuple):
    """What a `Solution` takes from one part, or from the same part of many items."""

    solves: Number  # which of the call's they are
    weight: Number
    choice: Choice
    run: Run
    curvature: float
    states: Sequence[State | None]  # one for each, if they were asked for
    limit: float = math.inf


class Record(NamedTuple):
    """What is kept of a part from when it is solved until its item is written."""

    image: Array  # a field, less ``offset``
    offset: float
    limit: float  # the magnitude beyond which a value was a sentinel
    exposure: Exposure
    choice: Choice
    weight: float
    run: Run
    curvature: float
    state: State | None

    def entry(self, solve: int) -> Entry:
        states = [self.state] * (self.state is not None)
        return Entry(solve, self.weight, self.choice, self.run, self.curvature, states, self.limit)


class Store(contextlib.ExitStack):
    """Where the fields of a call live while it runs: in memory, or in tiles."""

    request: Request
    result: Array
    together = 0  # how many items it solves at once, if it does that
    meets_constraints = True  # if not, the discrepancy rule is met on a sample, by a weight

    def expect(self, items: Sequence[int]) -> None:
        """Those are read next."""

    @abstractmethod
    def read(self, sources: Sequence[Source | MapSource]) -> list[tuple[Array, Range]]:
        """A field of each source of one part."""

    def recall(self, source: Source) -> Choice | None:
        """The weight that an interrupted run chose for the part that was just read."""
        return None

    @abstractmethod
    def solve(self, parts: list[Part]) -> list[tuple[Part, Result]]:
        """Each part comes back with the energy that was minimised in the end."""

    @abstractmethod
    def write(self, items: Sequence[int], records: list[Record]) -> None:
        """Put all the parts of those items into `result`."""


def _shift(store: Store, source: Source) -> Array | None:
    """The model's gradient field, for the same part of the image as ``source``."""
    request = store.request
    if request.gradient is None:
        return None
    plain = source.observation._replace(noise=GAUSSIAN, missing=None)
    sources = [replace(source, observation=plain._replace(image=g), limit=math.inf) for g in request.gradient]
    components = [field for field, _ in store.read(sources)]
    return request.backend.xp.concatenate(request.layout.on_grid(components, 0 * components[0]))


def _fields(store: Store, sources: list[Source]) -> tuple[list[tuple[Array, Range]], list[Map]]:
    """The data of each observation, and the maps."""
    if not any(given := store.request.maps):
        return store.read(sources), [EVEN] * len(given)
    maps = [MapSource(sources[0], each, divides=index > 0) for index, each in enumerate(given) if each]
    fields = store.read([*sources, *maps])
    rest = iter(fields[len(sources) :])
    return fields[: len(sources)], [Map.of(*next(rest)) if each else EVEN for each in given]


def energy_of(store: Store, item: int, index: int, limit: float = math.inf) -> tuple[Source, Energy]:
    """At weight 1. Values beyond ``limit`` are missing. Data that turn out to need one are read again."""
    request = store.request
    sources = [Source.of(request, observation, item, index, limit) for observation in request.observations]
    shift = _shift(store, sources[0])
    fields, maps = _fields(store, sources)
    data = centred(request, fields)
    if limit == math.inf and (limit := sentinel_limit(data)) < math.inf:
        del data, fields
        return energy_of(store, item, index, limit)
    return sources[0], formulate(request, index, data, maps, shift)


def _survey(request: Request, source: Source, energy: Energy, luma: Luma | None) -> Survey:
    second = None if request.second is None else source.of_exposure(request.second)
    return Survey(
        energy.main.data,
        energy.summary,
        energy.offset,
        bool(energy.composite),
        request.primary.noise.camera,
        request.flat,
        second,
        luma and luma.survey,
        energy.grid.apart,
    )


def stated(store: Store, item: int, index: int, luma: Luma | None) -> Part:
    request, survey = store.request, None
    source, energy = energy_of(store, item, index, luma.limit if luma else math.inf)
    choice, is_luma = store.recall(source), request.rotated and index == 0
    if not request.chooses_weight:
        choice = choice or Choice(1.0 if request.weights is None else float(request.weights[item, index]))
    else:
        survey = _survey(request, source, energy, luma)
        if choice is None:
            sigma = None if request.sigmas is None else float(request.sigmas[item, index])
            guidance = Guidance(
                sigma,
                request.rule,
                request.strength,
                store.meets_constraints and not energy.mapped,
                request.may_bound and not (request.rotated or request.layout.is_complex),
                request.settings.estimate is not None,
                item == index == 0,
                request.refine and request.survey is None,
            )
            choice = choose(energy.without_maps(), request.backend, survey, guidance)
        elif is_luma:
            _ = survey.sample  # its data will be gone when a chroma needs its noise
    gain = math.sqrt(request.parts) if request.rotated else 1.0
    exposure = Exposure.of(energy, energy.main, gain, may_overshoot=bool(energy.composite))
    exposure = exposure if request.settings.role == "whole" else exposure._replace(counts=None)
    return Part(
        source, applied(energy, choice), choice, exposure, Luma(survey if is_luma else None, source.limit)
    )


def _with_rounding(run: Run, energy: Energy, error: float, tol: float) -> Run:
    """With a gap that also holds for the image after each of its values has moved by up to ``error``."""
    last = run.history[-1]
    if last.gap is None or not last.energy:
        return run
    gap = last.gap + energy.most_added(last.energy, error)
    last = last._replace(gap=gap, error=max(last.error, gap / last.energy))
    short = run.ending == "converged" and last.error > tol
    return Run([*run.history[:-1], last], "precision" if short else run.ending)


def record_of(request: Request, part: Part, result: Result) -> Record:
    energy, choice, run = part.energy, part.choice, result.run
    if request.late_rounding:
        run = _with_rounding(run, energy, request.late_rounding, request.settings.stopping.tol)
    if choice.weight == 0 and energy.has_holes and not energy.regulariser.mu:
        # The known pixels stay, so the energy is zero however the others are filled.
        run = run._replace(history=[check._replace(energy=0.0, gap=0.0) for check in run.history])
    return Record(
        result.image,
        energy.offset,
        part.source.limit,
        part.exposure,
        choice,
        result.weight if choice.weight else 0.0,
        run,
        0.0 if energy.constrained else energy.curvature,
        result.state if request.settings.keeps_states else None,
    )


def finish_of(request: Request, records: list[Record]) -> tuple[Finish, OutputChecks]:
    """For all the parts of one item."""
    limits = [record.limit for record in records]
    # Impulse noise is the caller's word that sentinels are to go.
    restored = min(limits) < math.inf and not request.primary.noise.removes_outliers
    offsets = [record.offset for record in records]
    finish = Finish(
        request.layout,
        request.rotated,
        request.bounds,
        request.dtype,
        offsets,
        limits if restored else None,
        request.is_padded,
    )
    exposures = [record.exposure for record in records]
    return finish, OutputChecks(request.image.dtype, request.dtype, exposures, request.notes)
