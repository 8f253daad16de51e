"""Douglas-Rachford on many small images at once, each with the steps and the checks that it would have alone.

One solver serves them all, with an array wherever their numbers differ. Their data terms are quadratic.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...._backends.arrays import Array
from ...._backends.base import Backend, Batch
from ...._problems.values import Value, field_names
from ...certificates.base import certified
from ...certificates.local import LocalCertificate
from ...driver import Check, Ending, Pace, Stopping, ending_of, next_check
from ...state import State
from ...steps.schedule import Schedules
from ..base import Plan
from .iteration import DouglasRachford, first_check


class Member(Pace):
    """One image of a batch. It has no ``ending`` if it diverged."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.energy, self.schedule = plan, plan.energy, plan.schedule
        self.history: list[Check] = []
        self.done = self.due = 0  # iterations
        self.ending: Ending | None = None
        self.image: Array = None
        self.state: State | None = None

    def expected(self, tol: float) -> int:
        return first_check(self.schedule.expected(tol), self.check_cost)

    def checked(self, stopping: Stopping, energy: float, gap: float, allowance: float) -> bool:
        """Whether it has finished."""
        found, self.done = certified(energy, gap, allowance), self.due
        if found.error > stopping.tol:
            found = found.with_rounding(self.energy.rounding_energy)
        self.history.append(Check(self.done, found.energy, found.gap, found.error))
        self.ending = None if math.isnan(energy) else ending_of(found, stopping, self.history)
        return self.ending is not None or math.isnan(energy)


def _stacked(values: Sequence[Any]) -> Any:
    """Like each of the values, with an array in place of a number that differs. Of fields, the first."""
    first = values[0]
    if len(set(map(id, values))) == 1:
        return first
    if isinstance(first, Value):
        names = field_names(type(first))
        return first.replace(**{name: _stacked([getattr(v, name) for v in values]) for name in names})
    if isinstance(first, tuple):
        parts = [_stacked(part) for part in zip(*values, strict=True)]
        return type(first)(*parts) if hasattr(first, "_fields") else tuple(parts)
    return np.array(values) if isinstance(first, float) and values.count(first) < len(values) else first


def _solver(members: Sequence[Member], work: Batch) -> tuple[DouglasRachford, LocalCertificate]:
    energy = _stacked([member.energy for member in members])
    schedule = Schedules(*_stacked([member.schedule for member in members]))
    work.allocate(primal="primal", dual="dual")
    plan = members[0].plan
    certificate = plan.certificate(energy, work)
    assert isinstance(certificate, LocalCertificate)
    return DouglasRachford(energy, work, schedule, plan.linear_step(energy, work), certificate), certificate


def solve_together(members: list[Member], backend: Backend, stopping: Stopping, keep_states: bool) -> None:
    """In rounds. Those with more iterations to their next check begin earlier, so all are checked at once."""
    first = members[0].energy
    cost = members[0].plan.certificate(first, backend.workspace(first.grid, first.dtype)).cost
    for member in members:
        member.check_cost = cost
    members = [members[index] for index in _by_urgency(members, range(len(members)), stopping)]
    work = backend.batch(first.grid, first.dtype, len(members))
    work["data"] = backend.xp.stack([member.energy.direct.data for member in members])
    while members:
        solver, certificate = _solver(members, work)
        if not members[0].done:
            solver.start()
        due, done = np.array([(member.due, member.done) for member in members]).T
        with np.errstate(all="ignore"):
            for left in range(due[0] - done[0], 0, -1):
                work.active, solver.position = int((due - done >= left).sum()), due - left
                solver.iterate(assessed=left == 1)
            figures = np.transpose(certificate.measure()[:3]).tolist()
        images, going = work["image"], []
        states = (work["primal"], work["dual"]) if keep_states else None
        for index, member in enumerate(members):
            if not member.checked(stopping, *figures[index]):
                going.append(index)
                continue
            member.image = images[index]
            if states is not None:
                member.state = _state(member, states[0][index].copy(), states[1][index].copy())
        order = _by_urgency(members, going, stopping)
        members = [members[index] for index in order]
        work.keep(order)


def _by_urgency(members: list[Member], indices: Sequence[int], stopping: Stopping) -> list[int]:
    """Sets their next checks, and puts the farthest first."""
    watched = stopping.callback is not None
    for index in indices:
        member = members[index]
        member.due = max(next_check(member, stopping, member.history, watched), member.done + 1)
    return sorted(indices, key=lambda index: members[index].done - members[index].due)


def _state(member: Member, primal: Array, dual: Array) -> State:
    energy, steps = member.energy, member.schedule.at(member.done)
    weight = energy.regulariser.weight
    return State(
        energy.grid, primal, dual, (steps.step1, steps.step2), [], weight, energy.offset, member.done
    )


def estimates(plan: Plan, data: Array, count: int, backend: Backend) -> Array:
    """The images after ``count`` iterations, for each of the fields in ``data`` in place of the energy's."""
    work = backend.batch(plan.energy.grid, plan.energy.dtype, len(data))
    work["data"] = data
    solver = _solver([Member(plan)], work)[0]
    solver.schedule = plan.schedule
    solver.start()
    solver.estimate(count)
    return work["image"]
