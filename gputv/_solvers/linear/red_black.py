"""The symmetric red-black Gauss-Seidel preconditioner, in its block form for TGV."""

from __future__ import annotations

from ..._backends.base import Workspace
from ..._backends.kernel import Operation, Stage
from ..._backends.stages.data import start
from ..._backends.stages.linear import half_sweep, right_hand_side
from ..._problems.energy import Energy
from ..steps.schedule import Steps
from .base import LinearStep

_RED, _BLACK = 0, 1
_FIRST_SWEEP = half_sweep("primal", "rhs", None, "trial")
_SWEEP = half_sweep("trial", "rhs", None, "trial")
_FIRST_STRIDE = half_sweep("trial", "rhs", "primal", "trial")
_STRIDE = half_sweep("trial", "rhs", "trial", "trial")


class RedBlack(LinearStep):
    """Red, then ``sweeps`` times black and red. A repeated colour would change nothing."""

    repeatable = True

    def __init__(self, energy: Energy, work: Workspace, anchored: bool) -> None:
        self.anchored = anchored
        self._work, self._fill, self._scope = work, energy.fits[0].summary.mean, energy.scopes[-1]
        primal = "primal" if energy.regulariser.order == 2 else None
        self._rhs = right_hand_side("anchor" if anchored else "data", primal, "dual", "rhs")

    def start(self, steps: Steps) -> None:
        begin = start("data", "primal", "dual", "anchor" if self.anchored else None)
        scope = self._scope
        self._work.submit([begin(fill=self._fill, low=scope.first, high=scope.last, step1=steps.step1)])

    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        return sweeps(self._rhs, steps)


def sweeps(rhs: Operation, steps: Steps) -> list[Stage]:
    matrix = {"anchoring": steps.pointwise, "step1": steps.step1, "step2": steps.step2}
    group = [
        rhs(anchoring=steps.pointwise, step2=steps.step2),
        _FIRST_SWEEP(colour=_RED, stride=1.0, **matrix),
    ]
    for index, stride in enumerate(steps.strides or (1.0,) * steps.sweeps):
        black = _SWEEP if stride == 1 else _STRIDE if index else _FIRST_STRIDE
        group += [black(colour=_BLACK, stride=stride, **matrix), _SWEEP(colour=_RED, stride=1.0, **matrix)]
    return group
