"""Drives a method on a caller's own problem."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..._backends.arrays import Array, inner, namespace, norm
from ..._diagnostics.errors import ParameterError, ParameterTypeError
from ..certificates.base import Assessment
from ..driver import Iteration
from .problem import Points, SaddleProblem


def _check_operators(problem: SaddleProblem) -> None:
    """A wrong adjoint or norm would otherwise show only as a wrong result."""
    rng, xp = np.random.default_rng(0), namespace(problem.x)
    for name in ("x", "y"):
        if getattr(getattr(getattr(problem, name), "dtype", None), "kind", None) != "f":
            raise ParameterTypeError(f"SaddleProblem.{name} must be an array of floats", parameter=name)
    x, y = (xp.asarray(rng.standard_normal(a.shape).astype(a.dtype)) for a in (problem.x, problem.y))
    forward, backward = problem.operator(x), problem.adjoint(y)
    if (forward.shape, backward.shape) != (y.shape, x.shape):
        raise ParameterError(
            f"operator and adjoint must map between the shapes of x and y, {x.shape} and {y.shape}",
            parameter="operator",
        )
    if abs(inner(forward, y) - inner(x, backward)) > 1e-5 * norm(forward) * norm(y):
        raise ParameterError(
            "adjoint is not the adjoint of operator: <K x, y> differs from <x, K* y>", parameter="adjoint"
        )
    if norm(forward) > 1.0001 * problem.norm * norm(x):
        raise ParameterError(
            f"norm is {problem.norm:g}, but the operator's is at least {norm(forward) / norm(x):g}",
            parameter="norm",
        )


class OwnIteration(Iteration):
    check_cost = 2.0

    def __init__(self, problem: SaddleProblem, iterate: Callable[[SaddleProblem], Points]) -> None:
        _check_operators(problem)
        self._problem, self._points = problem, iterate(problem)
        self.x, self.y = problem.x, problem.y

    def expected(self, tol: float) -> int:
        return 5

    def advance(self, count: int) -> Assessment:
        problem, before = self._problem, (self.x, self.y)
        self.x, self.y = next(itertools.islice(self._points, count - 1, None))
        value = math.inf if problem.energy is None else float(problem.energy(self.x))
        if problem.energy is not None and problem.gap is not None:
            gap = float(problem.gap(self.x, self.y))
            if value:
                return Assessment(value, gap, gap / abs(value))
            return Assessment(value, gap, 0.0 if gap <= 0 else math.inf)
        change = max(
            norm(now - then) / (norm(now) or 1.0) for now, then in zip((self.x, self.y), before, strict=True)
        )
        return Assessment(value if math.isfinite(change) else math.nan, None, change)

    def image(self) -> Array:
        return self.x
