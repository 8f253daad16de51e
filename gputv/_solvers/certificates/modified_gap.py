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
        fit = energy.fits[0]
        if (
            work.grid.order != 2
            or energy.blurred
            or energy.constrained
            or energy.mapped
            or not fit.quadratic
            or fit.fidelity.l2 != 1
        ):
            raise ValueError(
                "the modified gap is for TGV denoising with Gaussian noise and a weight, "
                "without mask, maps or bounds"
            )
        self._work, self._radii, self._data = work, energy.regulariser.radii, fit.data[0].astype(np.float64)
        self._bound = self._radii[0] * total(lengths(work.grid.gradient(self._data)))
        work.allocate(image="scalar")
        work.allocate(slope="vector", stress="matrix")

    def assess(self, progress: Progress) -> Assessment:
        grid, (first, second) = self._work.grid, self._radii
        (u,), w, q = (self._work[name].astype(np.float64) for name in ("image", "slope", "stress"))
        p, residual = grid.strain_adjoint(project(q, second)), u - self._data
        force = grid.divergence(p)
        variation = first * total(lengths(grid.gradient(u) - w)) + second * total(lengths(grid.strain(w)))
        value = inner(residual, residual) / 2 + variation
        violation = max(float(lengths(p).max()) / first - 1, 0)
        gap = value + inner(force, self._data + force / 2) + max(self._bound, variation) * violation
        self._bound = min(self._bound, math.sqrt(2 * max(gap, 0)) * norm(residual) + variation)
        return certified(value, gap, 1e-12 * value)
