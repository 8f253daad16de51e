"""Drives a method on a caller's own problem."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._backends.arrays import Array, inner, namespace, norm
from .._solvers.driver import Assessment
from .._solvers.methods import DRPCG, PDR, ChambollePock, Method
from ..preconditioners import Repeated, Richardson
from . import iterations
from .problem import SaddleProblem


def _points(problem: SaddleProblem, method: Method) -> iterations.Points:
    step = 1 / problem.norm
    if isinstance(method, ChambollePock):
        if method.accelerated and (not problem.convexity or problem.quadratic):
            raise ValueError("acceleration needs a SaddleProblem with a positive convexity and no quadratic")
        accelerated = method.accelerated is not False and problem.quadratic is None
        return iterations.chambolle_pock(problem, method.step or step, problem.convexity * accelerated)
    if isinstance(method, DRPCG):
        steps = (method.primal_step or step, method.dual_step or step)
        return iterations.inexact_douglas_rachford(
            problem, *steps, method.relaxation, method.cg_steps, lambda r: r
        )
    if not isinstance(method, PDR):
        raise ValueError("a SaddleProblem can be solved by 'pdr', 'chambolle-pock' or 'dr-pcg'")
    step = method.step or step
    preconditioner = Repeated(method._preconditioner or Richardson(), method.sweeps or 1)
    points = iterations.douglas_rachford(
        problem, step, method.data_step or 1 / step, method.relaxation or 1.0, preconditioner
    )
    return iterations.averaged(points) if method.ergodic else points


def _check_operators(problem: SaddleProblem) -> None:
    """A wrong adjoint or norm would otherwise show only as a wrong result."""
    rng, xp = np.random.default_rng(0), namespace(problem.x)
    for name in ("x", "y"):
        if getattr(getattr(getattr(problem, name), "dtype", None), "kind", None) != "f":
            raise TypeError(f"SaddleProblem.{name} must be an array of floats")
    x, y = (xp.asarray(rng.standard_normal(a.shape).astype(a.dtype)) for a in (problem.x, problem.y))
    forward, backward = problem.operator(x), problem.adjoint(y)
    if (forward.shape, backward.shape) != (y.shape, x.shape):
        raise ValueError(
            f"operator and adjoint must map between the shapes of x and y, {x.shape} and {y.shape}"
        )
    if abs(inner(forward, y) - inner(x, backward)) > 1e-5 * norm(forward) * norm(y):
        raise ValueError("adjoint is not the adjoint of operator: <K x, y> differs from <x, K* y>")
    if norm(forward) > 1.0001 * problem.norm * norm(x):
        raise ValueError(
            f"norm is {problem.norm:g}, but the operator's is at least {norm(forward) / norm(x):g}"
        )


class OwnIteration:
    check_cost = 2.0

    def __init__(self, problem: SaddleProblem, method: Method) -> None:
        _check_operators(problem)
        self._problem, self._points = problem, _points(problem, method)
        self.x, self.y = problem.x, problem.y

    def expected(self, tol: float) -> int:
        return 5

    def advance(self, count: int) -> Assessment:
        problem, before = self._problem, (self.x, self.y)
        self.x, self.y = next(itertools.islice(self._points, count - 1, None))
        value = math.inf if problem.energy is None else float(problem.energy(self.x))
        if problem.energy is not None and problem.gap is not None:
            gap = float(problem.gap(self.x, self.y))
            return Assessment(value, gap, gap / abs(value) if value else 0.0 if gap <= 0 else math.inf)
        change = max(
            norm(now - then) / (norm(now) or 1.0) for now, then in zip((self.x, self.y), before, strict=True)
        )
        return Assessment(value if math.isfinite(change) else math.nan, None, change)

    def image(self) -> Array:
        return self.x
