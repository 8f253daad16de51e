"""How far missing pixels are from their final values.

A hole has little of the energy, and a wide blob in it costs almost none, so a small gap does not show that
it is finished. An error that falls as a power of the iteration count is about the last step times that count.
"""

from __future__ import annotations

from ..._backends.kernel import Stage, Totals
from ..._backends.stages.data import drift
from ..._problems.energy import Energy


class Holes:
    def __init__(self, energy: Energy) -> None:
        self._scale = energy.regulariser.caution_in_holes / (energy.summary.span or 1.0)
        self._drift = drift("trial", "primal", "data", energy.regulariser.map_slot)

    def stage(self) -> Stage:
        """To run before ``primal`` moves towards ``trial``."""
        return self._drift(scale=self._scale)

    def error(self, totals: Totals, iterations: int) -> float:
        """A square, like the gap."""
        squares, count, *_ = totals
        return iterations**2 * squares / max(count, 1)
