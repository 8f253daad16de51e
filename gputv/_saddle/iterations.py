"""Three endless iterations. Each yields points ``(x, y)`` that satisfy the problem's constraints."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

from .._backends.arrays import Array
from .._solvers.krylov import conjugate_gradients
from ..preconditioners import Preconditioner
from .problem import SaddleProblem

Points: TypeAlias = Iterator[tuple[Array, Array]]


def douglas_rachford(
    problem: SaddleProblem, step: float, data_step: float, relaxation: float, preconditioner: Preconditioner
) -> Points:
    """PDR, or PDRQ if there is no ``F``, with the linear-quadratic terms inside the linear equation."""
    scaling, resolvent = problem.dual_scaling, problem.primal_resolvent
    shrink, anchoring = 1 / (scaling + step * problem.dual_quadratic), data_step if resolvent else 0.0
    system = problem._system(anchoring, step * shrink)
    inverse = preconditioner(system)
    x = anchor = problem.x
    y = y_bar = problem.y
    while True:
        known = shrink * ((scaling - 1) * y + y_bar - step * problem.dual_linear)
        b = anchoring * anchor - problem.linear - problem.adjoint(known)
        x_new = x + inverse(b - system.apply(x))
        y_new = known + step * shrink * problem.operator(x_new)
        y_test = (
            problem.dual_resolvent(2 * y_new - y_bar, step) if problem.dual_resolvent else 2 * y_new - y_bar
        )
        x_test = resolvent(2 * x_new - anchor, 1 / data_step) if resolvent else x_new
        anchor, y_bar = anchor + relaxation * (x_test - x_new), y_bar + relaxation * (y_test - y_new)
        x, y = x + relaxation * (x_new - x), y + relaxation * (y_new - y)
        yield x_test, y_test


def chambolle_pock(problem: SaddleProblem, step: float, convexity: float) -> Points:
    """A positive ``convexity`` accelerates it. ``Q`` is taken by a gradient step, as Condat and Vũ do."""
    if problem.quadratic is not None:
        step = min(step, 1 / problem.quadratic_norm)
    dual_step = (1 / step - problem.quadratic_norm / 2) / problem.norm**2
    x = leap = problem.x
    y = problem.y
    while True:
        y = problem._dual(y + dual_step * problem.operator(leap), dual_step)
        descent = (
            problem.adjoint(y) if problem.quadratic is None else problem.adjoint(y) + problem.quadratic(x)
        )
        x_new = problem._primal(x - step * descent, step)
        theta = 1 / math.sqrt(1 + convexity * step)
        step, dual_step = step * theta, dual_step / theta
        x, leap = x_new, x_new + theta * (x_new - x)
        yield x, y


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


def averaged(points: Points) -> Points:
    """The ergodic sequence."""
    x_mean = y_mean = 0.0
    for count, (x, y) in enumerate(points, 1):
        x_mean, y_mean = x_mean + (x - x_mean) / count, y_mean + (y - y_mean) / count
        yield x_mean, y_mean
