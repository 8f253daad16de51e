"""Minimises one energy in memory, by any method."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .._backends.arrays import Array
from .._backends.base import Backend, Workspace
from .._problems.energy import Energy
from .._solvers.closed_forms import closed_form
from .certificates.base import Assessment
from .driver import Check, Ending, Run, Stopping, drive
from .methods.base import Method, Solver
from .methods.pdr.together import Member, solve_together
from .signals import is_signal, solve_signal
from .state import State


class Outcome(NamedTuple):
    image: Array  # a field, less the energy's offset
    run: Run
    weight: float  # for a constrained problem, that of the penalised one with the same minimiser
    state: State | None = None
    slope: Array | None = None


def exact_run(found: Assessment, tol: float) -> Run:
    """Of a closed form, which only rounding keeps from the least energy."""
    ending: Ending = "converged" if found.error <= max(tol, 1e-12) else "precision"
    return Run([Check(0, found.energy, found.gap, found.error)], ending)


def started(energy: Energy, work: Workspace, method: Method, start: State | None = None) -> Solver:
    if energy.regulariser.exponent != 2 and not method._takes_any_exponent:
        raise ValueError("Huber with r other than 2 needs method 'newton' or 'auto'")
    with np.errstate(all="ignore"):
        return method._start(energy, work) if start is None else method._resume(energy, work, start)


def minimise(
    energy: Energy,
    backend: Backend,
    method: Method,
    stopping: Stopping,
    start: State | None = None,
) -> Outcome:
    """What float32 cannot finish is finished in float64."""
    if method._needs_unit_spacing and (h := min(energy.spacing)) != 1:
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
        energy.astype(np.dtype(np.float64)), backend, method, rest, None if energy.constrained else state
    )
    return found._replace(run=Run([*history, *map(later, found.run.history)], found.run.ending))


def minimise_each(
    energies: Sequence[Energy], backend: Backend, method: Method, stopping: Stopping, keep_states: bool
) -> list[Outcome]:
    """What `minimise` would find for each, on one grid. Those that it can are solved together."""
    groups: dict[Hashable, dict[int, Member]] = {}
    for index, energy in enumerate(energies):
        direct = _is_direct(energy, method, stopping) or closed_form(energy) is not None
        if not direct and (schedule := method._in_batch(energy)) is not None:
            kind = (energy.dtype, energy.narrow, schedule.first.sweeps, schedule.first.strides)
            groups.setdefault(kind, {})[index] = Member(energy, schedule)
    found: dict[int, Outcome] = {}
    for group in groups.values():
        solve_together(list(group.values()), backend, stopping, keep_states)
        for index, member in group.items():
            if member.ending in ("converged", "max_iter"):
                run = Run(member.history, member.ending)
                found[index] = Outcome(member.image, run, member.energy.regulariser.weight, member.state)
    return [found.get(i) or minimise(energy, backend, method, stopping) for i, energy in enumerate(energies)]


def _is_direct(energy: Energy, method: Method, stopping: Stopping) -> bool:
    """A tolerance of zero asks for a number of iterations."""
    return method._may_be_direct and stopping.tol > 0 and is_signal(energy)


def _attempt(
    energy: Energy,
    backend: Backend,
    method: Method,
    stopping: Stopping,
    start: State | None = None,
) -> Outcome:
    weight = energy.regulariser.weight
    if known := closed_form(energy):
        constrained = energy.fits[0].radius is not None and weight > 0
        return Outcome(known[0], exact_run(known[1], stopping.tol), math.inf if constrained else weight)
    if _is_direct(energy, method, stopping):
        image, found = solve_signal(energy, backend)
        run = exact_run(found, stopping.tol)
        if stopping.callback is not None:
            with contextlib.suppress(StopIteration):
                stopping.callback(run.history[0])
        return Outcome(image, run, weight)
    work = backend.workspace(energy.grid, energy.dtype)
    solver = started(energy, work, method, start)
    run = drive(solver, method._stopping(stopping))
    if energy.fits[0].radius is not None:
        weight = solver.penalised.regulariser.weight / solver.penalised.fits[0].fidelity.l2
    return Outcome(solver.image(), run, weight, solver.state(), work.fields.get("slope"))
