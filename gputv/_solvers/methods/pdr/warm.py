"""Starts Douglas-Rachford from where another solve ended."""

from __future__ import annotations

from ...._backends.arrays import Array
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
        return work.backend.adopt(array).astype(work.dtype)

    solver.earlier = state.position
    # Steps that have grown for a long time would follow changed data only slowly.
    solver.position = solver.head_start = min(state.position, 2 * solver.schedule.expected(1e-3))
    steps, factor = solver.schedule.at(solver.position), energy.regulariser.weight / state.weight
    x = adopted(state.primal)
    x[0] += state.offset - energy.offset
    moved = grid.operator(x)
    y = factor * (adopted(state.shifted_dual) + grid.stepped(moved, *state.steps))
    work["primal"][...], work["dual"][...] = x, y - grid.stepped(moved, steps.step1, steps.step2)
    solver.linear.resume([adopted(dual) for dual in state.data_duals], steps)
    if solver.linear.anchored:
        work["anchor"][...] = x[:1] if energy.blurred else x[:1] - grid.divergence(y) / steps.pointwise
