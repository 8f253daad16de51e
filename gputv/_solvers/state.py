"""What one solve can hand to the next."""

from __future__ import annotations

from typing import NamedTuple

from .._backends.arrays import Array
from .._backends.grid import Grid


class State(NamedTuple):
    grid: Grid
    primal: Array
    shifted_dual: Array  # y - step K x, as Douglas-Rachford keeps it
    steps: tuple[float, float]
    data_duals: list[Array]
    weight: float
    offset: float
    position: int
