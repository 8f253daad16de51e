"""`solve`: checks a call, runs it, and warns if it fell short."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._backends.arrays import Array, on_device
from .._backends.selection import BACKENDS
from .._problems.messages import Notes
from .._problems.sizes import parse_size
from .._problems.validation import choice, number, whole
from .._solvers.driver import Check, Run, Stopping, drive
from .._solvers.methods import as_method
from .._solvers.methods.base import Method
from .._solvers.saddle.own import OwnIteration
from .._solvers.saddle.problem import SaddleProblem
from .._tiles.checkpoint import is_unguessed
from .checking.arguments import check
from .checking.result import result_dtype
from .problem import Problem
from .running.call import run_call
from .running.devices import choose_backend
from .running.job import Job
from .running.source import widest_reading_dtype
from .scene import scene_of
from .solution import ConvergenceWarning, Solution, shortfall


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
    notes = Notes()
    if isinstance(problem, SaddleProblem):
        if any(value is not None for value in (dtype, out, memory, checkpoint, start)):
            raise ValueError("dtype, out, memory, checkpoint and start do not apply to a SaddleProblem")
        solution, runs = _solve_own(problem, chosen, stopping)
    elif isinstance(problem, Problem):
        guesses = not is_unguessed(checkpoint)
        scene = scene_of(problem, out, notes) if guesses else None
        if scene is not None:
            dtype = result_dtype(check(replace(problem, weight=None, sigma=None), guesses=False), dtype, out)
        target = out if scene is None or out is None else scene.share(out)
        request = check(problem if scene is None else scene.problem, notes, guesses)
        size = math.prod(request.layout.shape) // request.layout.items
        device = request.image.device.id if on_device(request.image) else None
        selected = choose_backend(backend, size, device, request.observations[0].blurred)
        dtypes = result_dtype(request, dtype, target), widest_reading_dtype(request)
        job = Job(request, selected, chosen, stopping, *dtypes, start, full_output)
        budget = None if memory is None else parse_size("memory", memory)
        solution, runs = run_call(job, backend == "auto", target, budget, checkpoint)
        if scene is not None:
            solution = scene.solution(solution, out)
    else:
        raise TypeError(f"solve takes a gputv.Problem or a gputv.SaddleProblem, not {type(problem).__name__}")
    if message := shortfall(runs, stopping):
        notes.warn(message, category=ConvergenceWarning)
    return replace(solution, notes=notes()) if full_output else solution.image


def _solve_own(problem: SaddleProblem, method: Method, stopping: Stopping) -> tuple[Solution, list[Run]]:
    iteration = OwnIteration(problem, method._points)
    run = drive(iteration, stopping)
    last, name = run.history[-1], "cuda" if on_device(problem.x) else "numpy"
    figures = (last.energy, last.gap, None, last.iterations, run.ending == "converged", name, run.history)
    return Solution(iteration.x, None, None, *figures, dual=iteration.y), [run]
