"""The regulariser's resolvent, and its share of the energy and the gap."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..arrays import Array, namespace
from ..grid import Grid, by_pixel, lengths, mapped, project
from ..kernel import AHEAD, kernel, reads, updates, writes


class Norm(NamedTuple):
    """``radius1 |grad u - w| + radius2 |E w|``. A positive ``gamma`` makes the first Huber's function."""

    radius1: float
    radius2: float
    gamma: float
    mu: float
    anisotropic: bool


class DualResolvent(NamedTuple):
    """Shrinks ``p`` by ``min(ceiling, floor + radius1 / |p|)``, and projects ``q``.

    With ``ceiling = 1`` and ``floor = 0`` that is TV's projection. Other values give Huber's.
    ``weights`` multiplies both radii, and the ceiling then follows from ``bend``, which is ``gamma step1``.
    """

    step1: float
    step2: float
    radius1: float
    radius2: float
    ceiling: float
    floor: float
    bend: float
    anisotropic: bool

    def __call__(self, grid: Grid, y: Array, shift: Array | None, weights: Array | None) -> Array:
        xp, radius = namespace(y), mapped(self.radius1, by_pixel(weights))
        p = y[: grid.axes] if shift is None else y - self.step1 * shift
        if self.anisotropic:
            return xp.clip(p, -radius, radius)
        ceiling = self.ceiling
        if weights is not None and self.bend:
            ceiling = (radius + self.floor * self.bend) / (radius + self.bend)
        p = p * xp.fmin(self.floor + radius / lengths(p), ceiling)
        if grid.order == 1:
            return p
        return xp.concatenate([p, project(y[grid.axes :], mapped(self.radius2, by_pixel(weights)))])


_INPUTS, _MAP = (reads("primal", AHEAD), reads("vector")), reads("scalar")


@kernel(*_INPUTS, updates("dual"), updates("primal"), _MAP)
def dual_update(
    grid: Grid,
    trial: Array,
    shift: Array | None,
    dual: Array,
    primal: Array,
    weights: Array | None,
    *,
    resolvent: DualResolvent,
    relaxation: float,
    growth: float,
) -> None:
    """Relax the primal and the dual, and rescale the dual for steps that grow by ``growth``."""
    y = dual + grid.stepped(grid.operator(trial), resolvent.step1, resolvent.step2)
    test = resolvent(grid, 2 * y - dual, shift, weights)
    dual[...] = test + growth * (dual + relaxation * (test - y) - test)
    primal += relaxation * (trial - primal)


@kernel(*_INPUTS, reads("dual"), writes("vector"), writes("matrix"), writes("vector"), _MAP)
def dual_candidate(
    grid: Grid,
    trial: Array,
    shift: Array | None,
    dual: Array,
    dual_p: Array,
    dual_q: Array,
    primal_w: Array,
    weights: Array | None,
    *,
    resolvent: DualResolvent,
) -> None:
    """Write out ``y_test = (dual_p, dual_q)``, which a certificate starts from, and ``w``."""
    moved = grid.stepped(grid.operator(trial), resolvent.step1, resolvent.step2)
    test = resolvent(grid, dual + 2 * moved, shift, weights)
    dual_p[...] = test[: grid.axes]
    if grid.order == 2:
        dual_q[...] = test[grid.axes :]
        primal_w[...] = trial[1:]


@kernel(
    reads("scalar", AHEAD),
    reads("vector", AHEAD),
    reads("vector"),
    reads("vector"),
    reads("matrix"),
    _MAP,
    reports="sums",
)
def regulariser_gap(
    grid: Grid,
    image: Array,
    primal_w: Array,
    shift: Array | None,
    dual_p: Array,
    dual_q: Array,
    weights: Array | None,
    *,
    norm: Norm,
    scale: float,
    slack: float,
    largest: float,
) -> tuple[Array, Array]:
    """``R(Kx)``, and the gap ``R(Kx) + R*(y) - <Kx, y>`` at ``y = scale (dual_p, dual_q)``.

    ``slack`` allows for the rounding of ``grad u - w``, which is relative to ``w``. Pixels whose
    energy exceeds ``largest`` are left out.
    """
    xp, (radius1, radius2, gamma, mu, anisotropic) = namespace(image), norm
    radius1, radius2 = (mapped(radius, by_pixel(weights)) for radius in (radius1, radius2))

    def huber(length: Array) -> Array:
        core = xp.minimum(length, gamma)
        return radius1 * (length - core + core * core / (2 * gamma)) + mu / 2 * length * length

    first, rest = grid.gradient(image[0]), 0
    subtracted = primal_w if grid.order == 2 else shift
    if subtracted is not None:
        first -= subtracted
        rest = slack * abs(subtracted).sum(axis=(0, 1))
    energy = radius1 * (abs(first).sum(axis=(0, 1)) if anisotropic else lengths(first))
    pairing = (first * dual_p).sum(axis=(0, 1))
    if grid.order == 2:
        second = grid.strain(primal_w)
        energy += radius2 * lengths(second)
        pairing += (second * dual_q).sum(axis=(0, 1))
        if weights is not None:
            pairing *= radius1 > 0  # the dual that is certified is zero there
    elif gamma > 0:
        energy, y = huber(lengths(first)), scale * lengths(dual_p)
        best = xp.fmax(y / (radius1 / gamma + mu), 0)
        if mu > 0:
            best = xp.maximum(best, (y - radius1) / mu)
        rest = rest + y * best - huber(best)
    gap = energy - scale * pairing + rest
    if largest == math.inf:
        return energy, gap
    return xp.where(energy > largest, 0, energy), xp.where(energy > largest, 0, gap)
