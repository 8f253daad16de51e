"""Certificates for constrained problems, from those of the penalised ones."""

from __future__ import annotations

import math

from ..._backends.arrays import Array, total
from ..._backends.grid import Grid, lengths
from ..._problems.constraints import LEAST_MULTIPLIER
from ..._problems.energy import Energy
from ..._problems.regularisers import Regulariser
from .base import Assessment

_FEW_STEPS = 1e-3  # the share of those steps that counts


def within_budget(regulariser: Regulariser, grid: Grid, image: Array, primal_w: Array) -> float:
    """Move ``primal_w`` towards the gradient until it meets the budget. Returns what is left of that."""
    assert regulariser.budget is not None
    rest = grid.gradient(image[0]) - primal_w
    spent = total(lengths(rest))
    if spent > regulariser.budget:
        primal_w += (1 - regulariser.budget / spent) * rest
    return max(regulariser.budget - spent, 0.0)


def _size_of_energies(energy: Energy) -> float:
    """The cost of alpha0 by the whole budget or, if less, of flattening the steps between pixels."""
    term, regulariser = energy.direct, energy.regulariser
    assert regulariser.budget is not None
    bent, step = regulariser.radii[1] * regulariser.budget, min(term.summary.roughness, term.summary.spread)
    if term.radius is not None:
        return bent
    return (
        min(bent, _FEW_STEPS * energy.grid.size * step * term.derivative(step) * term.confidence.least)
        or bent
    )


def lagrangian(found: Assessment, energy: Energy, distance: float, unspent: float) -> Assessment:
    """Turn the assessment of the penalised ``energy`` into that of the constrained problem.

    Weak duality bounds the least value below by the penalised one, less each multiplier times its
    limit. The result is in the units where the multiplier of the data constraint is 1.
    """
    term, regulariser = energy.constraint or energy.direct, energy.regulariser
    if regulariser.budget is not None and regulariser.weight <= LEAST_MULTIPLIER * regulariser.radii[1]:
        # The budget is slack, so the least value is zero, and no bound relative to that can be met.
        return Assessment(found.energy, found.energy, found.energy / _size_of_energies(energy))
    value = found.energy
    if regulariser.budget is not None and math.isfinite(term.loss.l1):
        # The penalty on what was spent is no part of the energy. A first step, whose image is pinned, keeps
        # it as the scale of its error, since its own energy is never reported and may be zero.
        value -= regulariser.weight * (regulariser.budget - unspent)
    slack, unit, violation = energy.regulariser.weight * unspent, 1.0, 0.0
    if term.radius is not None:
        unit = term.loss.l2
        value -= unit / 2 * distance**2
        slack += unit / 2 * (term.radius**2 - distance**2)
        violation = abs(distance / term.radius - 1)
    if value <= 0:
        return Assessment(0.0, None if found.gap is None else 0.0, 0.0)
    ratio = found.energy / value
    gap = None if found.gap is None else (found.gap + max(slack, 0.0)) / unit
    error = max(found.error * ratio + abs(slack) / value, violation if distance > (term.radius or 0) else 0.0)
    return Assessment(value / unit, gap, error, found.floor * ratio)
