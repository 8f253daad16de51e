"""`solve`: checks a call, runs each of its solves in memory or in tiles, and gathers the result."""

from __future__ import annotations

import contextlib
import inspect
import math
import os
import warnings
from collections.abc import Callable
from typing import Any

from .._backends.arrays import Array, on_device
from .._backends.selection import BACKENDS, host_backend
from .._problems.validation import choice, number, whole
from .._saddle.own import OwnIteration
from .._saddle.problem import SaddleProblem
from .._solvers.driver import Check, Run, Stopping, drive
from .._solvers.methods import PDR, Method, as_method
from . import budget, output
from .devices import choose_backend
from .in_memory import InMemory
from .item import Item, Runner
from .job import Job
from .problem import Problem
from .request import Request, check
from .solution import ConvergenceWarning, Record, Solution, by_solve, combined_history, rms_bound, shortfall
from .source import widest_reading_dtype


def solve(
    problem: Problem | SaddleProblem,
    *,
    backend: str = "auto",
    method: str | Method = "auto",
    tol: float = 1e-3,
    max_iter: int = 20_000,
    dtype: Any = None,
    out: Array | None = None,
    memory: int | str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Check], object] | None = None,
    start: Solution | None = None,
    full_output: bool = False,
) -> Any:
    """Minimise the problem's energy. Returns the image, or with ``full_output`` a `Solution`.

    Parameters
    ----------
    backend
        ``"auto"``, ``"cuda"``, ``"native"`` or ``"numpy"``. A named one that cannot run is an error.
    method
        ``"auto"``, ``"pdr"``, ``"chambolle-pock"``, ``"newton"``, ``"dr-pcg"``, ``"subspace"``, or a value
        such as `PDR`.
    tol, max_iter
        Stop when ``gap <= tol * energy``, or else warn. ``tol=0`` runs exactly ``max_iter`` iterations.
    dtype, out
        The result's dtype, which is the input's by default, or an array to fill. Integers are rounded
        and saturated, but never rescaled.
    memory, checkpoint
        A budget such as ``"2GB"``, past which tiles are used, and a folder for their state. A run that was
        killed resumes from that folder.
    callback
        Called with each `Check`. Raising StopIteration ends that solve.
    start
        An earlier `Solution` for an image of the same shape, to start from.
    """
    stopping = Stopping(number("tol", tol), whole("max_iter", max_iter), callback)
    chosen = as_method(method)
    choice("backend", backend, BACKENDS)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one argument, not {callback!r}")
    if start is not None and not isinstance(start, Solution):
        raise TypeError("start must be a Solution, from a call with full_output=True")
    if isinstance(problem, SaddleProblem):
        if any(value is not None for value in (dtype, out, memory, checkpoint, start)):
            raise ValueError("dtype, out, memory, checkpoint and start do not apply to a SaddleProblem")
        solution, runs = _solve_own(problem, chosen or PDR(), stopping)
    elif isinstance(problem, Problem):
        request = check(problem)
        size = math.prod(request.layout.shape) // request.layout.items
        device = request.image.device.id if on_device(request.image) else None
        selected = choose_backend(backend, size, device, request.observations[0].psf is not None)
        dtypes = output.result_dtype(request, dtype, out), widest_reading_dtype(request)
        job = Job(request, selected, chosen, stopping, *dtypes, start, full_output)
        solution, runs = _solve_with_fallback(job, backend == "auto", out, budget.parse(memory), checkpoint)
    else:
        raise TypeError(f"solve takes a gputv.Problem or a gputv.SaddleProblem, not {type(problem).__name__}")
    if message := shortfall(runs, stopping):
        warnings.warn(message, ConvergenceWarning, stacklevel=_caller_level())
    return solution if full_output else solution.image


def _caller_level() -> int:
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gputv."):
        frame, level = frame.f_back, level + 1
    return level


def _solve_own(problem: SaddleProblem, method: Method, stopping: Stopping) -> tuple[Solution, list[Run]]:
    iteration = OwnIteration(problem, method)
    run = drive(iteration, stopping)
    last, name = run.history[-1], "cuda" if on_device(problem.x) else "numpy"
    figures = (last.energy, last.gap, None, last.iterations, run.ending == "converged", name, run.history)
    return Solution(iteration.x, None, None, *figures, dual=iteration.y), [run]


def _solve_with_fallback(
    job: Job, automatic: bool, out: Array | None, *tiling: Any
) -> tuple[Solution, list[Run]]:
    try:
        return _solve(job, out, *tiling)
    except MemoryError as error:
        if job.backend.name != "cuda" or not type(error).__module__.startswith("cupy"):
            raise
        message = "the GPU ran out of memory; pass a smaller memory= to stream the image through in tiles"
        # A retry would restore the finished items of a batch twice, if they were written in place.
        if not automatic or (out is not None and job.request.layout.items > 1):
            raise MemoryError(message) from error
    warnings.warn(f"{message}. Continuing on the CPU", stacklevel=_caller_level())
    return _solve(job._replace(backend=host_backend()), out, *tiling)


def _solve(job: Job, out: Array | None, memory: int | None, checkpoint: Any) -> tuple[Solution, list[Run]]:
    request, records, sentinel = job.request, [], math.inf
    with job.backend.active(), contextlib.ExitStack() as stack:
        runner: Runner
        if (limit := budget.tile_budget(job, out, memory)) is None:
            runner = InMemory(job, out)
        else:
            from .tiled import InTiles

            runner = stack.enter_context(InTiles(job, out, limit, checkpoint))
        for index in range(request.layout.items):
            item = Item(job, index)
            records += runner.restore(item)
            sentinel = min(sentinel, item.least_sentinel)
    if sentinel < math.inf:
        warnings.warn(
            f"values beyond ±{sentinel:.2g} are too large to be computed beside the rest, so they were taken "
            "as unknown; mark them with missing= to fill them in",
            stacklevel=_caller_level(),
        )
    return _solution(job, runner.result, records), [record.run for record in records]


def _shape_by_solve(request: Request) -> tuple[int, ...]:
    return (
        *[request.layout.items] * (request.layout.batch is not None),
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
        _states=tuple(record.state for record in records),
        _noises=tuple(record.noises for record in records),
    )
