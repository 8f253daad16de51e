"""Stages that bring a dual point near its constraints, and measure what violation is left.

``weights`` multiplies each radius, and ``confidence`` the limits on ``v``.
"""

from __future__ import annotations

from ..arrays import Array, namespace
from ..grid import Grid, by_pixel, mapped, project
from ..kernel import AHEAD, AROUND, BEHIND, kernel, reads, updates, writes
from .data import beyond

_MAP = reads("scalar")


def _per(amount: Array, factors: Array | None) -> Array:
    """Zero where the factor is."""
    return amount if factors is None else namespace(amount).where(factors > 0, amount / factors, 0)


@kernel(reads("matrix", BEHIND), writes("vector"), _MAP, reads("scalar", AHEAD), reads("vector"))
def excess_p(
    grid: Grid,
    dual_q: Array,
    dual_p: Array,
    weights: Array | None,
    image: Array | None,
    primal_w: Array | None,
    *,
    radius: float,
    lean: float,
) -> None:
    """``p - project(p + lean (grad image - primal_w))``, for ``p = E* dual_q`` and the ball of ``radius``.

    Without ``image`` that is the part of ``p`` outside the ball, and at radius 0 it is all of ``p``.
    """
    p = aimed = grid.strain_adjoint(dual_q)
    if image is not None:
        aimed = p + mapped(lean, by_pixel(weights)) * (grid.gradient(image[0]) - primal_w)
    dual_p[...] = p - project(aimed, mapped(radius, by_pixel(weights)))


@kernel(reads("vector", BEHIND), writes("scalar"), _MAP)
def excess_v(
    grid: Grid, dual_p: Array, dual_v: Array, confidence: Array | None, *, low: float, high: float
) -> None:
    """The part of ``div dual_p`` that lies outside ``[low, high]``."""
    dual_v[...] = beyond(grid.divergence(dual_p)[None], mapped(low, confidence), mapped(high, confidence))


@kernel(reads("scalar", AHEAD), updates("vector"), _MAP)
def penalty_gradient(
    grid: Grid, dual_v: Array, dual_p: Array, weights: Array | None, *, radius: float, share: float
) -> None:
    """The gradient of ``(excess of dual_p over radius)² / 2 + share (excess dual_v)² / 2``."""
    dual_p -= project(dual_p, mapped(radius, by_pixel(weights))) + share * grid.gradient(dual_v[0])


@kernel(reads("vector", AHEAD), reads("matrix"), updates("matrix"), writes("matrix"), reads("scalar", AROUND))
def descend(
    grid: Grid,
    dual_p: Array,
    origin: Array,
    dual_q: Array,
    extrapolated: Array,
    weights: Array | None,
    *,
    step: float,
    radius: float,
    momentum: float,
) -> None:
    """One accelerated projected gradient step from ``origin``, along ``-E dual_p``.

    The entries that alone make up ``E* q`` at a zero of ``weights`` are zero.
    """
    now = origin - step * grid.strain(dual_p)
    for b in () if weights is None else grid.linked:
        kept = grid.with_earlier(by_pixel(weights), set(grid.linked) - {b})[grid.along(b, slice(1, None))] > 0
        for entry, pair in enumerate([*[(a,) for a in range(grid.axes)], *grid.pairs()]):
            if b in pair:
                now[entry][grid.along(b, slice(-1))] *= kept
    now = project(now, mapped(radius, by_pixel(weights)))
    extrapolated[...] = now + momentum * (now - dual_q)
    dual_q[...] = now


@kernel(reads("vector"), reads("scalar"), _MAP, _MAP, reports="maxima")
def extremes(
    grid: Grid, dual_p: Array, dual_v: Array, weights: Array | None, confidence: Array | None
) -> tuple[Array, Array, Array]:
    """The largest ``|p|²``, ``v`` and ``-v`` in units of their maps, or zero if that is more."""
    dual_p, dual_v = _per(dual_p, weights), _per(dual_v, confidence)
    return (dual_p * dual_p).sum(axis=(0, 1)), dual_v, -dual_v


@kernel(reads("vector", BEHIND), reads("scalar"), writes("scalar"), reports="sums")
def imbalance(grid: Grid, dual_p: Array, dual_v: Array, change: Array) -> tuple[Array]:
    """``change = div dual_p - dual_v``. Reports its size."""
    change[0] = grid.divergence(dual_p) - dual_v[0]
    return (abs(change),)


@kernel(
    reads("scalar", AHEAD), reads("scalar", AHEAD), reads("vector"), writes("vector"), _MAP, reports="maxima"
)
def linear_p(
    grid: Grid,
    primal: Array,
    change: Array,
    dual: Array,
    dual_p: Array,
    weights: Array | None,
    *,
    step: float,
) -> tuple[Array, Array, Array]:
    """``dual_p = dual + step grad (primal + change)``, the dual that solves the linear equation.

    Reports the largest ``|dual_p|²``, the largest square of a component, and that of the part that ``change``
    added, in units of ``weights``.
    """
    added = step * grid.gradient(change[0])
    dual_p[...] = dual + step * grid.gradient(primal[0]) + added
    dual_p, added = _per(dual_p, weights), _per(added, weights)
    return (dual_p * dual_p).sum(axis=(0, 1)), dual_p * dual_p, added * added
