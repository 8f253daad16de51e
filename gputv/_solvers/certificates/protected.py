"""What TGV's certificate needs where a weight map is zero, and ``p = E* q`` must vanish exactly.

No rescaling achieves that. But there ``q`` is zero, so component ``a`` of ``p`` at the pixel ``z - e_a`` sums
only the entries ``q_ab`` at ``z - e_a - e_b``. The equations fall apart into one small system for each ``z``.
With row ``a`` divided by ``h_a``, it is the incidence matrix of a graph on the axes. So an exact solution
lies within a known multiple of the largest residual, and the certificate is for that one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._backends.grid import Grid
from ..._backends.kernel import Stage
from ..._backends.stages.repair import descend, excess_p, extremes
from ..._problems.regularisers import Regulariser

_AMPLE = 1e6  # a radius, over the weight, that only a zero of the map binds
_STEPS = 24
_WIDEST = 4.0  # the widest step over the finest, beyond which that multiple is too large to be of use


class Correction(NamedTuple):
    dual_p: float = 0.0  # the most that it moves ``p``
    share: float = 0.0  # and the most that it moves ``p`` or ``q``, over their radius


def _residual(regulariser: Regulariser, dual_q: str = "dual_q") -> Stage:
    return excess_p(dual_q, "dual_p", "weights")(radius=_AMPLE * regulariser.weight, lean=0.0)


def _spacing(grid: Grid) -> list[float]:
    return [grid.spacing[axis] for axis in grid.linked if grid.shape[axis] > 1] or [1.0]


def _unevenness(grid: Grid) -> float:
    return max(_spacing(grid)) / min(_spacing(grid))


def is_provable(grid: Grid) -> bool:
    return _unevenness(grid) <= _WIDEST


def rounds(grid: Grid) -> int:
    """How often to run `repair` after that of the other pixels. A wide step makes the correction large."""
    return math.ceil(_unevenness(grid) / 1.5)


def repair(regulariser: Regulariser, grid: Grid) -> list[Stage]:
    """Accelerated gradient steps on those systems alone."""
    step, stages = 3.6 / grid.laplacian_bound, []
    for k in range(_STEPS):
        origin = "extrapolated" if k else "dual_q"
        descent = descend("dual_p", origin, "dual_q", "extrapolated", "weights")
        stages += [
            _residual(regulariser, origin),
            descent(step=step, radius=regulariser.radii[1], momentum=k / (k + 3)),
        ]
    return stages


def measure(regulariser: Regulariser) -> list[Stage]:
    """Reports the square of the largest residual."""
    return [_residual(regulariser), extremes("dual_p", "image")()]


def correction(regulariser: Regulariser, grid: Grid, residual: float) -> Correction:
    steps = _spacing(grid)
    reach = max(steps) * sum(1 / h for h in steps) * residual
    dual_p = 2 * len(steps) * math.sqrt(grid.axes) * reach
    dual_q = math.sqrt(grid.axes * (grid.axes + 1)) * max(steps) * reach
    share = max(dual_p / regulariser.weight, dual_q / regulariser.radii[1]) / regulariser.weight_map.least
    return Correction(dual_p, share)
