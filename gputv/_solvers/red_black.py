"""The symmetric red-black Gauss-Seidel preconditioner, in its block form for TGV."""

from __future__ import annotations

from .._backends import stages
from .._backends.base import Workspace
from .._backends.kernel import Operation, Stage
from .._problems.energy import Energy
from .steps import Steps

_FIRST_SWEEP = stages.half_sweep("primal", "rhs", "trial")
_SWEEP = stages.half_sweep("trial", "rhs", "trial")


class RedBlack:
    """Red, then ``sweeps`` times black and red. A repeated colour would change nothing."""

    def __init__(self, energy: Energy, work: Workspace, anchored: bool) -> None:
        self.anchored = anchored
        self._work, self._fill, self._scope = work, energy.fits[0].summary.mean, energy.scopes[-1]
        primal = "primal" if energy.regulariser.order == 2 else None
        self._rhs = stages.right_hand_side("anchor" if anchored else "data", primal, "dual", "rhs")

    def start(self, steps: Steps) -> None:
        start = stages.start("data", "primal", "dual", "anchor" if self.anchored else None)
        self._work.submit([(start, (self._fill, self._scope.first, self._scope.last, steps.step1))])

    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        return sweeps(self._rhs, steps)


def sweeps(right_hand_side: Operation, steps: Steps) -> list[Stage]:
    matrix = (steps.pointwise, steps.step1, steps.step2)
    red, black = (0, *matrix), (1, *matrix)
    return [
        (right_hand_side, (steps.pointwise, steps.step2)),
        (_FIRST_SWEEP, red),
        *[(_SWEEP, black), (_SWEEP, red)] * steps.sweeps,
    ]
