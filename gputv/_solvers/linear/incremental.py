"""Runs any member of `gputv.preconditioners` on a built-in denoising problem."""

from __future__ import annotations

import functools

from ..._backends.arrays import Array
from ..._backends.base import Workspace
from ..._backends.kernel import Stage
from ..._backends.stages.linear import advance, half_sweep, residual
from ..._problems.energy import Energy
from ...preconditioners import Preconditioner, System
from ..steps.schedule import Steps
from .cosine import CosineSolver, neumann_symbol
from .red_black import RedBlack

_ADVANCE = advance("primal", "change", "trial")


def grid_system(work: Workspace, anchoring: float, step1: float, step2: float, whole: bool = True) -> System:
    """The red-black operator ``T' >= T`` of `stages.linear`. Feasible for it is feasible for ``T``."""
    grid, xp = work.grid, work.backend.xp

    def on_image(x: Array, factor: float) -> Array:
        result = xp.zeros_like(x)
        result[0] = factor * x[0]
        return result

    def apply(x: Array) -> Array:
        result = on_image(x, anchoring) + grid.adjoint(grid.stepped(grid.operator(x), step1, 0.0))
        if grid.order == 2:
            result[1:] -= step2 * grid.laplacian(x[1:])
        return result

    def divide(r: Array) -> Array:
        zero, x = xp.zeros_like(r), xp.zeros_like(r)
        for colour in (0, 1):
            half_sweep.plain(
                grid,
                zero,
                r,
                None,
                x,
                colour=colour,
                anchoring=anchoring,
                step1=step1,
                step2=step2,
                omega=1.0,
            )
        return x

    @functools.cache
    def solver() -> CosineSolver:
        return CosineSolver(anchoring + step1 * neumann_symbol(grid), grid.axes, work.dtype, work.backend)

    bound = anchoring + step1 * grid.laplacian_bound
    if grid.order == 2:
        bound += step1 + max(step2 - step1, 0) * grid.laplacian_bound
    parts = None
    if whole:
        parts = grid_system(work, 0.75 * anchoring, step1, step2, False), lambda x: on_image(x, anchoring / 4)
    solve = (lambda r: solver()(r)) if grid.order == 1 else None
    return System(apply, bound, solve, divide, red=grid.parity(xp) == 0, parts=parts)


class Incremental(RedBlack):
    repeatable = False

    def __init__(
        self, energy: Energy, work: Workspace, anchored: bool, preconditioner: Preconditioner
    ) -> None:
        super().__init__(energy, work, anchored)
        self._inverse = functools.lru_cache(1)(lambda *matrix: preconditioner(grid_system(work, *matrix)))
        self._residual = residual("anchor" if anchored else "data", "primal", "dual", "change")
        work.allocate(change="primal")

    @classmethod
    def temporaries(cls, energy: Energy) -> float:
        return 4.0 * sum(energy.grid.field_shape(kind)[0] for kind in ("primal", "dual"))

    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        work = self._work
        work.submit(
            [self._residual(anchoring=steps.pointwise, step1=steps.step1, step2=steps.step2, w_gain=1.0)]
        )
        change = work["change"]
        change[...] = self._inverse(steps.pointwise, steps.step1, steps.step2)(change)
        return [_ADVANCE()]
