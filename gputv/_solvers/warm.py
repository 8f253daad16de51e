"""What one solve can hand to the next."""

from __future__ import annotations

from typing import NamedTuple

from .._backends.arrays import Array, to_host
from .._backends.grid import Grid
from .pdr import DouglasRachford
from .spectral import Spectral


class State(NamedTuple):
    grid: Grid
    primal: Array
    shifted_dual: Array  # y - step K x, as Douglas-Rachford keeps it
    steps: tuple[float, float]
    data_duals: list[Array]
    weight: float
    offset: float
    position: int


def capture(solver: DouglasRachford) -> State:
    work, steps, energy = solver.work, solver.schedule.at(solver.position), solver.energy
    duals = solver.linear.duals if isinstance(solver.linear, Spectral) else []
    return State(
        work.grid,
        work["primal"],
        work["dual"],
        (steps.step1, steps.step2),
        duals,
        energy.regulariser.weight,
        energy.offset,
        solver.position,
    )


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
    steps, factor = solver.schedule.at(solver.position), energy.regulariser.weight / state.weight
    x = adopted(state.primal)
    x[0] += state.offset - energy.offset
    moved = grid.operator(x)
    y = factor * (adopted(state.shifted_dual) + grid.stepped(moved, *state.steps))
    work["primal"][...], work["dual"][...] = x, y - grid.stepped(moved, steps.step1, steps.step2)
    if isinstance(solver.linear, Spectral):
        solver.linear.resume([adopted(dual) for dual in state.data_duals], steps)
    if solver.linear.anchored:
        work["anchor"][...] = x[:1] if energy.blurred else x[:1] - grid.divergence(y) / steps.pointwise
