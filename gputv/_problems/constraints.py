"""Constraints as penalties whose multipliers are found anew at every iteration.

The projection onto the ball ``|z - f| <= radius`` is the resolvent of ``l2/2 |z - f|²`` for one value
of ``l2``. Likewise the resolvent that belongs to ``sum |grad u - w| <= budget`` is TV's for one weight.
"""

from __future__ import annotations

from .._backends.arrays import Array, count, ends, namespace, norm, total
from .._backends.grid import lengths
from .._diagnostics.errors import ParameterError
from .energy import DataTerm
from .regularisers import Regulariser

LEAST_MULTIPLIER = 1e-7  # share of its scale that a multiplier keeps, so that certificates can divide by it


def known_norm(residual: Array) -> float:
    xp = namespace(residual)
    return norm(xp.where(xp.isnan(residual), 0, residual))


def _keeping(term: DataTerm, share: float, step: float) -> DataTerm:
    """The term whose resolvent keeps that share of the distance from the data."""
    return term._replace(loss=term.loss._replace(l2=max(1 / share - 1, LEAST_MULTIPLIER) / step))


def unbounded_multiplier(term: DataTerm, distance: float, step: float) -> DataTerm:
    """Without bounds, `term_multiplier` needs only the length of the offset."""
    assert term.radius is not None
    return _keeping(term, term.radius / max(distance, term.radius), step)


def term_multiplier(term: DataTerm, offset: Array, step: float) -> DataTerm:
    """The term whose resolvent, at ``data + offset``, projects onto the constraint."""
    if term.radius is None:
        return term
    radius, loss = term.radius, term.loss
    if not loss.bounded:
        complete = not term.summary.incomplete and offset.shape == term.data.shape
        return unbounded_multiplier(term, norm(offset) if complete else known_norm(offset), step)
    from scipy.optimize import brentq

    def excess(share: float) -> float:
        return known_norm(loss.boxed(term.data + share * offset) - term.data) - radius

    if excess(0.0) >= 0:
        raise ParameterError(
            "no image within the bounds is as close to the data as sigma asks", "raise sigma", "sigma"
        )
    return _keeping(term, 1.0 if excess(1.0) <= 0 else brentq(excess, 0.0, 1.0, xtol=1e-14), step)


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
    return regulariser.replace(weight=max(level, LEAST_MULTIPLIER * regulariser.radii[1]))
