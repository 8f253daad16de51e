"""Constraints as penalties whose multipliers are found anew at every iteration.

The projection onto the ball ``|z - f| <= radius`` is the resolvent of ``l2/2 |z - f|²`` for one value
of ``l2``. Likewise the resolvent that belongs to ``sum |grad u - w| <= budget`` is TV's for one weight.
"""

from __future__ import annotations

from .._backends.arrays import Array, namespace, norm, total
from .._backends.grid import lengths
from .._problems.energy import Fit, Regulariser

LEAST_MULTIPLIER = 1e-7  # share of its scale that a multiplier keeps, so that certificates can divide by it


def known_norm(residual: Array) -> float:
    xp = namespace(residual)
    return norm(xp.where(xp.isnan(residual), 0, residual))


def fit_multiplier(fit: Fit, offset: Array, step: float) -> Fit:
    """The fit whose resolvent, at ``data + offset``, projects onto the constraint."""
    if fit.radius is None:
        return fit
    radius, term = fit.radius, fit.fidelity
    distance = known_norm(offset) if fit.summary.incomplete or fit.psf is not None else norm(offset)
    share = radius / max(distance, radius)
    if term.bounded:
        from scipy.optimize import brentq

        def excess(share: float) -> float:
            return known_norm(term.boxed(fit.data + share * offset) - fit.data) - radius

        if excess(0.0) >= 0:
            raise ValueError("no image within the bounds is as close to the data as sigma asks; raise sigma")
        share = 1.0 if excess(1.0) <= 0 else brentq(excess, 0.0, 1.0, xtol=1e-14)
    return fit._replace(fidelity=term._replace(l2=max(1 / share - 1, LEAST_MULTIPLIER) / step))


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
    return regulariser._replace(weight=max(level, LEAST_MULTIPLIER * regulariser.bending))
