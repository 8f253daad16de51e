"""The same iteration as array code, for any saddle-point problem."""

from __future__ import annotations

from ....preconditioners import Preconditioner
from ...saddle.problem import Points, SaddleProblem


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
        reflected = 2 * y_new - y_bar
        y_test = problem.dual_resolvent(reflected, step) if problem.dual_resolvent else reflected
        x_test = resolvent(2 * x_new - anchor, 1 / data_step) if resolvent else x_new
        anchor, y_bar = anchor + relaxation * (x_test - x_new), y_bar + relaxation * (y_test - y_new)
        x, y = x + relaxation * (x_new - x), y + relaxation * (y_new - y)
        yield x_test, y_test


def averaged(points: Points) -> Points:
    """The ergodic sequence."""
    x_mean = y_mean = 0.0
    for count, (x, y) in enumerate(points, 1):
        x_mean, y_mean = x_mean + (x - x_mean) / count, y_mean + (y - y_mean) / count
        yield x_mean, y_mean
