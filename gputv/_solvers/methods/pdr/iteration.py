"""Preconditioned Douglas-Rachford, after Bredies and Sun."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ...._backends.arrays import Array
from ...._backends.base import Workspace
from ...._backends.kernel import Stage
from ...._backends.stages.data import candidate, data_update
from ...._problems.energy import Energy
from ...._problems.values import most
from ...certificates.base import Assessment, Certificate, Progress
from ...certificates.holes import Holes
from ...linear.base import LinearStep
from ...state import State
from ...steps.schedule import Schedule, Steps
from ..base import Solver

_BETWEEN_CALLBACKS = 1 << 29  # values times iterations of TV, which take about a second on a laptop
_FEWEST_REPEATED, _MOST_REPEATED = 4, 256  # iterations


def first_check(expected: int, check_cost: float) -> int:
    return most(expected, 1 + int(check_cost // 4))


class DouglasRachford(Solver):
    """PDR, and PDRQ where the data term is quadratic and the anchor therefore stays at ``f``.

    With data step λ, dual step σ and relaxation ρ, one iteration is::

        trial  = x + M⁻¹ (λ a - K* ȳ - (λ + σ K* K) x)
        y      = ȳ + σ K trial
        ȳ     += ρ (prox_{σ R*}(2 y - ȳ) - y)
        a     += ρ (prox_{F / λ}(2 trial - a) - trial)
        x     += ρ (trial - x)
    """

    _watches_holes: ClassVar[bool] = True
    _repeats: ClassVar[bool] = True  # whether an iteration is known before the one before it has run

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
        self.earlier = 0  # the iterations that led to it
        self.check_cost = certificate.cost
        regulariser, confidence = energy.regulariser, energy.direct.map_slot
        dearness = regulariser.cost * linear.cost
        self.callback_interval = max(_BETWEEN_CALLBACKS / (work.grid.size * dearness), 5 * certificate.cost)
        self._holes = Holes(energy) if self._watches_holes and energy.has_holes else None

        data, anchor = (
            "data" if linear.anchored or energy.protects else None,
            "anchor" if linear.anchored else None,
        )
        weights = regulariser.map_slot if energy.protects else None
        self._candidate = candidate("trial", data, anchor, "image", confidence, weights)
        self._dual_candidate, self._dual_update = regulariser.dual_candidate(), regulariser.dual_update()
        self._data_update = data_update("trial", "data", "anchor", confidence)

    def start(self) -> None:
        self.linear.start(self.schedule.at(0))

    def iterate(self, assessed: bool) -> None:
        steps = self.schedule.at(self.position)
        self.finish(self.linear.stages(steps, assessed), steps, self.energy, assessed)

    def run(self, count: int) -> None:
        """That many iterations with no check. Where it can, the back end gets many at a time."""
        while count >= _FEWEST_REPEATED and self._repeats and self.linear.repeatable:
            steps = self.schedule.over(self.position, taken := min(count, _MOST_REPEATED))
            self.work.repeat(
                self._completed(self.linear.stages(steps, False), steps, self.energy, False), taken
            )
            self.position, count = self.position + taken, count - taken
        for _ in range(count):
            self.iterate(assessed=False)

    def finish(self, group: list[Stage], steps: Steps, energy: Energy, assessed: bool) -> None:
        """Complete the iteration whose ``group`` of stages computes ``trial``."""
        self.work.submit(self._completed(group, steps, energy, assessed))
        self.position += 1

    def _completed(self, group: list[Stage], steps: Steps, energy: Energy, assessed: bool) -> list[Stage]:
        resolvent = energy.regulariser.resolvent(steps.step1, steps.step2)
        if assessed and self._holes is not None:
            group.append(self._holes.stage())
        if assessed:
            group += [self._candidate_stage(energy, steps), self._dual_candidate(resolvent=resolvent)]
        group.append(self._dual_update(resolvent=resolvent, relaxation=steps.relaxation, growth=steps.growth))
        if self.linear.anchored:
            group.append(
                self._data_update(
                    loss=energy.direct.loss,
                    step=1 / steps.pointwise,
                    relaxation=steps.relaxation,
                    shrink=1 / steps.data_growth,
                )
            )
        return group + self.certificate.stages() if assessed else group

    def _candidate_stage(self, energy: Energy, steps: Steps) -> Stage:
        to_float32 = energy.result_dtype != energy.dtype
        return self._candidate(
            loss=energy.reachable, step=1 / steps.pointwise, offset=energy.offset, to_float32=to_float32
        )

    def advance(self, count: int) -> Assessment:
        self.run(count - 1)
        self.iterate(assessed=True)
        if self._holes is None:
            return self.certificate.assess(self._progress())
        unfinished = self._holes.error(self.work.first_totals(), self.position - self.head_start)
        found = self.certificate.assess(self._progress())
        return found._replace(error=max(found.error, unfinished))

    def progress_check(self, count: int) -> Assessment:
        found = self.advance(count)
        self.certificate.forget()
        return found

    def _progress(self) -> Progress:
        steps = self.schedule.at(self.position - 1)
        return Progress(self.position - self.head_start, self.linear.duals, steps, self.earlier, self.tol)

    def estimate(self, count: int) -> None:
        """Run that many iterations for their image alone, with no certificate."""
        with np.errstate(all="ignore"):
            self.run(count - 1)
            steps = self.schedule.at(self.position)
            self.work.submit([*self.linear.stages(steps, False), self._candidate_stage(self.energy, steps)])

    def expected(self, tol: float) -> int:
        return first_check(self.schedule.expected(tol) - self.head_start, self.check_cost)

    def image(self) -> Array:
        return self.work["image"][self.energy.domain.shown]

    @property
    def penalised(self) -> Energy:
        return self.energy

    def state(self) -> State:
        steps, energy = self.schedule.at(self.position), self.energy
        return State(
            self.work.grid,
            primal=self.work["primal"],
            shifted_dual=self.work["dual"],
            steps=(steps.step1, steps.step2),
            data_duals=list(self.linear.duals),
            weight=energy.regulariser.weight,
            offset=energy.offset,
            position=self.position,
        )
