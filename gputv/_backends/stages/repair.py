"""Stages that bring a dual point near its constraints, and measure what violation is left.

``weights`` multiplies each radius, and ``confidence`` the limits on the force.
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


@kernel(reads("matrix", BEHIND), writes("vector"), _MAP)
def excess_flux(grid: Grid, stress: Array, flux: Array, weights: Array | None, *, radius: float) -> None:
    """The part of ``E* stress`` that lies outside the ball of ``radius``; all of it at radius 0."""
    p = grid.strain_adjoint(stress)
    flux[...] = p - project(p, mapped(radius, by_pixel(weights)))


@kernel(reads("vector", BEHIND), writes("scalar"), _MAP)
def excess_force(
    grid: Grid, flux: Array, force: Array, confidence: Array | None, *, low: float, high: float
) -> None:
    """The part of ``div flux`` that lies outside ``[low, high]``."""
    force[...] = beyond(grid.divergence(flux)[None], mapped(low, confidence), mapped(high, confidence))


@kernel(reads("scalar", AHEAD), updates("vector"), _MAP)
def penalty_gradient(
    grid: Grid, force: Array, flux: Array, weights: Array | None, *, radius: float, share: float
) -> None:
    """The gradient of ``(excess of flux over radius)² / 2 + share (excess force)² / 2``."""
    flux -= project(flux, mapped(radius, by_pixel(weights))) + share * grid.gradient(force[0])


@kernel(reads("vector", AHEAD), reads("matrix"), updates("matrix"), writes("matrix"), reads("scalar", AROUND))
def descend(
    grid: Grid,
    flux: Array,
    origin: Array,
    stress: Array,
    extrapolated: Array,
    weights: Array | None,
    *,
    step: float,
    radius: float,
    momentum: float,
) -> None:
    """One accelerated projected gradient step from ``origin``, along ``-E flux``.

    The entries that alone make up ``E* q`` at a zero of ``weights`` are zero.
    """
    now = origin - step * grid.strain(flux)
    for b in () if weights is None else grid.linked:
        kept = grid.with_earlier(by_pixel(weights), set(grid.linked) - {b})[grid.along(b, slice(1, None))] > 0
        for entry, pair in enumerate([*[(a,) for a in range(grid.axes)], *grid.pairs()]):
            if b in pair:
                now[entry][grid.along(b, slice(-1))] *= kept
    now = project(now, mapped(radius, by_pixel(weights)))
    extrapolated[...] = now + momentum * (now - stress)
    stress[...] = now


@kernel(reads("vector"), reads("scalar"), _MAP, _MAP, reports="maxima")
def extremes(
    grid: Grid, flux: Array, force: Array, weights: Array | None, confidence: Array | None
) -> tuple[Array, Array, Array]:
    """The largest ``|flux|²``, ``force`` and ``-force`` in units of their maps, or zero if that is more."""
    flux, force = _per(flux, weights), _per(force, confidence)
    return (flux * flux).sum(axis=(0, 1)), force, -force


@kernel(reads("vector", BEHIND), reads("scalar"), writes("scalar"), reports="sums")
def imbalance(grid: Grid, flux: Array, force: Array, change: Array) -> tuple[Array]:
    """``change = div flux - force``. Reports its size."""
    change[0] = grid.divergence(flux) - force[0]
    return (abs(change),)


@kernel(
    reads("scalar", AHEAD), reads("scalar", AHEAD), reads("vector"), writes("vector"), _MAP, reports="maxima"
)
def linear_flux(
    grid: Grid, primal: Array, change: Array, dual: Array, flux: Array, weights: Array | None, *, step: float
) -> tuple[Array, Array, Array]:
    """``flux = dual + step grad (primal + change)``, the dual that solves the linear equation.

    Reports the largest ``|flux|²``, the largest square of a component, and that of the part that ``change``
    added, in units of ``weights``.
    """
    added = step * grid.gradient(change[0])
    flux[...] = dual + step * grid.gradient(primal[0]) + added
    flux, added = _per(flux, weights), _per(added, weights)
    return (flux * flux).sum(axis=(0, 1)), flux * flux, added * added
