"""The stopping measure for problems that have no proven gap."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._backends import stages
from .._backends.base import Workspace
from .._backends.kernel import Stage
from .._problems.energy import Energy, Scope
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
        misfit: Callable[[Scope], list[Stage]],
        energies: list[tuple[int, float]],
    ) -> None:
        """Each stage of ``misfit`` reports a data term first. ``energies`` collects those of the checks."""
        self._work, self._iterations = work, iterations
        self._misfits = [misfit(scope) for scope in energy.scopes]
        self.energies = energies
        work.allocate(image="scalar")
        second_order = ("slope", "bend") if work.grid.order == 2 else (None, None)
        shift = None if energy.regulariser.shift is None else "shift"
        operation = stages.regulariser_gap("image", second_order[0], shift, "flux", second_order[1])
        self._stages = [
            (operation, energy.regulariser.gap_values(1.0, 0.0, s.largest)) for s in energy.scopes
        ]
        self._unit = float(np.finfo(work.dtype).eps)
        # The regulariser of an image that is flat but for rounding.
        self._noise = (
            self._unit * work.grid.size * sum(energy.regulariser.radii) * energy.fits[0].summary.span
        )

    def stages(self) -> list[Stage]:
        return list(self._stages)

    def assess(self) -> Assessment:
        regularisers, values = self._work.totals(), []
        for (smoothness, *_), misfit in zip(regularisers, self._misfits, strict=True):
            self._work.submit(misfit)
            values.append(smoothness + sum(total[0] for total in self._work.totals()))
        # Outliers would hide the movement of the rest, so the last scope is the one to watch.
        value, watched, complementarity = values[0], values[-1], regularisers[-1][1]
        now = self._iterations()
        self.energies.append((now, watched))
        since = max((k for k, _ in self.energies if k <= 0.6 * now), default=None)
        if since is None or math.isinf(value):
            return Assessment(value, None, math.inf)
        recent = [e for k, e in self.energies if k >= since]
        residual, size = max(abs(complementarity), 1.5 * (max(recent) - min(recent))), watched + self._noise
        if size <= 0:
            return Assessment(value, None, 0.0)
        return Assessment(value, None, residual / size, self._unit + self._noise / size / 100)


def pointwise_misfit(energy: Energy, scope: Scope) -> list[Stage]:
    values = (*energy.pointwise, 0.0, 0.0, False, scope.first, scope.last)
    return [(stages.data_gap("image", "data", "image"), values)]
