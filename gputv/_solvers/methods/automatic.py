"""What ``method="auto"`` means."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..._backends.base import Workspace
from ..._problems.energy import Energy
from ..state import State
from .base import Solver
from .newton import Newton
from .pdr.method import PDR


@dataclass(frozen=True)
class Automatic(PDR):
    """Douglas-Rachford, and Newton's method for the one model that it cannot solve."""

    _takes_any_exponent: ClassVar[bool] = True
    _may_be_direct: ClassVar[bool] = True

    def _start(self, energy: Energy, work: Workspace) -> Solver:
        if energy.regulariser.exponent != 2:
            return Newton()._start(energy, work)
        return super()._start(energy, work)

    def _resume(self, energy: Energy, work: Workspace, state: State) -> Solver:
        if energy.regulariser.exponent != 2:
            return Newton()._resume(energy, work, state)
        return super()._resume(energy, work, state)
