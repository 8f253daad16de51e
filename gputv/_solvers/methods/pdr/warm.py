"""Starts Douglas-Rachford from where another solve ended."""

from __future__ import annotations

from collections.abc import Sequence

from ...._backends.arrays import Array, to_host
from ...state import State
from .iteration import DouglasRachford


def restore(solver: DouglasRachford, state: State) -> None:
    """Start from the primal and dual of ``state``, whatever its data, weight and steps were."""
    work, energy, grid = solver.work, solver.energy, solver.work.grid
    if (state.grid.shape, state.grid.channels, state.grid.order) != (grid.shape, grid.channels, grid.order):
        raise ValueError(
            "start must be a Solution for an image of the same shape, with the same model and PSF size"
        )

    def adopted(array: Array) -> Array:
        # The state may be on another device than this solve.
        return work.backend.adopt(array if work.backend.name == "cuda" else to_host(array)).astype(work.dtype)

    # Steps that have grown for a long time would follow changed data only slowly.
    solver.position = solver.head_start = min(state.position, 2 * solver.schedule.expected(1e-3))
    factor, x = energy.regulariser.weight / state.weight, adopted(state.primal)
    x[0] += state.offset - energy.offset
    work["primal"][...] = x
    work["dual"][...] = factor * (adopted(state.shifted_dual) + grid.stepped(grid.operator(x), *state.steps))
    take_up(solver, [adopted(dual) for dual in state.data_duals])


def take_up(solver: DouglasRachford, data_duals: Sequence[Array] = ()) -> None:
    """Start from the ``x`` and ``y`` that are in the fields ``primal`` and ``dual``."""
    work, grid, steps = solver.work, solver.work.grid, solver.schedule.at(solver.position)
    x, y = work["primal"], work["dual"]
    if solver.linear.anchored:
        blurred = solver.energy.blurred
        work["anchor"][...] = x[:1] if blurred else x[:1] - grid.divergence(y) / steps.pointwise
    y -= grid.stepped(grid.operator(x), steps.step1, steps.step2)
    solver.linear.resume(data_duals, steps)


def reached(solver: DouglasRachford) -> tuple[Array, Array]:
    """The ``x`` and ``y`` that the solver has reached."""
    work, grid, steps = solver.work, solver.work.grid, solver.schedule.at(solver.position)
    x = work["primal"]
    return x, work["dual"] + grid.stepped(grid.operator(x), steps.step1, steps.step2)
