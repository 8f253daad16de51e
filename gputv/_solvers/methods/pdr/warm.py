"""Starts Douglas-Rachford from where another solve ended."""

from __future__ import annotations

import math

from ...._backends.arrays import Array
from ...._backends.pointwise import accumulate, assign, copied
from ...._diagnostics.errors import ParameterError
from ...state import State
from ...steps.schedule import Schedule
from .iteration import DouglasRachford


def _head_start(schedule: Schedule, factor: float) -> int:
    """Steps that have grown for a long time would follow a changed problem only slowly.

    A weight changed by that factor leaves a relative error of about twice its squared logarithm. So the
    steps go back to where a cold start has that error.
    """
    error = 2 * math.log(factor) ** 2
    return schedule.expected(error) if error > 1e-4 else 2 * schedule.expected(1e-3)


def restore(solver: DouglasRachford, state: State) -> None:
    """Start from the primal and dual of ``state``, whatever its data, weight and steps were."""
    work, energy, grid = solver.work, solver.energy, solver.work.grid
    if state.grid.field_shape("dual") != grid.field_shape("dual"):
        raise ParameterError(
            "start must be a Solution for an image of the same shape, with the same model and PSF size",
            parameter="start",
        )

    def adopted(array: Array) -> Array:
        # The state may be on another device than this solve.
        return work.backend.adopt(array).astype(work.dtype, copy=False)

    solver.earlier = state.position
    factor = energy.regulariser.weight / state.weight
    solver.position = solver.head_start = min(state.position, _head_start(solver.schedule, factor))
    steps = solver.schedule.at(solver.position)
    x, dual = assign(work["primal"], adopted(state.primal)), work["dual"]
    if state.offset != energy.offset:
        x[0] += state.offset - energy.offset
    # The dual y scales with the weight, and is kept as y - step K x.
    assign(dual, adopted(state.shifted_dual), factor)
    moved = grid.operator(x)
    for part, old, new in zip(grid.dual_blocks, state.steps, (steps.step1, steps.step2), strict=False):
        accumulate(dual[part], assign(moved[part], moved[part], factor * old - new))
    if solver.linear.anchored:
        assign(work["anchor"], x[:1])
    solver.linear.resume([copied(adopted(given), work.dtype) for given in state.data_duals], steps)
