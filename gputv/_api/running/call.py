"""The route of a checked call: each part of each item is stated, solved and written."""

from __future__ import annotations

import math

from ..._backends.selection import host_backend
from ..._diagnostics.errors import OutOfMemoryError
from ..._diagnostics.messages import Keyword
from ..._solvers.driver import Run
from ..checking.request import Request
from ..solution import Solution, by_solve, combined_history
from . import budget
from .doubts import note_doubts
from .in_memory import InMemory
from .parts import Record, Store, record_of, stated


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
    records: list[Record] = []
    with request.backend.active(), _store_for(request) as store:
        for items in request.layout.runs(store.together or 1):
            records += [record.without_pixels() for record in _restore(store, items)]
    if (sentinel := min(record.limit for record in records)) < math.inf:
        request.notes.warn(
            f"values beyond ±{sentinel:.2g} are too large to be computed beside the rest, so they were taken "
            "as unknown; mark them with ",
            Keyword("missing", in_python="missing="),
            " to fill them in",
        )
    note_doubts([record.choice for record in records], request.notes)
    return _solution(request, store, records), [record.run for record in records]


def _restore(store: Store, items: range) -> list[Record]:
    """Alone, a part is solved before the next is read, so that only one is in memory."""
    request, records, waiting = store.request, list[Record](), []
    store.expect(items)
    for item in items:
        luma = None
        for index in range(request.parts):
            waiting.append(stated(store, item, index, luma if request.is_chroma(index) else None))
            luma = waiting[-1].as_luma if index == 0 else luma
            if not store.together or (item, index) == (items[-1], request.parts - 1):
                records += [record_of(request, *pair) for pair in store.solve(waiting)]
                waiting.clear()
    store.write(items, records)
    return records


def _rms_bound(records: list[Record], size: int) -> float | None:
    """Strong convexity gives ``curvature / 2 |u - u*|² <= gap``."""
    square = 0.0
    for record in records:
        gap = record.run.history[-1].gap
        if gap is None or not record.curvature:
            return None
        square += 2 * gap / record.curvature
    return math.sqrt(square / size)


def _solution(request: Request, store: Store, records: list[Record]) -> Solution:
    runs, weights = [record.run for record in records], [record.weight for record in records]
    history = combined_history(runs)
    shape = (*request.layout.batch_shape, *[request.parts] * (request.parts > 1))
    uniform = len(set(weights)) == 1 and not request.chooses_weight
    return Solution(
        store.result,
        by_solve(weights, () if uniform else shape),
        by_solve([record.choice.sigma for record in records], shape),
        history[-1].energy,
        history[-1].gap,
        _rms_bound(records, math.prod(request.layout.shape)),
        history[-1].iterations,
        all(run.ending == "converged" for run in runs),
        request.backend.name,
        history,
        channels=request.channels,
        _states=tuple(record.state for record in records),
        _noises=tuple(record.choice.noises for record in records),
    )
