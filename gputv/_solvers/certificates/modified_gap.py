"""The modified gap of Bredies and Sun for L2-TGV, their equation (48). It is here to compare with ours."""

from __future__ import annotations

import math

import numpy as np

from ..._backends.arrays import inner, norm, total
from ..._backends.base import Workspace
from ..._backends.grid import lengths, project
from ..._problems.energy import Energy
from .base import Assessment, Certificate, Progress, certified


class ModifiedGap(Certificate):
    """Pays for an infeasible ``p = E* q`` with a bound on the minimiser's TGV, which each check tightens."""

    cost = 10.0

    def __init__(self, energy: Energy, work: Workspace) -> None:
        super().__init__(energy, work)
        self._radii, self._data = energy.regulariser.radii, energy.direct.data[0].astype(np.float64)
        self._bound = self._radii[0] * total(lengths(work.grid.gradient(self._data)))

    @classmethod
    def applies(cls, energy: Energy) -> bool:
        term = energy.direct
        return term.quadratic and term.loss.l2 == 1 and not (energy.constrained or energy.mapped)

    @classmethod
    def fields(cls, energy: Energy) -> dict[str, str]:
        return energy.regulariser.fields

    def assess(self, progress: Progress) -> Assessment:
        grid, (first, second) = self._work.grid, self._radii
        (u,), w, q = (self._work[name].astype(np.float64) for name in ("image", "primal_w", "dual_q"))
        p, residual = grid.strain_adjoint(project(q, second)), u - self._data
        dual_v = grid.divergence(p)
        variation = first * total(lengths(grid.gradient(u) - w)) + second * total(lengths(grid.strain(w)))
        value = inner(residual, residual) / 2 + variation
        violation = max(float(lengths(p).max()) / first - 1, 0)
        gap = value + inner(dual_v, self._data + dual_v / 2) + max(self._bound, variation) * violation
        self._bound = min(self._bound, math.sqrt(2 * max(gap, 0)) * norm(residual) + variation)
        return certified(value, gap, 1e-12 * value)
