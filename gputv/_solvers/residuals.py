"""The stopping measure for problems that have no proven gap."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._backends import stages
from .._backends.base import Workspace
from .._backends.kernel import Stage
from .._problems.energy import Energy
from .driver import Assessment


class Residuals:
    """Two residuals that vanish at a solution, relative to the energy.

    One is the complementarity ``R(Kx) + R*(y) - <Kx, y>``. The other is how far the energy has moved
    in the last 40% of the iterations, which bounds its error if that falls as fast as ``1/k``.
    """

    cost = 2.0

    def __init__(
        self,
        energy: Energy,
        work: Workspace,
        iterations: Callable[[], int],
        misfit: list[Stage],
        energies: list[tuple[int, float]],
    ) -> None:
        """Each stage of ``misfit`` reports a data term first. ``energies`` collects those of the checks."""
        self._work, self._iterations, self._misfit = work, iterations, misfit
        self.energies = energies
        work.allocate(image="scalar")
        second_order = ("slope", "bend") if work.grid.order == 2 else (None, None)
        shift = None if energy.regulariser.shift is None else "shift"
        operation = stages.regulariser_gap("image", second_order[0], shift, "flux", second_order[1])
        self._stage = (operation, energy.regulariser.gap_values(1.0, 0.0))
        summary = energy.fits[0].summary
        self._unit = float(np.finfo(work.dtype).eps)
        # The regulariser of an image that is flat but for rounding.
        self._noise = (
            self._unit * work.grid.size * sum(energy.regulariser.radii) * (summary.high - summary.low)
        )

    def stages(self) -> list[Stage]:
        return [self._stage]

    def assess(self) -> Assessment:
        self._work.submit(self._misfit)
        (value, complementarity, *_), *misfits = self._work.totals()
        value += sum(misfit[0] for misfit in misfits)
        now = self._iterations()
        self.energies.append((now, value))
        since = max((k for k, _ in self.energies if k <= 0.6 * now), default=None)
        if since is None or math.isinf(value):
            return Assessment(value, None, math.inf)
        recent = [e for k, e in self.energies if k >= since]
        residual, size = max(abs(complementarity), 1.5 * (max(recent) - min(recent))), value + self._noise
        if size <= 0:
            return Assessment(0.0, None, 0.0)
        return Assessment(value, None, residual / size, self._unit + self._noise / size / 100)


def pointwise_misfit(energy: Energy) -> list[Stage]:
    return [(stages.data_gap("image", "data", "image"), (*energy.pointwise, 0.0, 0.0, False))]
