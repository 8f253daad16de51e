"""A proven duality gap for a data term that acts on the image itself.

The gap is a sum of non-negative local terms, each evaluated at a dual point that is exactly
feasible. ``docs/certificates.md`` gives the argument, and the rounding allowances.
"""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from ..._backends.base import Workspace
from ..._backends.kernel import Stage
from ..._backends.stages.data import Loss, data_gap
from ..._backends.stages.repair import excess_v, extremes
from ..._problems.energy import DataTerm, Energy, Scope
from ..._problems.rounding import around
from .base import Assessment, Certificate, Progress, certified

# A dual is scaled until the worst pixel is within its limits. These are the least shares of its typical value
# that a confidence may fall to, before that costs more than the iteration gains.
_DEEPEST_CURVATURE, _DEEPEST_SLOPE = 1e-4, 1e-2

V_FROM_P = excess_v("dual_p", "dual_v")(low=0.0, high=0.0)


def _confined(energy: Energy) -> Loss:
    """The loss, restricted to a box that is known to hold a minimiser.

    Clipping an image to the range of the data shortens every residual, and for some regularisers every term
    of theirs. The gap grows with the box, so with outliers it is used only where missing pixels need it.
    """
    term = energy.direct
    loss, summary = term.loss, term.summary
    if term.quadratic or not energy.regulariser.keeps_range or (summary.inliers and not _has_gaps(term)):
        return loss
    low, high = (min(max(v, loss.low), loss.high) for v in (summary.low, summary.high))
    return loss._replace(low=low, high=high)


def _stray(energy: Energy) -> float:
    """How far a minimiser can be from the data at a known pixel, if that is to confine the missing ones.

    Clipping one of those to the range of its neighbours raises no term either. That box is far smaller than
    the range of all the data, and a missing pixel's gap is in proportion to it.
    """
    term, regulariser, loss = energy.direct, energy.regulariser, energy.direct.loss
    if not (energy.has_holes and regulariser.keeps_range) or regulariser.mu or loss.poisson:
        return math.inf
    if math.isinf(loss.l1):
        return 0.0
    pull = 2 * sum(1 / h for h in energy.spacing) * regulariser.weight * regulariser.weight_map.greatest
    return pull / (loss.l2 * term.confidence.least) if loss.l2 else math.inf


def _has_gaps(term: DataTerm) -> bool:
    """Whether some pixels are missing, or as good as that."""
    return term.summary.incomplete or term.confidence.depth < (
        _DEEPEST_CURVATURE if term.loss.l2 else _DEEPEST_SLOPE
    )


def is_limited(energy: Energy) -> bool:
    """Whether the loss's conjugate is infinite for some ``v``."""
    return any(map(math.isfinite, _confined(energy).slopes))


class LocalCertificate(Certificate):
    """Certifies the field ``image``, starting from the dual ``dual_p``."""

    _blocks: ClassVar[int] = 1  # of the dual

    def __init__(self, energy: Energy, work: Workspace) -> None:
        super().__init__(energy, work)
        grid, term, regulariser, loss = work.grid, energy.direct, energy.regulariser, _confined(energy)
        if loss.bounded:
            # A box that rounding had narrowed would prove too high a least energy.
            low, high = around((loss.low, loss.high), work.dtype)
            loss = loss._replace(low=low, high=high)
        self._regulariser, self._loss, self._confidence = regulariser, loss, term.map_slot
        self._limits, self._regulariser_gap = loss.slopes, regulariser.gap()
        self._stray = _stray(energy)
        beside = ("data", regulariser.map_slot) if self._stray < math.inf else ()
        self._misfit = data_gap("image", "data", "dual_v", term.map_slot, *beside)
        self._rescaled = self._limited = any(map(math.isfinite, self._limits))
        self.cost = 2.0 if self._limited else 1.0
        self.scale: Any = 1.0  # by which the dual of the last check was made feasible

        radius1, radius2 = (r * regulariser.weight_map.greatest for r in regulariser.radii)
        unit = float(np.finfo(work.dtype).eps) / 2
        stencil = self._stencil = 2 * sum(1 / h for h in grid.spacing)
        self._relative = unit * (3 + 3 * energy.mapped + grid.channels * grid.axes * self._blocks / 2)
        self._p_error = 3 * unit * stencil * radius2
        span = (term.summary.high - term.summary.low) * stencil * grid.channels
        largest_p = radius1 + regulariser.mu * span
        self._v_error = stencil * (3 * unit * largest_p + self._p_error)
        if not term.quadratic and math.isfinite(loss.l1):
            self._v_error += 4 * unit * (loss.l1 + loss.poisson) * term.confidence.greatest
        self._w_error = 2 * unit * (2 * radius1 + stencil * radius2)

    @classmethod
    def applies(cls, energy: Energy) -> bool:
        """Missing pixels need a box: without one, the dual must vanish there exactly."""
        if not _has_gaps(energy.direct):
            return True
        loss = _confined(energy)
        return math.isfinite(loss.high - loss.low)

    @classmethod
    def fields(cls, energy: Energy) -> dict[str, str]:
        return {"dual_p": "vector"} if is_limited(energy) else {}

    def stages(self) -> list[Stage]:
        return [] if self._rescaled else [V_FROM_P, *self._gaps(1 - self._relative, self._v_error)]

    def assess(self, progress: Progress) -> Assessment:
        *figures, inliers = self.measure()
        return (
            certified(*map(float, figures)).with_inliers(inliers).with_rounding(self._energy.rounding_floor)
        )

    def measure(self) -> tuple[Any, Any, Any, Any]:
        """The energy, the gap, its allowance and the totals without outliers. In a batch they are arrays."""
        moved = self._submit_rescaled() if self._rescaled else 0.0
        (smoothness, gap1, *_), (misfit, gap2, *_), *inliers = self._work.totals()
        energy, gap = smoothness + misfit, gap1 + gap2 + moved * smoothness
        # A lane adds up to 512 terms in the working precision before they move to float64.
        allowance = 2 * self._relative * energy + 128 * self._relative * abs(gap)
        return energy, gap, self._allowance(allowance, smoothness), inliers

    def _allowance(self, least: Any, smoothness: Any) -> Any:
        return least

    def _submit_rescaled(self) -> float:
        """Submit the gaps of a dual that is made feasible. Returns the share by which a proof moves it."""
        work, error = self._work, self._v_error
        work.submit([V_FROM_P, extremes("dual_p", "dual_v", None, self._confidence)()])
        ((_, highest, lowest),) = work.totals()
        work.submit([V_FROM_P, *self._gaps(self._within_limits(1.0, lowest, highest, error), error)])
        return 0.0

    def _within_limits(self, scale: float, lowest: float, highest: float, v_error: float) -> float:
        """The largest factor up to ``scale`` that makes ``v`` feasible, whatever its rounding error."""
        for limit, reached in zip(self._limits, (lowest, highest), strict=True):
            room = abs(limit) - 2 * v_error / self._energy.direct.confidence.least
            if math.isfinite(limit) and reached > room:
                scale = min(scale, max(room, 0.0) / reached if reached else 0.0)
        return scale * (1 - self._relative)

    def _gaps(self, scale: float, v_error: float) -> list[Stage]:
        self.scale = scale
        return [stage for scope in self._energy.scopes for stage in self._gaps_within(scope, scale, v_error)]

    def _gaps_within(self, scope: Scope, scale: float, v_error: float) -> list[Stage]:
        loss, (first, last, largest) = self._loss, scope
        if math.isfinite(loss.high - loss.low):
            low, high = (min(max(v, loss.low), loss.high) for v in (first, last))
            loss = loss._replace(low=low, high=high)
        quadratic = self._energy.direct.quadratic
        return [
            self._regulariser_gap(
                norm=self._regulariser.norm, scale=scale, slack=self._w_error, largest=largest
            ),
            self._misfit(
                loss=loss,
                scale=scale,
                slack=v_error,
                quadratic=quadratic,
                first=first,
                last=last,
                stray=self._stray,
            ),
        ]
