"""Preconditioned Douglas-Rachford, after Bredies and Sun."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .._backends import stages
from .._backends.arrays import Array
from .._backends.base import Workspace
from .._backends.kernel import Stage
from .._problems.energy import Energy
from .driver import Assessment
from .steps import Schedule, Steps


class LinearStep(Protocol):
    """A feasible preconditioner ``M`` for the linear equation of the iteration."""

    @property
    def anchored(self) -> bool:
        """Whether ``u`` has a data term or bounds that are not part of that equation."""

    def start(self, steps: Steps) -> None:
        """Set the first primal, dual and anchor."""

    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        """What remains to be run for ``trial = primal + M⁻¹ (b - T primal)``."""


class Certificate(Protocol):
    @property
    def cost(self) -> float: ...

    def stages(self) -> list[Stage]:
        """What can run in the same pass as the iteration that wrote the candidate."""

    def assess(self) -> Assessment: ...


class DouglasRachford:
    """PDR, and PDRQ where the data term is quadratic and the anchor therefore stays at ``f``.

    With data step λ, dual step σ and relaxation ρ, one iteration is::

        trial  = x + M⁻¹ (λ a - K* ȳ - (λ + σ K* K) x)
        y      = ȳ + σ K trial
        ȳ     += ρ (prox_{σ R*}(2 y - ȳ) - y)
        a     += ρ (prox_{F / λ}(2 trial - a) - trial)
        x     += ρ (trial - x)
    """

    def __init__(
        self,
        energy: Energy,
        work: Workspace,
        schedule: Schedule,
        linear: LinearStep,
        certificate: Certificate,
    ) -> None:
        self.energy, self.work, self.schedule = energy, work, schedule
        self.linear, self.certificate = linear, certificate
        self.position = 0  # in the schedule
        self.head_start = 0  # the position of a warm start
        self.check_cost = certificate.cost

        shift = None if energy.regulariser.shift is None else "shift"
        second_order = ("bend", "slope") if energy.regulariser.order == 2 else (None, None)
        anchoring = ("data", "anchor") if linear.anchored else (None, None)
        self._candidate = stages.candidate("trial", *anchoring, "image")
        self._witness = stages.witness("trial", shift, "dual", "flux", *second_order)
        self._dual_update = stages.dual_update("trial", shift, "dual", "primal")
        self._data_update = stages.data_update("trial", "data", "anchor")

    def iterate(self, assessed: bool) -> None:
        steps = self.schedule.at(self.position)
        self.finish(self.linear.stages(steps, assessed), steps, self.energy, assessed)

    def finish(self, group: list[Stage], steps: Steps, energy: Energy, assessed: bool) -> None:
        """Complete the iteration whose ``group`` of stages computes ``trial``."""
        resolvent = energy.regulariser.resolvent(steps.step1, steps.step2)
        data = (*energy.pointwise, 1 / steps.pointwise)
        if assessed:
            group.append(self._candidate_stage(energy, steps))
            group.append((self._witness, resolvent))
        group.append((self._dual_update, (*resolvent, steps.relaxation, steps.growth)))
        if self.linear.anchored:
            group.append((self._data_update, (*data, steps.relaxation, 1 / steps.data_growth)))
        if assessed:
            group += self.certificate.stages()
        self.work.submit(group)
        self.position += 1

    def _candidate_stage(self, energy: Energy, steps: Steps) -> Stage:
        narrow = energy.result_dtype != energy.dtype
        return self._candidate, (*energy.reachable, 1 / steps.pointwise, energy.offset, narrow)

    def advance(self, count: int) -> Assessment:
        for remaining in reversed(range(count)):
            self.iterate(assessed=not remaining)
        return self.certificate.assess()

    def estimate(self, count: int) -> None:
        """Run that many iterations for their image alone, with no certificate."""
        with np.errstate(all="ignore"):
            for _ in range(count - 1):
                self.iterate(assessed=False)
            steps = self.schedule.at(self.position)
            self.work.submit([*self.linear.stages(steps, False), self._candidate_stage(self.energy, steps)])

    def expected(self, tol: float) -> int:
        return max(self.schedule.expected(tol) - self.head_start, 1 + int(self.check_cost // 4))

    def image(self) -> Array:
        return self.work["image"][self.energy.shown]
