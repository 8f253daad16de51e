"""What Douglas-Rachford asks of a preconditioner."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..._backends.arrays import Array
from ..._backends.base import Workspace
from ..._backends.kernel import Stage
from ..._problems.energy import DataTerm, Energy
from ..steps.schedule import Schedule, Steps
from .torus import Torus


class LinearStep(ABC):
    """A feasible preconditioner ``M`` for the linear equation of the iteration."""

    repeatable = False  # whether `stages` does no work itself, and takes the steps of many iterations
    cost = 1  # of an iteration, over one that only sweeps
    keeps_duals = False  # whether it has the attributes below
    duals: Sequence[Array] = ()  # of the composite terms, at the last assessed iteration
    torus: Torus | None = None  # which a certificate may share
    terms: Sequence[DataTerm] = ()  # those terms, with the current multiplier of a constraint

    def __init__(self, energy: Energy, work: Workspace, anchored: bool) -> None:
        """``anchored`` if the direct term is not part of that equation."""
        self._energy, self._work, self.anchored = energy, work, anchored

    @classmethod
    def carried(cls, energy: Energy) -> float:
        """The scalar fields that it keeps from one iteration to the next."""
        return 0.0

    @classmethod
    def temporaries(cls, energy: Energy) -> float:
        """And those that it makes within one."""
        return 0.0

    def suited(self, schedule: Schedule) -> Schedule:
        """The schedule as this preconditioner can follow it."""
        return schedule

    @abstractmethod
    def start(self, steps: Steps) -> None:
        """Set the first primal, dual and anchor."""

    def resume(self, duals: Sequence[Array], steps: Steps) -> None:  # noqa: B027
        """Follow a primal and a dual from an earlier solve, which had those duals of its composite terms."""

    @abstractmethod
    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        """What remains to be run for ``trial = primal + M⁻¹ (b - T primal)``."""
