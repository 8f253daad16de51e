"""The route of a checked call: each part of each item is stated, solved and written."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._backends.selection import host_backend
from ..._diagnostics.errors import OutOfMemoryError
from ..._diagnostics.messages import Keyword
from ..._solvers.driver import Run
from ..._solvers.state import State
from ..checking.request import Request
from ..solution import Finding, Solution, by_solve, combined_history
from . import budget
from .doubts import note_doubts
from .in_memory import InMemory
from .parts import Entry, Part, Record, Store, record_of, stated


def run_call(request: Request) -> tuple[Solution, list[Run]]:
    """If the back end was automatic, the CPU takes over from a GPU that has too little memory."""
    settings = request.settings
    if settings.backend == "auto" and request.backend.name == "cuda" and _exceeds_its_device(request):
        request.notes.warn(
            "the GPU is too small for this solve, which cannot run in tiles. Continuing on the CPU"
        )
        return _run(request._replace(backend=host_backend()))
    try:
        return _run(request)
    except MemoryError as error:
        if request.backend.name != "cuda" or not type(error).__module__.startswith("cupy"):
            raise
        remedy = (
            "pass a smaller ",
            Keyword("memory", in_python="memory="),
            " to stream the image through in tiles",
        )
        fault = OutOfMemoryError("the GPU ran out of memory", remedy, "memory")
        # A retry would restore the finished items of a batch twice, if they were written in place.
        if settings.backend != "auto" or (settings.out is not None and request.layout.items > 1):
            raise fault from error
    request.notes.warn(*fault.args, ". Continuing on the CPU")
    return _run(request._replace(backend=host_backend()))


def _exceeds_its_device(request: Request) -> bool:
    if request.settings.memory is not None or budget.tile_budget(request) is None:
        return False
    from .tiled import can_run

    return not can_run(request) and budget.needed_in_memory(request) > 0.9 * request.backend.free_memory()


def _store_for(request: Request) -> Store:
    if (limit := budget.tile_budget(request)) is None:
        return InMemory(request, budget.items_together(request))
    from .tiled import InTiles

    return InTiles(request, limit)


def _run(request: Request) -> tuple[Solution, list[Run]]:
    entries: list[Entry] = []
    with request.backend.active(), _store_for(request) as store:
        for items in request.layout.runs(store.together or 1):
            entries += _restore(store, items)
    if (sentinel := min(entry.limit for entry in entries)) < math.inf and request.settings.role != "storing":
        request.notes.warn(
            f"values beyond ±{sentinel:.2g} are too large to be computed beside the rest, so they were taken "
            "as unknown; mark them with ",
            Keyword("missing", in_python="missing="),
            " to fill them in",
        )
    note_doubts([entry.choice for entry in entries], request.notes)
    return _solution(request, store, entries), [entry.run for entry in entries]


def _restore(store: Store, items: range) -> list[Entry]:
    """Only the entries outlive this, so a long stack does not pile up in memory."""
    others: Sequence[int] = items
    if isinstance(store, InMemory) and (stack := store.solve_stack(items)):
        others = (items[0] + np.flatnonzero(~stack.solved)).tolist()
        entries, records = stack.entries, _solved(store, others)
        store.write_stack(items, stack, records)
    else:
        entries, records = [], _solved(store, items)
        store.write(items, records)
    parts = store.request.parts
    solves = (item * parts + part for item in others for part in range(parts))
    return [*entries, *map(Record.entry, records, solves)]


def _stated(store: Store, items: Sequence[int]) -> Iterator[Part]:
    request = store.request
    store.expect(items)
    for item in items:
        luma = None
        for index in range(request.parts):
            parts = [stated(store, item, index, luma if request.is_chroma(index) else None)]
            luma = parts[0].as_luma if index == 0 else luma
            yield parts.pop()  # so that its fields are not held here


def _solved(store: Store, items: Sequence[int]) -> list[Record]:
    """Alone, a part is solved before the next is read, so that only one is in memory."""
    records, parts = list[Record](), _stated(store, items)
    while waiting := list(itertools.islice(parts, None if store.together else 1)):
        records += [record_of(store.request, *pair) for pair in store.solve(waiting)]
        waiting.clear()
    return records


def findings_of(request: Request) -> tuple[Finding, ...]:
    """Those that the call would have, with no solve."""
    with _store_for(request) as store:
        runs = request.layout.runs(store.together or 1)
        found = [Finding(part.choice, part.source.limit) for items in runs for part in _stated(store, items)]
    note_doubts([finding.choice for finding in found], request.notes)
    return tuple(found)


def _rms_bound(entries: list[Entry], size: int) -> float | None:
    """Strong convexity gives ``curvature / 2 |u - u*|² <= gap``."""
    square = 0.0
    for entry in entries:
        gap = entry.run.history[-1].gap
        if gap is None or not entry.curvature:
            return None
        square += 2 * gap / entry.curvature
    return math.sqrt(square / size)


def _solution(request: Request, store: Store, entries: list[Entry]) -> Solution:
    count, runs = request.layout.items * request.parts, [entry.run for entry in entries]
    weights, findings = np.empty(count), [Finding(entries[0].choice, math.inf)] * count
    states: list[State | None] = [None] * count
    for entry in entries:
        weights[entry.solves] = entry.weight
        if isinstance(entry.solves, int):
            findings[entry.solves] = Finding(entry.choice, entry.limit)
        for solve, state in zip(np.ravel(entry.solves), entry.states, strict=False):
            states[solve] = state
    history, choices = combined_history(runs), [finding.choice for finding in findings]
    shape = (*request.layout.batch_shape, *[request.parts] * (request.parts > 1))
    floors = [math.nan if choice.floor is None else choice.floor for choice in choices]
    uniform = not request.chooses_weight and (count == 1 or weights.min() == weights.max())
    return Solution(
        store.result,
        by_solve(weights.tolist(), () if uniform else shape),
        by_solve([choice.sigma for choice in choices], shape),
        history[-1].energy,
        history[-1].gap,
        _rms_bound(entries, math.prod(request.layout.shape)),
        history[-1].iterations,
        all(run.ending == "converged" for run in runs),
        request.backend.name,
        history,
        channels=request.channels,
        psf=request.psf,
        floor=None if all(map(math.isnan, floors)) else by_solve(floors, shape),
        _states=tuple(states),
        _findings=tuple(findings),
    )
