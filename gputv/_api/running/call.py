"""Runs every solve of a call, and gathers them into a `Solution`."""

import contextlib
import math
from typing import Any

from ..._backends.arrays import Array
from ..._backends.selection import host_backend
from ..._problems.messages import Keyword, Message
from ..._solvers.driver import Run
from ..checking.request import Request
from ..solution import Record, Solution, by_solve, combined_history, rms_bound
from . import budget
from .doubts import note_doubts
from .in_memory import InMemory
from .item import Item, Runner
from .job import Job


def run_call(job: Job, automatic: bool, out: Array | None, *tiling: Any) -> tuple[Solution, list[Run]]:
    """If the back end was ``automatic``, the CPU takes over from a GPU that runs out of memory."""
    try:
        return _solve(job, out, *tiling)
    except MemoryError as error:
        if job.backend.name != "cuda" or not type(error).__module__.startswith("cupy"):
            raise
        message = Message(
            "the GPU ran out of memory; pass a smaller ",
            Keyword("memory", in_python="memory="),
            " to stream the image through in tiles",
        )
        # A retry would restore the finished items of a batch twice, if they were written in place.
        if not automatic or (out is not None and job.request.layout.items > 1):
            raise MemoryError(message) from error
    job.request.notes.warn(message, ". Continuing on the CPU")
    return _solve(job._replace(backend=host_backend()), out, *tiling)


def _solve(job: Job, out: Array | None, memory: int | None, checkpoint: Any) -> tuple[Solution, list[Run]]:
    request, records, sentinel = job.request, [], math.inf
    with job.backend.active(), contextlib.ExitStack() as stack:
        runner: Runner
        if (limit := budget.tile_budget(job, out, memory, checkpoint)) is None:
            runner = InMemory(job, out)
        else:
            from .tiled import InTiles, as_checkpointed

            job = as_checkpointed(job, checkpoint)
            runner = stack.enter_context(InTiles(job, out, limit, checkpoint))
        count = budget.items_together(job, memory) if limit is None else 0
        for run in request.layout.runs(count or 1):
            items = [Item(job, index) for index in run]
            if count and isinstance(runner, InMemory):
                records += runner.restore_together(items)
            else:
                records += runner.restore(items[0])
            sentinel = min(sentinel, *[item.least_sentinel for item in items])
    if sentinel < math.inf:
        request.notes.warn(
            f"values beyond ±{sentinel:.2g} are too large to be computed beside the rest, so they were taken "
            "as unknown; mark them with ",
            Keyword("missing", in_python="missing="),
            " to fill them in",
        )
    note_doubts(records, request.notes)
    return _solution(job, runner.result, records), [record.run for record in records]


def _shape_by_solve(request: Request) -> tuple[int, ...]:
    return (
        *request.layout.batch_shape,
        *[request.parts] * (request.parts > 1),
    )


def _solution(job: Job, image: Array, records: list[Record]) -> Solution:
    request, runs = job.request, [record.run for record in records]
    history, shape = combined_history(runs), _shape_by_solve(request)
    weights = [record.weight for record in records]
    uniform = len(set(weights)) == 1 and (request.weights is not None or request.keep_known)
    return Solution(
        image,
        by_solve(weights, () if uniform else shape),
        by_solve([record.sigma for record in records], shape),
        history[-1].energy,
        history[-1].gap,
        rms_bound(records, math.prod(request.layout.shape)),
        history[-1].iterations,
        all(run.ending == "converged" for run in runs),
        job.backend.name,
        history,
        channels=request.channels,
        _states=tuple(record.state for record in records),
        _noises=tuple(record.noises for record in records),
    )
