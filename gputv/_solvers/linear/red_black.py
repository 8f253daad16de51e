"""The symmetric red-black Gauss-Seidel preconditioner, in its block form for TGV."""

from __future__ import annotations

from collections.abc import Sequence

from ..._backends.arrays import Array
from ..._backends.base import Workspace
from ..._backends.kernel import Operation, Stage
from ..._backends.pointwise import accumulate
from ..._backends.stages.data import start
from ..._backends.stages.linear import half_sweep
from ..._problems.energy import Energy
from ..steps.schedule import Steps
from .base import LinearStep

_RED, _BLACK = 0, 1
_FIRST_SWEEP = half_sweep("primal", "rhs", None, "trial")
_SWEEP = half_sweep("trial", "rhs", None, "trial")
_FIRST_SOR = half_sweep("trial", "rhs", "primal", "trial")
_SOR = half_sweep("trial", "rhs", "trial", "trial")


class RedBlack(LinearStep):
    """Red, then ``sweeps`` times black and red. A repeated colour would change nothing."""

    repeatable = True

    def __init__(self, energy: Energy, work: Workspace, anchored: bool) -> None:
        super().__init__(energy, work, anchored)
        self._rhs = energy.regulariser.right_hand_side("anchor" if anchored else "data")

    def start(self, steps: Steps) -> None:
        begin = start("data", "primal", "dual", "anchor" if self.anchored else None)
        summary, (low, high, _) = self._energy.summary, self._energy.scopes[-1]
        self._work.submit(
            [begin(fill=summary.mean, local=summary.incomplete, low=low, high=high, step1=steps.step1)]
        )

    def resume(self, duals: Sequence[Array], steps: Steps) -> None:
        if self.anchored:
            work, grid = self._work, self._work.grid
            y = work["dual"] + grid.stepped(grid.operator(work["primal"]), steps.step1, steps.step2)
            accumulate(work["anchor"], grid.divergence(y)[None], -1 / steps.pointwise)

    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        return sweeps(self._rhs, steps)


def sweeps(rhs: Operation, steps: Steps) -> list[Stage]:
    matrix = {"anchoring": steps.pointwise, "step1": steps.step1, "step2": steps.step2}
    group = [
        rhs(anchoring=steps.pointwise, step2=steps.step2),
        _FIRST_SWEEP(colour=_RED, omega=1.0, **matrix),
    ]
    for index, omega in enumerate(steps.omegas or (1.0,) * steps.sweeps):
        black = _SWEEP if omega == 1 else _SOR if index else _FIRST_SOR
        group += [black(colour=_BLACK, omega=omega, **matrix), _SWEEP(colour=_RED, omega=1.0, **matrix)]
    return group
