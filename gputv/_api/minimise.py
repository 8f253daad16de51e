"""Minimises one energy in memory, by any method."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backends.arrays import Array, total
from .._backends.base import Backend, Workspace
from .._backends.grid import lengths
from .._backends.stages.data import Fidelity
from .._problems.energy import Energy, Regulariser
from .._problems.models import CTGV, DGTGV, DGTV, Model
from .._saddle.imaging import ImagingIteration
from .._saddle.subspace import SubspaceCorrection
from .._solvers import warm
from .._solvers.assembly import douglas_rachford
from .._solvers.closed_forms import closed_form
from .._solvers.driver import Assessment, Check, Ending, Iteration, Run, Stopping, drive
from .._solvers.judge import Judge
from .._solvers.methods import DRPCG, PDR, ChambollePock, Method, Newton, Subspace
from .._solvers.newton import SemismoothNewton
from .._solvers.pdr import DouglasRachford
from .formulation import cast


class Outcome(NamedTuple):
    image: Array  # a field, less the energy's offset
    run: Run
    weight: float  # for a constrained problem, that of the penalised one with the same minimiser
    state: warm.State | None = None
    slope: Array | None = None


def exact_run(found: Assessment, tol: float) -> Run:
    """Of a closed form, which only rounding keeps from the least energy."""
    ending: Ending = "converged" if found.error <= max(tol, 1e-12) else "precision"
    return Run([Check(0, found.energy, found.gap, found.error)], ending)


def started(energy: Energy, work: Workspace, method: Method, start: warm.State | None = None) -> Iteration:
    if start is not None and not isinstance(method, PDR):
        raise ValueError("start= needs method 'pdr' or 'auto'")
    if isinstance(method, Newton):
        return SemismoothNewton(energy, work, method)
    if energy.regulariser.exponent != 2:
        raise ValueError("Huber with r other than 2 needs method 'newton' or 'auto'")
    if isinstance(method, Subspace):
        return SubspaceCorrection(energy, work, method)
    if not isinstance(method, PDR):
        return ImagingIteration(energy, work, method)
    solver = douglas_rachford(energy, work, method)
    solver.linear.start(solver.schedule.at(0))
    if start is not None:
        warm.restore(solver, start)
    return solver


def _follows_units(method: Method | None) -> bool:
    """Whether its automatic steps are one for the image and its slope, whose units differ by the spacing."""
    if isinstance(method, DRPCG):
        return not (method.primal_step or method.dual_step)
    return isinstance(method, ChambollePock) and not method.step


def minimise(
    energy: Energy,
    backend: Backend,
    method: Method | None,
    stopping: Stopping,
    start: warm.State | None = None,
) -> Outcome:
    """What float32 cannot finish is finished in float64."""
    if _follows_units(method) and (h := min(energy.spacing)) != 1:
        found = minimise(energy.in_unit_spacing(), backend, method, stopping, start)
        return found._replace(weight=found.weight * h, slope=None if found.slope is None else found.slope / h)
    single = energy.dtype == np.float32
    found = _attempt(energy, backend, method, stopping._replace(impatient=single), start)
    done = found.run.history[-1].iterations
    if not single or found.run.ending != "precision" or not 0 < done < stopping.max_iter:
        return found

    def later(check: Check) -> Check:
        return check._replace(iterations=done + check.iterations)

    callback, state, history = stopping.callback, found.state, found.run.history
    rest = Stopping(stopping.tol, stopping.max_iter - done, callback and (lambda c: callback(later(c))))
    del found
    found = _attempt(
        cast(energy, np.dtype(np.float64)), backend, method, rest, None if energy.constrained else state
    )
    return found._replace(run=Run([*history, *map(later, found.run.history)], found.run.ending))


def _attempt(
    energy: Energy,
    backend: Backend,
    method: Method | None,
    stopping: Stopping,
    start: warm.State | None = None,
) -> Outcome:
    weight = energy.regulariser.weight
    if known := closed_form(energy):
        constrained = energy.fits[0].radius is not None and weight > 0
        return Outcome(known[0], exact_run(known[1], stopping.tol), math.inf if constrained else weight)
    work = backend.workspace(energy.grid, energy.dtype)
    method = method or (PDR() if energy.regulariser.exponent == 2 else Newton())
    with np.errstate(all="ignore"):
        iteration = started(energy, work, method, start)
    if isinstance(method, Newton) and method.reduction:
        stopping = stopping._replace(tol=method.reduction)
    run = drive(iteration, stopping)
    judge = (
        iteration.certificate if isinstance(iteration, DouglasRachford) else getattr(iteration, "judge", None)
    )
    if isinstance(judge, Judge) and energy.fits[0].radius is not None:
        weight = judge.energy.regulariser.weight / judge.energy.fits[0].fidelity.l2
    state = warm.capture(iteration) if isinstance(iteration, DouglasRachford) else None
    return Outcome(iteration.image(), run, weight, state, work.fields.get("slope"))


def first_stage(
    model: Model, energy: Energy, backend: Backend, method: Method | None, stopping: Stopping
) -> tuple[Energy, Run | None]:
    """Find the gradient field or the budget that the models of Komander, Lorenz and Vestweber need."""
    (fit, *_), regulariser, grid = energy.fits, energy.regulariser, energy.grid
    if (
        not isinstance(model, DGTV | DGTGV | CTGV)
        or regulariser.weight == 0
        or fit.summary.low == fit.summary.high
    ):
        return energy, None
    stopping = stopping._replace(callback=None)
    if isinstance(model, CTGV):
        if model.budget is not None:
            return energy._replace(regulariser=regulariser._replace(budget=model.budget)), None
        found = minimise(
            energy._replace(regulariser=Regulariser(regulariser.weight)), backend, None, stopping
        )
        budget = model.share * total(lengths(grid.gradient(found.image[0])))
        return energy._replace(regulariser=regulariser._replace(budget=budget or None)), found.run
    if fit.summary.incomplete:
        raise ValueError(
            "models 'dgtv' and 'dgtgv' need the gradient of the whole image; use 'tgv' with missing pixels"
        )
    if isinstance(model, DGTV):
        first = Regulariser(
            1.0, 2, 1.0, budget=model.share * total(lengths(grid.gradient(fit.data[0]))) or None
        )
    else:
        first = Regulariser(1.0, 2, float(model.ratio))
    pinned = Energy((fit._replace(fidelity=Fidelity(math.inf), radius=None),), first, energy.spacing)
    found = minimise(pinned, backend, None if isinstance(method, Newton | Subspace) else method, stopping)
    shift = None if found.slope is None else found.slope.astype(energy.dtype)
    return energy._replace(regulariser=regulariser._replace(shift=shift)), found.run
