"""Minimises energies in memory, by any method."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .._backends.arrays import Array
from .._backends.base import Backend
from .._problems.energy import Energy
from .certificates.base import Assessment
from .closed_forms import ClosedForm, closed_form
from .driver import Check, Ending, Run, Stopping, drive
from .methods.base import Method
from .methods.pdr.together import Member, solve_together
from .planning import method_for, plan
from .signals import solve_signal
from .starting import started
from .state import State


class Result(NamedTuple):
    image: Array  # a field, less the energy's offset
    run: Run
    weight: float  # for a constrained problem, that of the penalised one with the same minimiser
    state: State | None = None
    primal_w: Array | None = None


def exact_run(found: Assessment, tol: float) -> Run:
    """Of a closed form, which only rounding keeps from the least energy."""
    ending: Ending = "converged" if found.error <= max(tol, 1e-12) else "precision"
    return Run([Check(0, found.energy, found.gap, found.error)], ending)


def minimise(
    energy: Energy, backend: Backend, method: Method, stopping: Stopping, start: State | None = None
) -> Result:
    """What float32 cannot finish is finished in float64."""
    if (h := min(energy.spacing)) != 1 and method_for(energy, method)._needs_unit_spacing:
        found = minimise(energy.in_unit_spacing(), backend, method, stopping, start)
        w = None if found.primal_w is None else found.primal_w / h
        return found._replace(weight=found.weight * h, primal_w=w)
    single = energy.dtype == np.float32
    found = _attempt(energy, backend, method, stopping._replace(detects_stalls=single), start)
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


def _exactly(known: ClosedForm, energy: Energy, tol: float) -> Result:
    weight = energy.regulariser.weight
    weight = math.inf if energy.constraint and weight > 0 else weight
    return Result(known.image(energy), exact_run(known.assessment, tol), weight)


def _attempt(
    energy: Energy, backend: Backend, method: Method, stopping: Stopping, start: State | None = None
) -> Result:
    if known := closed_form(energy):
        return _exactly(known, energy, stopping.tol)
    planned, weight = plan(energy, method), energy.regulariser.weight
    if planned.solves_directly and stopping.tol:  # a tolerance of zero asks for a number of iterations
        image, found = solve_signal(planned, backend)
        run = exact_run(found, stopping.tol)
        if stopping.callback is not None:
            with contextlib.suppress(StopIteration):
                stopping.callback(run.history[0])
        return Result(image, run, weight)
    work = backend.workspace(energy.grid, energy.dtype)
    solver = started(planned, work, start)
    run = drive(solver, planned.method._stopping(stopping))
    if constraint := solver.penalised.constraint:
        weight = solver.penalised.regulariser.weight / constraint.loss.l2
    return Result(solver.image(), run, weight, solver.state(), work.fields.get("primal_w"))


def minimise_each(
    energies: Sequence[Energy], backend: Backend, method: Method, stopping: Stopping, keep_states: bool
) -> list[Result]:
    """What `minimise` would find for each, on one grid. Those that it can are solved together.

    A callback still sees the checks of one solve after another, once all have been made.
    """
    groups: dict[Hashable, dict[int, Member]] = {}
    for index, energy in enumerate(energies):
        planned = None if closed_form(energy) else plan(energy, method)
        if planned and planned.joins_batch and not (planned.solves_directly and stopping.tol):
            first = planned.schedule.first
            kind = (energy.dtype, energy.to_float32, first.sweeps, first.omegas)
            groups.setdefault(kind, {})[index] = Member(planned)
    members: dict[int, Member] = {}
    for group in groups.values():
        solve_together(list(group.values()), backend, stopping, keep_states)
        members |= {index: m for index, m in group.items() if m.ending in ("converged", "max_iter")}

    def result(index: int, energy: Energy) -> Result:
        if (member := members.get(index)) is None:
            return minimise(energy, backend, method, stopping)
        if stopping.callback and (stop := _first_refused(member.history, stopping.callback)):
            return minimise(energy, backend, method, stopping._replace(callback=_stopping_at(stop)))
        assert member.ending is not None
        return Result(
            member.image, Run(member.history, member.ending), energy.regulariser.weight, member.state
        )

    return [result(index, energy) for index, energy in enumerate(energies)]


def _first_refused(history: list[Check], callback: Callable[[Check], object]) -> Check | None:
    for check in history:
        try:
            callback(check)
        except StopIteration:
            return check
    return None


def _stopping_at(last: Check) -> Callable[[Check], None]:
    def callback(check: Check) -> None:
        if check.iterations >= last.iterations:
            raise StopIteration

    return callback
