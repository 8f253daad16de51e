"""Deblurring with a local preconditioner, which tiles can run.

``M`` has ``gain² I`` in place of ``Lᵀ L``, and is then swept in red-black order. An iteration reaches
only twice the PSF's radius and a few pixels more, but many more are needed than with the FFT.
"""

from __future__ import annotations

import functools
import math
import threading
from dataclasses import replace
from typing import Any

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
from ..._system.threads import get_threads
from ..steps.schedule import Schedule, Steps
from .base import LinearStep
from .red_black import sweeps

_KEPT_TRANSFORMS = 3  # for the first tile of a row, the inner ones, and the last


class TileBlur:
    """A PSF that keeps its transforms for the last few shapes of tile. A copy starts without them."""

    def __init__(self, psf: np.ndarray, periodic: bool) -> None:
        self._psf, self._periodic = psf, periodic
        self._kept: dict[tuple[Any, ...], Blur] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return TileBlur, (self._psf, self._periodic)

    def on(self, grid: Grid, like: Array) -> Blur:
        padded = tuple(n + k for n, k in zip(grid.shape, self._psf.shape, strict=True))
        period = grid.shape if self._periodic else fast_shape(padded)
        with self._lock:
            key = (period, like.dtype, get_threads())
            if key not in self._kept:
                self._kept[key] = Blur(self._psf, period, like.dtype, backend_of(like))
            if len(self._kept) > _KEPT_TRANSFORMS:
                del self._kept[next(iter(self._kept))]
            return self._kept[key]


def _pull(
    psf: TileBlur,
    grid: Grid,
    primal: Array,
    data: Array,
    predicted: Array,
    pull: Array,
    target: Array,
    confidence: Array | None,
    *,
    share: float,
    term: Fidelity,
    step: float,
    relaxation: float,
) -> None:
    """Finish the last iteration for this term, and add ``share Lᵀ pull`` to the target."""
    blur, xp = psf.on(grid, primal), namespace(primal)
    change = (blur.forward(primal[:1]) - predicted) / relaxation
    blurred_update.plain(
        grid,
        change,
        data,
        predicted,
        pull,
        confidence,
        term=term,
        step=step,
        relaxation=relaxation,
        shrink=1.0,
    )
    pull[...] = xp.where(xp.isnan(data), 0, pull)
    target += share * blur.adjoint(pull)


def _predict(psf: TileBlur, grid: Grid, primal: Array, predicted: Array) -> None:
    predicted[...] = psf.on(grid, primal).forward(primal[:1])


def _aim(grid: Grid, primal: Array, anchor: Array | None, target: Array, *, share: float) -> None:
    target[...] = primal[:1] if anchor is None else primal[:1] + share * (anchor - primal[:1])


_AIM = Kernel("Aim", (reads("primal"), reads("scalar"), writes("scalar")), None, _aim, compiled=False)


def store_data(energy: Energy, work: Workspace) -> None:
    for index, fit in enumerate(energy.fits):
        if f"data{index}" not in work.fields:
            work[f"data{index}"] = energy.embedded(fit.data, work.grid.shape)
        if fit.map_slot and f"confidence{index}" not in work.fields:
            work[f"confidence{index}"] = energy.on_grid(fit.confidence)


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
            given = reads("scalar", reach)
            slots = (reads("primal", reach), given, state, state, updates("scalar"), given)
            psf = TileBlur(fit.psf, energy.periodic)
            plain = functools.partial(_pull, psf)
            kernel = Kernel("Pull", slots, None, plain, compiled=False, periodic=energy.periodic)
            names = (f"predicted{index}", f"pull{index}")
            work.allocate(**dict.fromkeys(names, "scalar"))
            confidence = fit.map_slot and f"confidence{index}"
            self._pulls.append(kernel("primal", f"data{index}", *names, "target", confidence))
            plain = functools.partial(_predict, psf)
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
