"""Holds the fields of a call in memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._backends.arrays import Array, beside, device_of, on_device
from ..._backends.base import Backend
from ..._diagnostics.errors import ParameterError
from ..._diagnostics.messages import Name
from ..._problems.energy import Energy
from ..._problems.summary import Range
from ..._solvers.driver import Run
from ..._solvers.methods.automatic import Automatic
from ..._solvers.minimise import Result, minimise, minimise_each
from ..._solvers.two_step import prepared
from ..checking.request import Request
from . import output, stacks
from .bands import bands
from .map_source import MapSource
from .output_checks import OutputChecks, is_coarse
from .parts import Part, Record, Store, finish_of
from .source import Reader, Source, read

_USUAL_TOL = 1e-3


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


def _after(first_step: Run | None, result: Result) -> Result:
    """A model of two steps has converged only if both have."""
    if first_step is None or result.run.ending != "converged":
        return result
    return result._replace(run=result.run._replace(ending=first_step.ending))


class InMemory(Store):
    def __init__(self, request: Request, together: int = 0) -> None:
        super().__init__()
        self.request, self.result, self.together = request, request.settings.out, together
        self._reader: Reader = read if request.backend.device is None else _Uploads(request.backend)
        self._ahead: dict[tuple[int, int], tuple[Array, Range]] = {}  # by item and part
        layout, start = request.layout, request.settings.start
        if start is not None and len(start._states) != layout.items * request.parts:
            raise ParameterError(
                "start must be a Solution for an image of the same shape, batch and channels",
                parameter="start",
            )
        if layout.items > 1 or request.channels == "separate":
            # A fault in the last item must not show only after the first were solved.
            for observation in request.observations:
                Source(
                    layout, observation, 0, slice(None), None, request.reading_dtype, count=layout.items
                ).check()

    def solve_stack(self, items: range) -> stacks.SolvedStack | None:
        """Those of a run that need nothing of their own."""
        if self.together and stacks.applies(self.request):
            return stacks.solve_stack(self.request, items, self._reader)
        return None

    def expect(self, items: Sequence[int]) -> None:
        """Without a mask or a map, each part of all the items of a run is read at once."""
        request = self.request
        if not isinstance(items, range):
            return
        if not self.together or request.primary.missing or any(request.maps) or len(request.observations) > 1:
            return
        for part in range(request.parts):
            source = replace(Source.of(request, request.primary, items[0], part), count=len(items))
            for item, field in zip(items, source.load_each(self._reader), strict=True):
                self._ahead[item, part] = field

    def _loaded(self, source: Source | MapSource) -> tuple[Array, Range]:
        primary = self.request.primary if self._ahead else None
        if isinstance(source, Source) and source.observation is primary and source.limit == math.inf:
            return self._ahead.pop((source.item, source.part))
        return source.load_whole(self._reader)

    def read(self, sources: Sequence[Source | MapSource]) -> list[tuple[Array, Range]]:
        return [(self.request.backend.adopt(field), found) for field, found in map(self._loaded, sources)]

    def _settles(self, part: Part) -> bool:
        settings = self.request.settings
        return (
            part.choice.settles
            and settings.stopping.tol >= _USUAL_TOL
            and isinstance(settings.method, Automatic)
        )

    def _minimised(self, part: Part, energy: Energy) -> Result:
        request, settings, settles = self.request, self.request.settings, self._settles(part)
        if settles:
            request.notes.note(
                "a proof would take many times as long, so it stops once the picture settles; a smaller ",
                Name("tol"),
                " asks for the proof",
            )
        number = part.source.item * request.parts + part.source.part
        start = None if settings.start is None else settings.start._states[number]
        stopping = request.stopping._replace(settles=settles)
        return minimise(energy, request.backend, settings.method, stopping, start)

    def solve(self, parts: list[Part]) -> list[tuple[Part, Result]]:
        request, settings = self.request, self.request.settings
        how = (request.backend, settings.method, request.stopping)
        energies, first_steps = zip(*[prepared(request.model, p.energy, *how) for p in parts], strict=True)
        if self.together and not any(map(self._settles, parts)):
            results = minimise_each(energies, *how, settings.keeps_states)
        else:
            results = list(map(self._minimised, parts, energies))
        each = zip(parts, energies, results, first_steps, strict=True)
        return [(part._replace(energy=energy), _after(first, result)) for part, energy, result, first in each]

    def write_stack(self, items: range, stack: stacks.SolvedStack, records: list[Record]) -> None:
        """``records`` are those of the items that it has not solved."""
        layout, parts = self.request.layout, self.request.parts
        for index, place in enumerate(np.flatnonzero(~stack.solved).tolist()):
            own = records[index * parts : (index + 1) * parts]
            block = self._block(items[place], own, *finish_of(self.request, own))
            stack.fields[place] = beside(layout.to_field(block)[0], stack.fields)
        self._store(items[0], len(items), layout.from_field(stack.fields))

    def write(self, items: Sequence[int], records: list[Record]) -> None:
        request, parts = self.request, self.request.parts
        by_item = [records[start : start + parts] for start in range(0, len(records), parts)]
        if self.together and not request.is_padded and self._are_alike(by_item):
            fields = [
                request.backend.xp.concatenate([r.image for r in records[p::parts]]) for p in range(parts)
            ]
            self._store(items[0], len(items), finish_of(request, by_item[0])[0].block(fields))
            return
        for item, own in zip(items, by_item, strict=True):
            self._store(item, 1, self._block(item, own, *finish_of(request, own)))

    def _are_alike(self, by_item: list[list[Record]]) -> bool:
        """Whether one `Finish` serves all those items, and none needs a look at its result."""
        dtype = by_item[0][0].image.dtype
        for own in by_item:
            for record, first in zip(own, by_item[0], strict=True):
                if not record.weight or (record.offset, record.limit) != (first.offset, math.inf):
                    return False
                if record.image.dtype != dtype or record.exposure.counts is not None:
                    return False
        return not is_coarse(self.request.dtype) or not any(
            finish_of(self.request, own)[1].likely for own in by_item
        )

    def _block(self, item: int, records: list[Record], finish: output.Finish, checks: OutputChecks) -> Array:
        request, fields = self.request, [record.image for record in records]
        index = request.layout.place(item, slice(None), ())
        untouched = not any(
            r.weight or r.run.history[-1].energy or r.run.history[-1].iterations for r in records
        )
        if untouched and request.primary.missing is None and request.dtype == request.image.dtype:
            with device_of(request.image):
                return read(request.image, index).copy()  # exactly, even where floats cannot hold the values
        checks.check_samples(fields, finish)
        if (cut_of := checks.cut_finder(finish)) is not None:
            regions = [] if on_device(fields[0]) else bands(request.layout.grid_shape)
            checks.check_cuts(cut_of([f[(..., *box)] for f in fields]) for box in regions or [()])
        return (
            finish.block(fields, read(request.image, index))
            if finish.needs_original
            else finish.whole(fields)
        )

    def _store(self, first: int, count: int, block: Array) -> None:
        request = self.request
        if self.result is None and request.layout.items == count and block.flags.c_contiguous:
            self.result = beside(block, request.image)
            return
        if self.result is None:
            self.result = output.new_result(request, request.dtype)
        place, block = request.layout.place(first, slice(None), (), count), beside(block, self.result)
        with device_of(self.result):
            self.result[place] = block
