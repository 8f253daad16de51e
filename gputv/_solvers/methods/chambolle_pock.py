"""The primal-dual method of Chambolle and Pock."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..._backends.base import Workspace
from ..._problems.energy import Energy
from ..._problems.validation import choice
from ..saddle.problem import Points, SaddleProblem
from ..steps.rules import constant_steps
from .base import Method, Solver, check_steps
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


@dataclass(frozen=True)
class ChambollePock(Method):
    """The primal-dual method of Chambolle and Pock, with primal step ``step``.

    Acceleration needs a strongly convex problem, and is the default there. For TGV,
    ``variables="difference"`` iterates on ``grad u - w`` in place of the slope ``w``.
    """

    step: float | None = None
    accelerated: bool | None = None
    variables: str = "slope"

    def __post_init__(self) -> None:
        check_steps(self, "step")
        choice("variables", self.variables, VARIABLES)

    @property
    def _needs_unit_spacing(self) -> bool:
        return not self.step

    def _start(self, energy: Energy, work: Workspace) -> Solver:
        convexity = 0.0 if energy.constrained or energy.regulariser.order == 2 else energy.curvature
        if self.accelerated and not convexity:
            raise ValueError(
                "acceleration needs a strongly convex problem: first-order denoising with a quadratic "
                "data term, a weight, and no missing pixels"
            )
        convexity *= self.accelerated is not False
        steps = constant_steps(energy)
        saddle = saddle_for(energy, work, steps, self.variables, balanced=not self.step)
        problem = saddle.problem()
        step = self.step or 1 / (convexity or steps.step1 * problem.norm**2)
        return PrimalDual(saddle, work, chambolle_pock(problem, step, 0.7 * convexity))

    def _points(self, problem: SaddleProblem) -> Points:
        if self.accelerated and (not problem.convexity or problem.quadratic):
            raise ValueError("acceleration needs a SaddleProblem with a positive convexity and no quadratic")
        accelerated = self.accelerated is not False and problem.quadratic is None
        return chambolle_pock(problem, self.step or 1 / problem.norm, problem.convexity * accelerated)
