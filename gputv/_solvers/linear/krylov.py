"""Matrix-free Krylov solvers on fields. SciPy's take only host vectors, and CuPy's need cuBLAS."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from ..._backends.arrays import Array, inner, norm

MatVec: TypeAlias = Callable[[Array], Array]


def conjugate_gradients(
    apply: MatVec, b: Array, precondition: MatVec, tol: float, most: int
) -> tuple[Array, int]:
    """Returns ``x`` with ``|b - A x| <= tol``, or the last of ``most`` steps, and the steps taken."""
    x, r, direction, before = b * 0, b, b * 0, 1.0
    for count in range(most):
        if tol and norm(r) <= tol:
            return x, count
        z = precondition(r)
        now = inner(r, z)
        direction = z + (now / before) * direction
        image = apply(direction)
        curvature = inner(direction, image)
        if min(now, curvature) <= 0:
            return x, count
        x, r, before = x + (now / curvature) * direction, r - (now / curvature) * image, now
    return x, most


def bicgstab(apply: MatVec, b: Array, precondition: MatVec, tol: float, most: int) -> tuple[Array, int]:
    """The same for a matrix that is not symmetric (van der Vorst)."""
    x, r, direction, rho = b * 0, b, b, inner(b, b)
    for count in range(most):
        if norm(r) <= tol:
            return x, count
        first = precondition(direction)
        image = apply(first)
        if (pairing := inner(b, image)) == 0 or rho == 0:
            return x, count
        alpha = rho / pairing
        x, r = x + alpha * first, r - alpha * image
        second = precondition(r)
        twice = apply(second)
        if (omega := inner(twice, r) / (inner(twice, twice) or 1.0)) == 0:
            return x, count + 1
        x, r = x + omega * second, r - omega * twice
        before, rho = rho, inner(b, r)
        direction = r + (rho / before * alpha / omega) * (direction - omega * image)
    return x, most
