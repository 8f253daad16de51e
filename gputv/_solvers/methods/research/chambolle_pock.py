"""The primal-dual method of Chambolle and Pock."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from ...._backends.base import Workspace
from ...._diagnostics.errors import UnsupportedError
from ...._problems.energy import Energy
from ...._problems.validation import choice
from ...saddle.problem import Points, SaddleProblem
from ..base import Method, Plan, Solver, check_steps
from .primal_dual import VARIABLES, PrimalDual, saddle_for


def chambolle_pock(problem: SaddleProblem, step: float, convexity: float) -> Points:
    """A positive ``convexity`` accelerates it. ``Q`` is taken by a gradient step, as Condat and Vũ do."""
    if problem.quadratic is not None:
        step = min(step, 1 / problem.quadratic_norm)
    dual_step = (1 / step - problem.quadratic_norm / 2) / problem.norm**2
    x = extrapolated = problem.x
    y = problem.y
    while True:
        y = problem._dual(y + dual_step * problem.operator(extrapolated), dual_step)
        descent = problem.adjoint(y)
        if problem.quadratic is not None:
            descent = descent + problem.quadratic(x)
        x_new = problem._primal(x - step * descent, step)
        theta = 1 / math.sqrt(1 + convexity * step)
        step, dual_step = step * theta, dual_step / theta
        x, extrapolated = x_new, x_new + theta * (x_new - x)
        yield x, y


def _convexity(energy: Energy) -> float:
    """In the whole primal, so none if that has more than the image."""
    return energy.curvature if energy.grid.field_shape("primal")[0] == 1 and not energy.constrained else 0.0


@dataclass(frozen=True)
class ChambollePock(Method):
    """The primal-dual method of Chambolle and Pock, with primal step ``step``.

    Acceleration needs a strongly convex problem, and is the default there. For TGV,
    ``variables="difference"`` iterates on ``grad u - w`` in place of ``w``.
    """

    step: float | None = None
    accelerated: bool | None = None
    variables: str = "slope"

    _temporaries: ClassVar[float] = 4.1

    def __post_init__(self) -> None:
        check_steps(self, "step")
        choice("variables", self.variables, VARIABLES)

    @property
    def _needs_unit_spacing(self) -> bool:
        return not self.step

    def _refusal(self, energy: Energy) -> UnsupportedError | None:
        if self.accelerated and not _convexity(energy):
            return UnsupportedError(
                "acceleration needs a strongly convex problem: first-order denoising with a quadratic "
                "data term, a weight, and no missing pixels",
                parameter="method",
            )
        return super()._refusal(energy)

    def _start(self, plan: Plan, work: Workspace) -> Solver:
        convexity, steps = _convexity(plan.energy) * (self.accelerated is not False), plan.schedule.constant()
        saddle = saddle_for(plan, work, steps, self.variables, balanced=not self.step)
        problem = saddle.problem()
        step = self.step or 1 / (convexity or steps.step1 * problem.norm**2)
        return PrimalDual(plan, saddle, work, chambolle_pock(problem, step, 0.7 * convexity))

    def _points(self, problem: SaddleProblem) -> Points:
        if self.accelerated and (not problem.convexity or problem.quadratic):
            raise UnsupportedError(
                "acceleration needs a SaddleProblem with a positive convexity and no quadratic",
                parameter="method",
            )
        accelerated = self.accelerated is not False and problem.quadratic is None
        return chambolle_pock(problem, self.step or 1 / problem.norm, problem.convexity * accelerated)
