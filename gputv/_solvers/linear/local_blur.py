"""Deblurring with a local preconditioner, which tiles can run.

``M`` has ``gain² I`` in place of ``Lᵀ L``, and is then swept in red-black order. An iteration reaches
only twice the PSF's radius and a few pixels more, but many more are needed than with the FFT.
"""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from ..._backends.arrays import Array, namespace
from ..._backends.base import Workspace
from ..._backends.grid import Grid
from ..._backends.kernel import Kernel, Stage, reads, updates, writes
from ..._backends.selection import backend_of
from ..._backends.stages.data import Fidelity, blurred_update, start
from ..._backends.stages.linear import right_hand_side
from ..._problems.blur import Blur, fast_shape, gain
from ..._problems.energy import Energy
from ..steps.schedule import Schedule, Steps
from .base import LinearStep
from .red_black import sweeps


def tile_blur(psf: np.ndarray, periodic: bool, grid: Grid, like: Array) -> Blur:
    padded = tuple(n + k for n, k in zip(grid.shape, psf.shape, strict=True))
    return Blur(psf, grid.shape if periodic else fast_shape(padded), like.dtype, backend_of(like))


def _pull(
    psf: np.ndarray,
    periodic: bool,
    grid: Grid,
    primal: Array,
    data: Array,
    predicted: Array,
    pull: Array,
    target: Array,
    *,
    share: float,
    term: Fidelity,
    step: float,
    relaxation: float,
) -> None:
    """Finish the last iteration for this term, and add ``share Lᵀ pull`` to the target."""
    blur, xp = tile_blur(psf, periodic, grid, primal), namespace(primal)
    change = (blur.forward(primal[:1]) - predicted) / relaxation
    blurred_update.plain(
        grid, change, data, predicted, pull, term=term, step=step, relaxation=relaxation, shrink=1.0
    )
    pull[...] = xp.where(xp.isnan(data), 0, pull)
    target += share * blur.adjoint(pull)


def _predict(psf: np.ndarray, periodic: bool, grid: Grid, primal: Array, predicted: Array) -> None:
    predicted[...] = tile_blur(psf, periodic, grid, primal).forward(primal[:1])


def _aim(grid: Grid, primal: Array, anchor: Array | None, target: Array, *, share: float) -> None:
    target[...] = primal[:1] if anchor is None else primal[:1] + share * (anchor - primal[:1])


_AIM = Kernel("Aim", (reads("primal"), reads("scalar"), writes("scalar")), None, _aim, compiled=False)


def store_data(energy: Energy, work: Workspace) -> None:
    for index, fit in enumerate(energy.fits):
        if f"data{index}" not in work.fields:
            work[f"data{index}"] = energy.embedded(fit.data, work.grid.shape)


class LocalBlur(LinearStep):
    def __init__(self, energy: Energy, work: Workspace) -> None:
        self.anchored = energy.pointwise.bounded
        self._energy, self._work = energy, work
        self._rhs = right_hand_side("target", "primal" if work.grid.order == 2 else None, "dual", "rhs")
        self._aim = _AIM("primal", "anchor" if self.anchored else None, "target")
        self._pulls, self._predictions, self._gains = [], [], []
        store_data(energy, work)
        work.allocate(target="scalar")
        for index, fit in enumerate(energy.fits):
            assert fit.psf is not None
            reach = (max(fit.psf.shape) // 2 * 2,) * 2
            state = updates("scalar")._replace(reach=reach)
            slots = (reads("primal", reach), reads("scalar", reach), state, state, updates("scalar"))
            plain = functools.partial(_pull, fit.psf, energy.periodic)
            kernel = Kernel("Pull", slots, None, plain, compiled=False, periodic=energy.periodic)
            names = (f"predicted{index}", f"pull{index}")
            work.allocate(**dict.fromkeys(names, "scalar"))
            self._pulls.append(kernel("primal", f"data{index}", *names, "target"))
            plain = functools.partial(_predict, fit.psf, energy.periodic)
            kernel = replace(kernel, name="Predict", slots=(slots[0], writes("scalar")), plain=plain)
            self._predictions.append(kernel("primal", names[0]))
            self._gains.append(gain(fit.psf) ** 2)
        if self.anchored:
            work.fill("data", math.nan)

    def suited(self, schedule: Schedule) -> Schedule:
        return schedule._replace(data_rate=0.0)

    def start(self, steps: Steps) -> None:
        for index in range(len(self._pulls)):
            self._work.fill(f"pull{index}", 0.0)
        begin = start("data0", "primal", "dual", "anchor" if self.anchored else None)
        mean = self._energy.fits[0].summary.mean
        self._work.submit([begin(fill=mean, low=-math.inf, high=math.inf, step1=0.0)])
        self._work.submit([predict() for predict in self._predictions])

    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        anchoring = self.anchored * steps.pointwise
        diagonal = anchoring + sum(
            step * bound for step, bound in zip(steps.blurred, self._gains, strict=True)
        )
        group: list[Stage] = [self._aim(share=anchoring / diagonal)]
        # The data steps of this preconditioner are constant, so the last iteration's are these.
        for pull, fit, step in zip(self._pulls, self._energy.fits, steps.blurred, strict=True):
            group.append(
                pull(share=step / diagonal, term=fit.fidelity, step=1 / step, relaxation=steps.relaxation)
            )
        self._work.submit(group)
        return sweeps(self._rhs, steps._replace(pointwise=diagonal))
