"""Runs an iteration for saddle-point problems on a built-in one."""

from __future__ import annotations

import itertools
import math

from ...._backends.arrays import Array
from ...._backends.base import Workspace
from ...._problems.energy import Energy
from ...certificates.base import Assessment, Progress
from ...certificates.judge import Judge
from ...certificates.residuals import least_size
from ...saddle.imaging import ImagingSaddle
from ...saddle.problem import Points
from ...steps.schedule import Steps
from ..base import Plan, Solver

VARIABLES = ("slope", "difference")
_STILL_TO_GO = (
    0.05  # the share of the image's contrast that what is left of the gradient is taken to move a pixel
)


def saddle_for(plan: Plan, work: Workspace, steps: Steps, variables: str, balanced: bool) -> ImagingSaddle:
    """If ``balanced``, the rows of the composite terms are scaled so that one dual step suits them all."""
    scales = [math.sqrt(step / steps.step1) if balanced else 1.0 for step in steps.composite]
    return ImagingSaddle(plan.energy, work.backend, scales, variables == "difference")


class PrimalDual(Solver):
    def __init__(self, plan: Plan, saddle: ImagingSaddle, work: Workspace, points: Points) -> None:
        self._saddle, self._points, self._done = saddle, points, 0
        self._judge = Judge(saddle.energy, work, plan.certificate)
        self.check_cost = max(self._judge.cost / 5, 2.0)

    def expected(self, tol: float) -> int:
        return 10

    def advance(self, count: int) -> Assessment:
        x, y = next(itertools.islice(self._points, count - 1, None))
        judge, saddle = self._judge, self._saddle
        self._done += count
        judge.energy = saddle.energy
        judge.store(saddle.standard(x), saddle.split(y)[0])
        found = judge.assess(Progress(self._done, saddle.shown_duals(y)))
        if found.gap is not None or not 0 < found.energy < math.inf:
            return found
        # A short primal step moves the energy so slowly that it seems to have settled.
        size = max(found.energy, least_size(saddle.energy))
        return found._replace(error=max(found.error, _STILL_TO_GO * saddle.imbalance(x, y) / size))

    def image(self) -> Array:
        return self._judge.image()

    @property
    def penalised(self) -> Energy:
        return self._judge.energy
