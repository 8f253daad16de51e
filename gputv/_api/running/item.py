"""One item of a batch, as its solves see it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

from ..._backends.arrays import Array
from ..._noise.survey import Survey
from ..._problems.energy import Energy
from ..._problems.maps import EVEN, Map
from ..._problems.models import Poisson
from ..._problems.summary import Range
from ..._tuning.choice import Choice, Guidance, choose
from ..solution import Record
from . import output
from .formulation import Unresolvable, formulate
from .job import Job
from .losses import Losses
from .map_source import MapSource
from .source import Source

Loader: TypeAlias = Callable[[Sequence[Source | MapSource]], list[tuple[Array, Range]]]


class Item:
    """Its parts, which are channels or colour components, must be taken in order."""

    def __init__(self, job: Job, index: int) -> None:
        self._job, self.index = job, index
        self._luma: Survey | None = None
        self.losses = Losses(job.request.image.dtype, job.dtype, job.request.notes)
        self._offsets: list[float] = []
        self._limits: list[float] = []  # of each part: the magnitude beyond which a value is a sentinel

    def _is_chroma(self, part: int) -> bool:
        request = self._job.request
        return request.rotated and 0 < part < (3 if request.parts == 4 else request.parts)

    def sources(self, part: int, limit: float = math.inf) -> list[Source]:
        request = self._job.request
        return [
            Source.of(request, observation, self.index, part, self._job.reading_dtype, limit)
            for observation in request.observations
        ]

    def _fields(self, part: int, load: Loader, limit: float) -> tuple[list[tuple[Array, Range]], list[Map]]:
        """The data of each observation, and the maps."""
        sources, given = self.sources(part, limit), self._job.request.maps
        if not any(given):
            return load(sources), [EVEN] * len(given)
        maps = [
            MapSource(sources[0], overlay, divides=index > 0)
            for index, overlay in enumerate(given)
            if overlay
        ]
        loaded = load([*sources, *maps])
        rest = iter(loaded[len(sources) :])
        return loaded[: len(sources)], [Map.of(*next(rest)) if overlay else EVEN for overlay in given]

    def energy(self, part: int, load: Loader, shift: Array | None = None) -> Energy:
        """The energy at weight 1. ``load`` makes a field of each source."""
        request, limit = self._job.request, self._limits[0] if self._is_chroma(part) else math.inf
        try:
            energy = formulate(request, part, *self._fields(part, load, limit), shift, limit == math.inf)
        except Unresolvable as found:
            limit = found.limit
            energy = formulate(request, part, *self._fields(part, load, limit), shift, sentinels=False)
        self._limits.append(limit)
        self._offsets.append(energy.offset)
        self.losses.watch(energy, math.sqrt(request.parts) if request.rotated else 1.0)
        # Colour components are rounded only after they are rotated back.
        return energy._replace(narrow=self._job.dtype.char in "fF" and not request.rotated)

    def second(self, part: int) -> Source | None:
        """The same part of the second exposure, if there is one."""
        second = self._job.request.second
        return None if second is None else self.sources(part, self._limits[part])[0].of_exposure(second)

    def survey(self, energy: Energy, part: int) -> Survey:
        request, fit, second = self._job.request, energy.fits[0], self.second(part)
        noise = request.observations[0].noise
        counts = (noise if isinstance(noise, Poisson) else Poisson()) if fit.fidelity.poisson else None
        luma = self._luma if self._is_chroma(part) else None
        found = Survey(
            fit.data,
            fit.summary,
            energy.offset,
            energy.blurred,
            counts,
            request.flat,
            second,
            luma,
            energy.grid.apart,
        )
        if request.rotated and part == 0:
            self._luma = found
        return found

    def keep_for_chromas(self, energy: Energy, part: int) -> None:
        """For a solve whose weight is known already. Its data will be gone when the next needs its noise."""
        if self._job.request.rotated and part == 0 and self._job.request.weights is None:
            _ = self.survey(energy, part).sample

    def choice(self, energy: Energy, part: int, exact: bool = True) -> Choice:
        """The weight of one solve. Unless ``exact``, a constraint is met on a sample, by a weight."""
        request = self._job.request
        if request.keep_known or request.weights is not None:
            return Choice(1.0 if request.weights is None else float(request.weights[self.index, part]))
        sigma = None if request.sigmas is None else float(request.sigmas[self.index, part])
        guidance = Guidance(sigma, request.rule, request.strength, exact and not energy.mapped)
        return choose(energy.without_maps(), self._job.backend, self.survey(energy, part), guidance)

    @property
    def least_sentinel(self) -> float:
        return min(self._limits)

    def finish(self) -> output.Finish:
        """For when every part has been solved."""
        request = self._job.request
        # Impulse noise is the caller's word that such values are to go.
        restored = self.least_sentinel < math.inf and not request.removes_outliers
        limits = self._limits if restored else None
        return output.Finish(
            request.layout, request.rotated, request.bounds, self._job.dtype, self._offsets, limits
        )


class Runner(Protocol):
    """Carries out a call, in memory or in tiles."""

    result: Array

    def restore(self, item: Item) -> list[Record]:
        """Solve one item of the batch, and write it into the result."""
