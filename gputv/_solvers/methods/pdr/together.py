"""Douglas-Rachford on many small images at once, each with the steps and the checks that it would have alone.

One solver serves them all, with an array wherever their numbers differ. Their data terms are quadratic.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._backends.arrays import Array
from ...._backends.base import Backend, Batch
from ...._problems.energy import Energy
from ...._problems.values import picked
from ...certificates.local import LocalCertificate
from ...driver import Check, Pace, Run, Stopping, is_at_floor, next_check
from ...state import State
from ...steps.schedule import Schedule, Schedules
from ..base import Plan
from .iteration import DouglasRachford, first_check


class Fields(NamedTuple):
    """Stacks that hold those of a plan's items, perhaps among others."""

    data: Array
    images: Array  # which are to be written
    places: np.ndarray  # of each item in them


class Checks(NamedTuple):
    """One check of each of some items."""

    items: np.ndarray
    found: Check  # with arrays for its numbers


class Together(NamedTuple):
    """What the solves of a stack found. An item that is not ``finished`` must be solved alone."""

    finished: np.ndarray
    rounds: list[Checks]
    states: list[State | None]  # if they were asked for

    def histories(self) -> list[list[Check]]:
        histories: list[list[Check]] = [[] for _ in self.finished]
        for items, found in self.rounds:
            for item, *numbers in zip(
                items.tolist(), *[np.asarray(n).tolist() for n in found[:4]], strict=True
            ):
                histories[item].append(Check(*numbers))
        return histories

    def run(self, counted: np.ndarray, stopping: Stopping) -> Run:
        """Of the finished items that are ``counted``: the sums of their latest checks, once each has one."""
        rounds = [
            (items[counted[items]], np.array(found[:4])[:, counted[items]]) for items, found in self.rounds
        ]
        counts = np.unique(np.concatenate([numbers[0] for _, numbers in rounds]))
        history, latest = [], np.zeros((4, len(counted)))
        for count in counts[counts >= rounds[0][1][0].max()].tolist():
            for items, numbers in rounds:
                latest[:, items[numbers[0] <= count]] = numbers[:, numbers[0] <= count]
            energy, gap = latest[1:3].sum(axis=1).tolist()
            history.append(Check(int(count), energy, gap, float(latest[3].max())))
        return run_of(history, stopping)


def run_of(history: list[Check], stopping: Stopping) -> Run:
    """Of what was finished."""
    return Run(history, "converged" if 0 < stopping.tol >= history[-1].error else "max_iter")


class _Pace(Pace):
    def __init__(self, plan: Plan, backend: Backend) -> None:
        self._schedule, energy = plan.schedule, picked(plan.energy, 0)
        self.check_cost = plan.certificate(energy, backend.workspace(energy.grid, energy.dtype)).cost

    def expected(self, tol: float) -> int:
        return first_check(self._schedule.expected(tol), self.check_cost)


def _solver(plan: Plan, energy: Energy, schedule: Schedule, work: Batch) -> DouglasRachford:
    work.allocate(primal="primal", dual="dual")
    return DouglasRachford(
        energy, work, schedule, plan.linear_step(energy, work), plan.certificate(energy, work)
    )


def _checked(solver: DouglasRachford, done: np.ndarray, due: np.ndarray) -> tuple[Check, np.ndarray]:
    """Those with more iterations to go are first, and begin earlier. Also returns the floor of each error."""
    work, certificate = solver.work, solver.certificate
    assert isinstance(work, Batch)
    assert isinstance(certificate, LocalCertificate)
    for left in range(due[0] - done[0], 0, -1):
        work.active, solver.position = int(np.count_nonzero(due - done >= left)), due - left
        solver.iterate(assessed=left == 1)
    energy, gap, allowance, _ = certificate.measure()
    gap = np.minimum(np.maximum(gap, 0) + allowance, energy + allowance)
    checks = Check(due, energy, gap, gap / energy)  # type: ignore[arg-type]  # An array in every field.
    return checks, (allowance + solver.energy.rounding_floor) / energy


@np.errstate(all="ignore")
def solve_together(
    plan: Plan, fields: Fields, backend: Backend, stopping: Stopping, keep_states: bool
) -> Together:
    """For a stacked plan. Its items are checked in rounds, all at once."""
    count, pace, watched = len(fields.places), _Pace(plan, backend), stopping.callback is not None
    found = Together(np.zeros(count, bool), [], [None for _ in range(count * keep_states)])
    due = np.broadcast_to(next_check(pace, stopping, [], watched), count)
    items, done, history = np.argsort(-due, kind="stable"), np.zeros(count, int), list[Check]()
    work, due = backend.batch(plan.energy.grid, plan.energy.dtype, count), due[items]
    work["data"] = fields.data[fields.places[items]]
    while items.size:
        solver = _solver(plan, picked(plan.energy, items), Schedules(*picked(plan.schedule, items)), work)
        if not history:
            solver.start()
        check, floor = _checked(solver, done, due)
        finished, going = _endings([*history, check], floor, stopping)
        found.rounds.append(Checks(items, check))
        fields.images[fields.places[items]], found.finished[items] = work["image"], finished
        if keep_states:
            _keep_states(solver, due, np.flatnonzero(finished), items, found.states)
        history = [picked(each, going) for each in [*history, check]]
        done, due = due[going], np.broadcast_to(next_check(pace, stopping, history, watched), going.size)
        order = np.argsort(done - due, kind="stable")
        items, done, due = items[going][order], done[order], due[order]
        history = [picked(each, order) for each in history]
        work.fields.pop("image", None)  # the next check writes it anew
        work.keep(going[order].tolist())
    return found


def _endings(history: list[Check], floor: np.ndarray, stopping: Stopping) -> tuple[np.ndarray, np.ndarray]:
    """Whether each has finished, and those that go on. Any others have diverged, or need more precision."""
    last, has_tol = history[-1], stopping.tol > 0
    converged = has_tol & (last.error <= stopping.tol)
    odd = ~np.isfinite(last.error) | ~converged & has_tol & is_at_floor(floor, stopping, history)
    finished = ~odd & (converged | (last.iterations >= stopping.max_iter))
    return finished, np.flatnonzero(~(finished | odd))


def _keep_states(
    solver: DouglasRachford,
    done: np.ndarray,
    ended: np.ndarray,
    items: np.ndarray,
    states: list[State | None],
) -> None:
    energy, work, steps = solver.energy, solver.work, solver.schedule.at(done)  # type: ignore[arg-type]
    numbers = np.broadcast_arrays(
        items, steps.step1, steps.step2, energy.regulariser.weight, energy.offset, done
    )
    each = zip(work["primal"][ended], work["dual"][ended], *[n[ended].tolist() for n in numbers], strict=True)
    for primal, dual, item, step1, step2, weight, offset, position in each:
        states[item] = State(energy.grid, primal, dual, (step1, step2), [], weight, offset, position)


def estimates(plan: Plan, data: Array, count: int, backend: Backend) -> Array:
    """The images after ``count`` iterations, for each of the fields in ``data`` in place of the energy's."""
    work = backend.batch(plan.energy.grid, plan.energy.dtype, len(data))
    work["data"] = data
    solver = _solver(plan, plan.energy, plan.schedule, work)
    solver.start()
    solver.estimate(count)
    return work["image"]
