"""A proven duality gap for problems without blur.

The gap is a sum of non-negative local terms, each evaluated at a dual point that is exactly
feasible. ``docs/certificates.md`` gives the argument, and the rounding allowances.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._backends.base import Workspace
from ..._backends.kernel import Stage, Totals
from ..._backends.stages.data import Fidelity, data_gap
from ..._backends.stages.regulariser import regulariser_gap
from ..._backends.stages.repair import descend, excess_flux, excess_force, extremes, penalty_gradient
from ..._problems.energy import Energy, Fit, Scope
from ..._problems.rounding import around
from . import protected
from .base import Assessment, Certificate, Progress, certified

_REPAIR_STEPS, _LIMITED_REPAIR_STEPS, _MAPPED_REPAIR_STEPS = 10, 24, 36
# The repair's step over the safe one. Violations are sparse, and a long step only leaves the ball less full.
_BOLD = 2.3
# A dual is scaled until the worst pixel is within its limits. These are the least shares of its typical value
# that a map may fall to, before that costs more than the iteration gains.
_DEEPEST_WEIGHT, _DEEPEST_CURVATURE, _DEEPEST_SLOPE = 1e-7, 1e-4, 1e-2
_SHARE = 1.0  # of the repair's penalty that goes to the limits on the force

_FLUX_FROM_STRESS = excess_flux("stress", "flux")(radius=0.0)
_FORCE_FROM_FLUX = excess_force("flux", "force")(low=0.0, high=0.0)


def _repair_steps(limited: bool, mapped: bool) -> int:
    return _LIMITED_REPAIR_STEPS if limited else _MAPPED_REPAIR_STEPS if mapped else _REPAIR_STEPS


def repair_reach(limited: bool, mapped: bool = False) -> int:
    """How far a TGV check reaches, in pixels, given whether the force has limits and the weight a map."""
    return 4 + (1 + limited) * _repair_steps(limited, mapped)


def confined(energy: Energy) -> Fidelity:
    """The data term, restricted to a box that is known to hold a minimiser.

    Clipping an image to the range of the data shortens every difference and every residual. That
    argument holds at first order only, and not with a given gradient field. The gap grows with the box,
    so with outliers it is used only where missing pixels need it.
    """
    (fit,), regulariser = energy.fits, energy.regulariser
    term = fit.fidelity
    if fit.quadratic or regulariser.order == 2 or regulariser.shift is not None:
        return term
    if fit.summary.bulk and not (fit.summary.incomplete or _doubts(fit)):
        return term
    low, high = (min(max(v, term.low), term.high) for v in (fit.summary.low, fit.summary.high))
    return term._replace(low=low, high=high)


def has_certificate(energy: Energy) -> bool:
    """Missing pixels need a box: without one, the dual must vanish there exactly.

    Pixels of a very low confidence are much the same, and so are those of a very low weight for TGV.
    """
    term, fit, regulariser = confined(energy), energy.fits[0], energy.regulariser
    if regulariser.order == 2:
        weights = regulariser.weight_map
        if weights.depth < _DEEPEST_WEIGHT or (weights.vanishes and not protected.is_provable(energy.grid)):
            return False
    return not (fit.summary.incomplete or _doubts(fit)) or math.isfinite(term.high - term.low)


def _doubts(fit: Fit) -> bool:
    """Whether some pixels are as good as missing."""
    return fit.confidence.depth < (_DEEPEST_CURVATURE if fit.fidelity.l2 else _DEEPEST_SLOPE)


class LocalCertificate(Certificate):
    """Certifies the fields ``image`` and ``slope``, starting from the duals ``flux`` and ``stress``."""

    def __init__(self, energy: Energy, work: Workspace) -> None:
        self._work, self._regulariser = work, energy.regulariser
        self._term, self._quadratic = confined(energy), energy.fits[0].quadratic
        if self._term.bounded:
            # A box that rounding had narrowed would prove too high a least energy.
            low, high = around((self._term.low, self._term.high), work.dtype)
            self._term = self._term._replace(low=low, high=high)
        grid, term, trust = work.grid, self._term, energy.fits[0].confidence
        radius1, radius2 = (r * energy.regulariser.weight_map.greatest for r in energy.regulariser.radii)
        self._weights, self._confidence = energy.regulariser.map_slot, energy.confidence_slot
        self._energy, self._scopes = energy, energy.scopes
        self._second_order = grid.order == 2
        self._protects = self._second_order and energy.regulariser.weight_map.vanishes

        self._limits = term.slopes
        self._limited = math.isfinite(self._limits[0]) or math.isfinite(self._limits[1])
        self._rescaled = self._second_order or self._limited
        if self._second_order:
            self.cost = 30.0 if self._limited else 15.0 if self._weights else 5.0
            self.cost += 10.0 * self._protects * (1 + protected.rounds(grid))
        else:
            self.cost = 2.0 if self._limited else 1.0

        unit = float(np.finfo(work.dtype).eps) / 2
        stencil = self._stencil = 2 * sum(1 / h for h in grid.spacing)
        self._relative = unit * (3 + 3 * energy.mapped + grid.channels * grid.axes * grid.order / 2)
        self._flux_error = 3 * unit * stencil * radius2
        summary = energy.fits[0].summary
        span = (summary.high - summary.low) * stencil * grid.channels
        largest_flux = radius1 + energy.regulariser.mu * span
        self._force_error = stencil * (3 * unit * largest_flux + self._flux_error)
        if not self._quadratic and math.isfinite(term.l1):
            self._force_error += 4 * unit * (term.l1 + term.poisson) * trust.greatest
        self._slope_error = 2 * unit * (2 * radius1 + stencil * radius2)

        work.allocate(image="scalar")
        if self._second_order:
            work.allocate(slope="vector", stress="matrix")
        elif self._rescaled:
            work.allocate(flux="vector")
        slope, stress = ("slope", "stress") if self._second_order else (None, None)
        self._regulariser_gap = regulariser_gap(
            "image", slope, energy.regulariser.shift_slot, "flux", stress, self._weights
        )

    def stages(self) -> list[Stage]:
        return (
            [] if self._rescaled else [_FORCE_FROM_FLUX, *self._gaps(1 - self._relative, self._force_error)]
        )

    def assess(self, progress: Progress) -> Assessment:
        *figures, bulk = self.measure()
        return certified(*map(float, figures)).with_bulk(bulk).with_rounding(self._energy.rounding_energy)

    def measure(self) -> tuple[Any, Any, Any, Any]:
        """The energy, the gap, its allowance and the totals without outliers. In a batch they are arrays."""
        moved = self._submit_rescaled() if self._rescaled else protected.Correction()
        (smoothness, gap1, *_), (misfit, gap2, *_), *bulk = self._work.totals()
        energy, gap = smoothness + misfit, gap1 + gap2 + moved.share * smoothness
        # A lane adds up to 512 terms in the working precision before they move to float64.
        allowance = 2 * self._relative * energy + 128 * self._relative * abs(gap)
        if self._second_order:
            allowance += (
                self._flux_error
                / (self._regulariser.weight * self._regulariser.weight_map.least)
                * smoothness
            )
        if self._protects:
            allowance += (
                protected.correction(self._regulariser, self._work.grid, self._flux_error).share * smoothness
            )
        return energy, gap, allowance, bulk

    def _submit_rescaled(self) -> protected.Correction:
        """Repair the dual, find the factor that makes it feasible, and submit the gaps."""
        work, regulariser, moved = self._work, self._regulariser, protected.Correction()
        dual = [_FLUX_FROM_STRESS, _FORCE_FROM_FLUX] if self._second_order else [_FORCE_FROM_FLUX]
        repair = self._repair() if self._second_order else []
        if self._protects:
            vanishing = protected.repair(regulariser, work.grid)
            for group in (vanishing, repair, *[vanishing] * protected.rounds(work.grid)):
                work.submit(group)
            repair = protected.measure(regulariser)
        maps = self._weights if self._second_order else None, self._confidence if self._limited else None
        work.submit([*repair, *dual, extremes("flux", "force", *maps)()])
        *residuals, reached = work.totals()
        if self._protects:
            moved = protected.correction(
                regulariser, work.grid, math.sqrt(residuals[0][0]) + self._flux_error
            )
        error = self._force_error + self._stencil * moved.flux
        work.submit([*dual, *self._gaps(self._scale(reached, error) / (1 + moved.share), error)])
        return moved

    def _gaps(self, scale: float, force_error: float) -> list[Stage]:
        return [stage for scope in self._scopes for stage in self._gaps_within(scope, scale, force_error)]

    def _gaps_within(self, scope: Scope, scale: float, force_error: float) -> list[Stage]:
        term = self._term
        if math.isfinite(term.high - term.low):
            low, high = (min(max(v, term.low), term.high) for v in (scope.first, scope.last))
            term = term._replace(low=low, high=high)
        return [
            self._regulariser_gap(
                norm=self._regulariser.norm, scale=scale, slack=self._slope_error, largest=scope.largest
            ),
            data_gap("image", "data", "force", self._confidence)(
                term=term,
                scale=scale,
                slack=force_error,
                quadratic=self._quadratic,
                first=scope.first,
                last=scope.last,
            ),
        ]

    def _scale(self, extreme: Totals, force_error: float) -> float:
        """The largest factor that makes the dual feasible, whatever its rounding error."""
        (flux_squared, highest, lowest), scale = extreme, 1.0
        if self._second_order:
            weight, error = self._regulariser.weight, self._flux_error / self._regulariser.weight_map.least
            scale = weight / np.fmax(np.sqrt(flux_squared) + error, weight)
        for limit, reached in zip(self._limits, (lowest, highest), strict=True):
            room = abs(limit) - 2 * force_error / self._energy.fits[0].confidence.least
            if math.isfinite(limit) and reached > room:
                scale = min(scale, max(room, 0.0) / reached if reached else 0.0)
        return scale * (1 - self._relative)

    def _repair(self) -> list[Stage]:
        """Accelerated projected gradient steps on the squared violations of ``p = E* q``.

        Rescaling alone would let the one worst pixel spoil the whole gap.
        """
        radius1, radius2 = self._regulariser.radii
        bound = self._work.grid.laplacian_bound
        step = 1 / (bound * (1 + _SHARE)) if self._limited else _BOLD / bound
        result: list[Stage] = []
        for k in range(_repair_steps(self._limited, self._weights is not None)):
            origin = "extrapolated" if k else "stress"
            result.append(
                excess_flux(origin, "flux", self._weights)(radius=0.0 if self._limited else radius1)
            )
            if self._limited:
                result.append(
                    excess_force("flux", "force", self._confidence)(low=self._limits[0], high=self._limits[1])
                )
                result.append(
                    penalty_gradient("force", "flux", self._weights)(radius=radius1, share=_SHARE / bound)
                )
            descent = descend("flux", origin, "stress", "extrapolated", self._weights)
            result.append(descent(step=step, radius=radius2, momentum=k / (k + 3)))
        return result
