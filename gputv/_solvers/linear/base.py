"""What Douglas-Rachford asks of a preconditioner."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..._backends.arrays import Array
from ..._backends.kernel import Stage
from ..._problems.energy import Fit
from ..steps.schedule import Schedule, Steps
from .torus import Torus


class LinearStep(ABC):
    """A feasible preconditioner ``M`` for the linear equation of the iteration."""

    anchored: bool  # whether ``u`` has a data term or bounds that are not part of that equation
    repeatable = False  # whether `stages` does no work itself, and takes the steps of many iterations
    keeps_duals = False  # whether it has the attributes below
    duals: Sequence[Array] = ()  # of the blurred terms, at the last assessed iteration
    torus: Torus | None = None  # which a certificate may share
    fits: Sequence[Fit] = ()  # those terms, with the current multiplier of a constraint

    def suited(self, schedule: Schedule) -> Schedule:
        """The schedule as this preconditioner can follow it."""
        return schedule

    @abstractmethod
    def start(self, steps: Steps) -> None:
        """Set the first primal, dual and anchor."""

    def resume(self, duals: Sequence[Array], steps: Steps) -> None:  # noqa: B027
        """Take the duals of the blurred terms from an earlier solve."""

    @abstractmethod
    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        """What remains to be run for ``trial = primal + M⁻¹ (b - T primal)``."""
