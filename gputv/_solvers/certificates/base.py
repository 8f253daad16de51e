"""What every certificate is given, and what it finds."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

from ..._backends.arrays import Array
from ..._backends.base import Workspace
from ..._backends.kernel import Stage
from ..._problems.energy import Energy
from ..linear.base import LinearStep
from ..steps.schedule import Steps


class Assessment(NamedTuple):
    energy: float
    gap: float | None
    error: float
    floor: float = 0.0  # the part of ``error`` that rounding alone accounts for
    stalled: bool = False  # the method can get no closer
    residual: float | None = None

    def with_inliers(self, totals: Sequence[Sequence[float]]) -> Assessment:
        """No better than the energies and gaps that stages reported for the pixels that are not outliers."""
        energy, gap = (math.fsum(total[index] for total in totals) for index in (0, 1))
        return self._replace(error=max(self.error, gap / energy)) if energy > 0 else self

    def with_rounding(self, rounding_floor: float) -> Assessment:
        """With a floor for the result's rounding."""
        if self.energy <= 0:
            return self
        return self._replace(floor=self.floor + rounding_floor / self.energy)


def certified(energy: float, gap: float, allowance: float) -> Assessment:
    """The assessment of a computed ``gap`` whose rounding error is at most ``allowance``."""
    # No energy is negative, so the energy itself bounds the error.
    bound = min(max(gap, 0.0) + allowance, energy + allowance) if not math.isnan(gap) else math.inf
    if math.isinf(energy):
        return Assessment(energy, math.inf, math.inf)
    if energy <= 0:
        return Assessment(0.0, 0.0, 0.0)
    return Assessment(energy, bound, bound / energy, allowance / energy)


class Progress(NamedTuple):
    """What a method knows at a check, beside the fields in its workspace."""

    iterations: int
    duals: Sequence[Array] = ()  # of the composite terms, with the shape of their data
    steps: Steps | None = None  # those of the last iteration, if the method is Douglas-Rachford
    earlier: int = 0  # iterations of the solve that gave a warm start
    tol: float = 0.0  # what the check is to prove, if that is known


class Certificate(ABC):
    """Judges the candidate in a workspace. The class says, before there is one, what it can do and needs."""

    cost: float  # of a check, in iterations
    buffers = 0.0  # arrays that only a GPU needs, for the check's own workspaces and transforms

    def __init__(self, energy: Energy, work: Workspace) -> None:
        self._energy, self._work = energy, work
        work.allocate(image="scalar")
        if fields := self.fields(energy):
            work.allocate(**fields)

    @classmethod
    def applies(cls, energy: Energy) -> bool:
        """Whether it holds with these maps and missing pixels, given that the energy is of its kind."""
        return True

    @classmethod
    def fields(cls, energy: Energy) -> dict[str, str]:
        """Those of the candidate that it keeps beside ``image``, by kind."""
        return {}

    @classmethod
    def temporaries(cls, energy: Energy, of_stages: float) -> float:
        """The most scalar fields that a check makes at once, where the back end's stages make that many."""
        return 0.0

    @classmethod
    def reach(cls, energy: Energy) -> int:
        """Of a check, in pixels, if that may exceed an iteration's."""
        return 0

    def under(self, energy: Energy) -> Self:
        """Its successor, for the same problem with other multipliers."""
        return type(self)(energy, self._work)

    def share_with(self, linear: LinearStep) -> None:  # noqa: B027
        """Use what that has built, in place of a copy."""

    def stages(self) -> list[Stage]:
        """What can run in the same pass as the iteration that wrote the candidate."""
        return []

    def recall(self, energies: Sequence[tuple[int, float]]) -> None:  # noqa: B027
        """Take the iteration count and the energy of each check of a run that is being resumed."""

    def forget(self) -> None:  # noqa: B027
        """Drop what was kept of the last check."""

    @abstractmethod
    def assess(self, progress: Progress) -> Assessment: ...
