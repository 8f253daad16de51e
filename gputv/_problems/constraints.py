"""Constraints as penalties whose multipliers are found anew at every iteration.

The projection onto the ball ``|z - f| <= radius`` is the resolvent of ``l2/2 |z - f|²`` for one value
of ``l2``. Likewise the resolvent that belongs to ``sum |grad u - w| <= budget`` is TV's for one weight.
"""

from __future__ import annotations

from .._backends.arrays import Array, count, ends, namespace, norm, total
from .._backends.grid import lengths
from .._problems.energy import Fit, Regulariser

LEAST_MULTIPLIER = 1e-7  # share of its scale that a multiplier keeps, so that certificates can divide by it


def known_norm(residual: Array) -> float:
    xp = namespace(residual)
    return norm(xp.where(xp.isnan(residual), 0, residual))


def _keeping(fit: Fit, share: float, step: float) -> Fit:
    """The fit whose resolvent keeps that share of the distance from the data."""
    return fit._replace(fidelity=fit.fidelity._replace(l2=max(1 / share - 1, LEAST_MULTIPLIER) / step))


def unbounded_multiplier(fit: Fit, distance: float, step: float) -> Fit:
    """Without bounds, `fit_multiplier` needs only the length of the offset."""
    assert fit.radius is not None
    return _keeping(fit, fit.radius / max(distance, fit.radius), step)


def fit_multiplier(fit: Fit, offset: Array, step: float) -> Fit:
    """The fit whose resolvent, at ``data + offset``, projects onto the constraint."""
    if fit.radius is None:
        return fit
    radius, term = fit.radius, fit.fidelity
    if not term.bounded:
        complete = not fit.summary.incomplete and fit.psf is None
        return unbounded_multiplier(fit, norm(offset) if complete else known_norm(offset), step)
    from scipy.optimize import brentq

    def excess(share: float) -> float:
        return known_norm(term.boxed(fit.data + share * offset) - fit.data) - radius

    if excess(0.0) >= 0:
        raise ValueError("no image within the bounds is as close to the data as sigma asks; raise sigma")
    return _keeping(fit, 1.0 if excess(1.0) <= 0 else brentq(excess, 0.0, 1.0, xtol=1e-14), step)


def regulariser_multiplier(regulariser: Regulariser, p: Array, step: float) -> Regulariser:
    """The regulariser whose resolvent at ``p`` is that of the budget.

    By Moreau's identity this is the projection onto the mixed-norm ball of radius ``step budget``.
    Newton's method on its piecewise linear equation ends exactly, in a few steps from the last level.
    """
    if regulariser.budget is None:
        return regulariser
    xp, size, wanted = namespace(p), lengths(p), step * regulariser.budget
    level, before = min(regulariser.weight, ends(size)[1] * (1 - 1e-6)), -1
    for _ in range(50):
        above = count(size > level)
        if above in (before, 0):
            break
        level, before = level + (total(xp.maximum(size - level, 0)) - wanted) / above, above
    return regulariser._replace(weight=max(level, LEAST_MULTIPLIER * regulariser.bending))
