"""Douglas-Rachford with an inexact linear step, after Komander, Lorenz and Vestweber."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from ...._backends.arrays import Array
from ...._backends.base import Workspace
from ...._problems.validation import choice, whole
from ...linear.krylov import MatVec, conjugate_gradients
from ...saddle.problem import Points, SaddleProblem
from ..base import Method, Plan, Solver, check_steps
from .primal_dual import VARIABLES, PrimalDual, saddle_for


def inexact_douglas_rachford(
    problem: SaddleProblem,
    primal_step: float,
    dual_step: float,
    relaxation: float,
    cg_steps: int,
    precondition: Callable[[Array], Array],
) -> Points:
    """Solves ``(1/t + Q + s K* K) d = b`` by a few CG steps from the last ``d``."""
    system = problem._system(1 / primal_step, dual_step)
    d = x_bar = problem.x
    y_bar = problem.y
    while True:
        x, y = problem._primal(x_bar, primal_step), problem._dual(y_bar, dual_step)
        yield x, y
        b = (2 * x - x_bar) / primal_step - problem.adjoint(2 * y - y_bar)
        d = d + conjugate_gradients(system.apply, b - system.apply(d), precondition, 0.0, cg_steps)[0]
        x_bar = x_bar + relaxation * (d - x)
        y_bar = y_bar + relaxation * (y - y_bar + dual_step * problem.operator(d))


@dataclass(frozen=True)
class DRPCG(Method):
    """Douglas-Rachford with ``cg_steps`` of preconditioned CG (Komander, Lorenz and Vestweber)."""

    primal_step: float | None = None
    dual_step: float | None = None
    relaxation: float = 1.5
    cg_steps: int = 2
    preconditioned: bool = True
    variables: str = "slope"

    _temporaries: ClassVar[float] = 6.0

    def __post_init__(self) -> None:
        check_steps(self, "primal_step", "dual_step")
        whole("cg_steps", self.cg_steps)
        choice("variables", self.variables, VARIABLES)

    @property
    def _needs_unit_spacing(self) -> bool:
        return not (self.primal_step or self.dual_step)

    def _start(self, plan: Plan, work: Workspace) -> Solver:
        steps = plan.schedule.constant()
        saddle = saddle_for(plan, work, steps, self.variables, balanced=not self.dual_step)
        primal_step, dual_step = self.primal_step or 1 / steps.pointwise, self.dual_step or steps.step1
        precondition: MatVec = _unchanged
        if self.preconditioned:
            precondition = saddle.block_preconditioner(1 / primal_step, dual_step)
        points = inexact_douglas_rachford(
            saddle.problem(), primal_step, dual_step, self.relaxation, self.cg_steps, precondition
        )
        return PrimalDual(plan, saddle, work, points)

    def _points(self, problem: SaddleProblem) -> Points:
        primal_step, dual_step = self.primal_step or 1 / problem.norm, self.dual_step or 1 / problem.norm
        return inexact_douglas_rachford(
            problem, primal_step, dual_step, self.relaxation, self.cg_steps, _unchanged
        )


def _unchanged(residual: Array) -> Array:
    return residual
