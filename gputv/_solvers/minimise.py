"""Minimises energies in memory, by any method."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._backends.arrays import Array
from .._backends.base import Backend
from .._problems.energy import Energy
from .._problems.values import picked, stacked
from .certificates.base import Assessment
from .closed_forms import ClosedForm, closed_form, may_be_closed
from .driver import Check, Ending, Run, Stopping, drive
from .methods.base import Method, Plan
from .methods.pdr.together import Fields, Together, run_of, solve_together
from .planning import method_for, plan, settling
from .signals import solve_signal
from .starting import started
from .state import State
from .steps.rules import is_strong, sweeps_for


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
    found = _attempt(energy, backend, method, _detecting_stalls(stopping, energy), start)
    done = found.run.history[-1].iterations
    if energy.dtype != np.float32 or found.run.ending != "precision" or not 0 < done < stopping.max_iter:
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
    solver = started(settling(planned) if stopping.settles else planned, work, start)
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
    groups: dict[Hashable, dict[int, Plan]] = {}
    for index, energy in enumerate(energies):
        planned = None if closed_form(energy) else plan(energy, method)
        if planned and _joins(planned, stopping):
            first = planned.schedule.first
            groups.setdefault((energy.dtype, energy.to_float32, first.sweeps, first.omegas), {})[index] = (
                planned
            )
    results: dict[int, Result] = {}
    for group in groups.values():
        plans = list(group.values())
        shared = plans[0]._replace(
            energy=stacked([p.energy for p in plans]), schedule=stacked([p.schedule for p in plans])
        )
        data = backend.xp.stack([p.energy.direct.data for p in plans])
        fields = Fields(data, backend.xp.empty_like(data), np.arange(len(plans)))
        found = solve_together(
            shared, fields, backend, _detecting_stalls(stopping, shared.energy), keep_states
        )
        for place, (index, history) in enumerate(zip(group, found.histories(), strict=True)):
            if found.finished[place]:
                weight, state = (
                    energies[index].regulariser.weight,
                    found.states[place] if keep_states else None,
                )
                results[index] = Result(fields.images[place], run_of(history, stopping), weight, state)

    def result(index: int, energy: Energy) -> Result:
        if index not in results:
            return minimise(energy, backend, method, stopping)
        if stopping.callback and (stop := _first_refused(results[index].run.history, stopping.callback)):
            return minimise(energy, backend, method, stopping._replace(callback=_stopping_at(stop)))
        return results[index]

    return [result(index, energy) for index, energy in enumerate(energies)]


def minimise_stack(
    energy: Energy,
    data: Array,
    images: Array,
    wanted: np.ndarray,
    backend: Backend,
    method: Method,
    stopping: Stopping,
    keep_states: bool,
) -> Iterator[tuple[np.ndarray, Together]]:
    """The same for the ``wanted`` items of a stacked energy, into ``images``.

    It yields each group that was solved together. Items that need more than that are left out.
    """
    with np.errstate(all="ignore"):
        wanted = wanted & ~may_be_closed(energy) & ~is_strong(energy)
        sweeps = np.broadcast_to(sweeps_for(energy), wanted.shape)
    for count in np.unique(sweeps[wanted]):
        items = np.flatnonzero(wanted & (sweeps == count))
        if _joins(planned := plan(picked(energy, items), method), stopping):
            how = backend, _detecting_stalls(stopping, energy), keep_states
            yield items, solve_together(planned, Fields(data, images, items), *how)


def _joins(planned: Plan, stopping: Stopping) -> bool:
    return planned.joins_batch and not (planned.solves_directly and stopping.tol)


def _detecting_stalls(stopping: Stopping, energy: Energy) -> Stopping:
    return stopping._replace(detects_stalls=energy.dtype == np.float32)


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
