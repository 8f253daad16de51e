"""A caller's own saddle-point problem."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from ..._backends.arrays import Array
from ..._problems.validation import number, positive
from ...preconditioners import System

# An endless iteration. Its points ``(x, y)`` satisfy the problem's constraints.
Points: TypeAlias = Iterator[tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class SaddleProblem:
    """``min_x max_y <K x, y> + F(x) + <Q x / 2 + f, x> - G(y) - <r y / 2 + g, y>``, for `gputv.solve`.

    Parameters
    ----------
    operator, adjoint, norm
        ``K``, its adjoint, and an upper bound on its norm.
    x, y
        Where to start: NumPy or CuPy arrays of floats.
    primal_resolvent, dual_resolvent
        ``(point, step) -> argmin_z F(z) + |z - point|² / (2 step)``, and the same for ``G``. None stands
        for zero. Without ``F``, `PDR` runs as PDRQ, which needs ``Q + K* K`` to be positive definite.
    quadratic, quadratic_norm, linear
        ``Q``, an upper bound on its norm, and ``f``.
    dual_quadratic, dual_linear, dual_scaling
        ``r``, ``g``, and the scaling ``μ >= 1`` of the dual in PDRQ.
    convexity
        The modulus of strong convexity of ``F``, which lets `ChambollePock` accelerate.
    system
        ``(a, b) -> System`` for ``a I + Q + b K* K``, where a preconditioner needs its structure.
    energy, gap
        ``x -> float`` and ``(x, y) -> float``. With both, the solve stops at ``gap <= tol * energy``.
        Otherwise it stops on the relative change in ``x`` and ``y``.
    """

    operator: Callable[[Any], Any]
    adjoint: Callable[[Any], Any]
    norm: float
    x: Any
    y: Any
    _: KW_ONLY
    primal_resolvent: Callable[[Any, float], Any] | None = None
    dual_resolvent: Callable[[Any, float], Any] | None = None
    quadratic: Callable[[Any], Any] | None = None
    quadratic_norm: float = 0.0
    linear: Any = 0.0
    dual_quadratic: float = 0.0
    dual_linear: Any = 0.0
    dual_scaling: float = 1.0
    convexity: float = 0.0
    system: Callable[[float, float], System] | None = None
    energy: Callable[[Any], float] | None = None
    gap: Callable[[Any, Any], float] | None = None

    def __post_init__(self) -> None:
        positive("norm", self.norm)
        number("dual_quadratic", self.dual_quadratic)
        number("dual_scaling", self.dual_scaling, 1.0)
        number("convexity", self.convexity)
        if self.quadratic is not None:
            positive("quadratic_norm", self.quadratic_norm)

    def _system(self, shift: float, step: float) -> System:
        if self.system is not None:
            return self.system(shift, step)

        def apply(x: Any) -> Any:
            result = shift * x + step * self.adjoint(self.operator(x))
            return result if self.quadratic is None else result + self.quadratic(x)

        return System(apply, shift + self.quadratic_norm + step * self.norm**2)

    def _primal(self, x: Any, step: float) -> Any:
        """The resolvent of ``F`` and the linear term."""
        x = x - step * self.linear
        return x if self.primal_resolvent is None else self.primal_resolvent(x, step)

    def _dual(self, y: Any, step: float) -> Any:
        """The resolvent of all the dual terms."""
        shrink = 1 / (1 + step * self.dual_quadratic)
        y = (y - step * self.dual_linear) * shrink
        return y if self.dual_resolvent is None else self.dual_resolvent(y, step * shrink)
