"""Stages that bring a dual point near its constraints, and measure what violation is left."""

from __future__ import annotations

from ..arrays import Array
from ..grid import Grid, project
from ..kernel import AHEAD, BEHIND, kernel, reads, updates, writes
from .data import beyond


@kernel(reads("matrix", BEHIND), writes("vector"))
def excess_flux(grid: Grid, stress: Array, flux: Array, *, radius: float) -> None:
    """The part of ``E* stress`` that lies outside the ball of ``radius``; all of it at radius 0."""
    p = grid.strain_adjoint(stress)
    flux[...] = p - project(p, radius)


@kernel(reads("vector", BEHIND), writes("scalar"))
def excess_force(grid: Grid, flux: Array, force: Array, *, low: float, high: float) -> None:
    """The part of ``div flux`` that lies outside ``[low, high]``."""
    force[0] = beyond(grid.divergence(flux), low, high)


@kernel(reads("scalar", AHEAD), updates("vector"))
def penalty_gradient(grid: Grid, force: Array, flux: Array, *, radius: float, share: float) -> None:
    """The gradient of ``(excess of flux over radius)² / 2 + share (excess force)² / 2``."""
    flux -= project(flux, radius) + share * grid.gradient(force[0])


@kernel(reads("vector", AHEAD), reads("matrix"), updates("matrix"), writes("matrix"))
def descend(
    grid: Grid,
    flux: Array,
    origin: Array,
    stress: Array,
    extrapolated: Array,
    *,
    step: float,
    radius: float,
    momentum: float,
) -> None:
    """One accelerated projected gradient step from ``origin``, along ``-E flux``."""
    now = project(origin - step * grid.strain(flux), radius)
    extrapolated[...] = now + momentum * (now - stress)
    stress[...] = now


@kernel(reads("vector"), reads("scalar"), reports="maxima")
def extremes(grid: Grid, flux: Array, force: Array) -> tuple[Array, Array, Array]:
    """The largest ``|flux|²``, ``force`` and ``-force``, or zero if that is more."""
    return (flux * flux).sum(axis=(0, 1)), force, -force


@kernel(reads("vector", BEHIND), reads("scalar"), writes("scalar"), reports="sums")
def imbalance(grid: Grid, flux: Array, force: Array, change: Array) -> tuple[Array]:
    """``change = div flux - force``. Reports its size."""
    change[0] = grid.divergence(flux) - force[0]
    return (abs(change),)


@kernel(reads("scalar", AHEAD), reads("scalar", AHEAD), reads("vector"), writes("vector"), reports="maxima")
def linear_flux(
    grid: Grid, primal: Array, change: Array, dual: Array, flux: Array, *, step: float
) -> tuple[Array, Array, Array]:
    """``flux = dual + step grad (primal + change)``, the dual that solves the linear equation.

    Reports the largest ``|flux|²``, the largest square of a component, and that of the part that ``change``
    added.
    """
    added = step * grid.gradient(change[0])
    flux[...] = dual + step * grid.gradient(primal[0]) + added
    return (flux * flux).sum(axis=(0, 1)), flux * flux, added * added
