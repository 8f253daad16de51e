"""Constraints as penalties whose multipliers are found anew at every iteration.

The projection onto the ball ``|z - f| <= radius`` is the resolvent of ``l2/2 |z - f|²`` for one value
of ``l2``. Likewise the resolvent that belongs to ``sum |grad u - w| <= budget`` is TV's for one weight.
"""

from __future__ import annotations

import math

from .._backends.arrays import Array, namespace, norm, total
from .._backends.grid import Grid, lengths
from .._problems.energy import Energy, Fit, Regulariser
from .driver import Assessment

_LEAST = 1e-7  # share of its scale that a multiplier keeps, so that certificates can divide by it


def known_norm(residual: Array) -> float:
    xp = namespace(residual)
    return norm(xp.where(xp.isnan(residual), 0, residual))


def fit_multiplier(fit: Fit, offset: Array, step: float) -> Fit:
    """The fit whose resolvent, at ``data + offset``, projects onto the constraint."""
    if fit.radius is None:
        return fit
    radius, term = fit.radius, fit.fidelity
    share = radius / max(
        known_norm(offset) if fit.summary.incomplete or fit.psf is not None else norm(offset), radius
    )
    if term.bounded:
        from scipy.optimize import brentq

        def excess(share: float) -> float:
            return known_norm(term.boxed(fit.data + share * offset) - fit.data) - radius

        if excess(0.0) >= 0:
            raise ValueError("no image within the bounds is as close to the data as sigma asks; raise sigma")
        share = 1.0 if excess(1.0) <= 0 else brentq(excess, 0.0, 1.0, xtol=1e-14)
    return fit._replace(fidelity=term._replace(l2=max(1 / share - 1, _LEAST) / step))


def regulariser_multiplier(regulariser: Regulariser, p: Array, step: float) -> Regulariser:
    """The regulariser whose resolvent at ``p`` is that of the budget.

    By Moreau's identity this is the projection onto the mixed-norm ball of radius ``step budget``.
    Newton's method on its piecewise linear equation ends exactly, in a few steps from the last level.
    """
    if regulariser.budget is None:
        return regulariser
    xp, size, wanted = namespace(p), lengths(p), step * regulariser.budget
    level, before = min(regulariser.weight, float(size.max()) * (1 - 1e-6)), -1
    for _ in range(50):
        count = int(xp.count_nonzero(size > level))
        if count in (before, 0):
            break
        level, before = level + (total(xp.maximum(size - level, 0)) - wanted) / count, count
    return regulariser._replace(weight=max(level, _LEAST * regulariser.bending))


def within_budget(regulariser: Regulariser, grid: Grid, image: Array, slope: Array) -> float:
    """Move ``slope`` towards the gradient until it meets the budget. Returns what is left of that."""
    assert regulariser.budget is not None
    rest = grid.gradient(image[0]) - slope
    spent = total(lengths(rest))
    if spent > regulariser.budget:
        slope += (1 - regulariser.budget / spent) * rest
    return max(regulariser.budget - spent, 0.0)


def lagrangian(found: Assessment, energy: Energy, distance: float, unspent: float) -> Assessment:
    """Turn the assessment of the penalised ``energy`` into that of the constrained problem.

    Weak duality bounds the least value below by the penalised one, less each multiplier times its
    limit. The result is in the units where the multiplier of the data constraint is 1.
    """
    fit, regulariser = energy.fits[0], energy.regulariser
    if regulariser.budget is not None and regulariser.weight <= _LEAST * regulariser.bending:
        # The budget is slack, so the least value is zero, and only a bound relative to the budget can be met.
        return Assessment(
            found.energy, found.energy, found.energy / (regulariser.bending * regulariser.budget)
        )
    value = found.energy
    if regulariser.budget is not None and math.isfinite(fit.fidelity.l1):
        # The penalty on what was spent is no part of the energy. A first stage, whose image is pinned, keeps
        # it as the scale of its error, since its own energy is never reported and may be zero.
        value -= regulariser.weight * (regulariser.budget - unspent)
    slack, unit, violation = energy.regulariser.weight * unspent, 1.0, 0.0
    if fit.radius is not None:
        unit = fit.fidelity.l2
        value -= unit / 2 * distance**2
        slack += unit / 2 * (fit.radius**2 - distance**2)
        violation = abs(distance / fit.radius - 1)
    if value <= 0:
        return Assessment(0.0, None if found.gap is None else 0.0, 0.0)
    ratio = found.energy / value
    gap = None if found.gap is None else (found.gap + max(slack, 0.0)) / unit
    error = max(found.error * ratio + abs(slack) / value, violation if distance > (fit.radius or 0) else 0.0)
    return Assessment(value / unit, gap, error, found.floor * ratio)
