"""Deblurring with a local preconditioner, which tiles can run.

``M`` has ``gain² I`` in place of ``Lᵀ L``, and is then swept in red-black order. An iteration reaches
only twice the PSF's radius and a few pixels more, but many more are needed than with the FFT.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from .._backends import stages
from .._backends.arrays import Array, namespace
from .._backends.base import Workspace
from .._backends.grid import Grid
from .._backends.kernel import Kernel, Stage, reads, updates, writes
from .._backends.selection import backend_of
from .._backends.stages.data import Fidelity
from .._problems.blur import Blur, fast_shape, gain
from .._problems.energy import Energy, Scope
from .red_black import sweeps
from .steps import Steps


def _blur(psf: np.ndarray, periodic: bool, grid: Grid, like: Array) -> Blur:
    padded = tuple(n + k for n, k in zip(grid.shape, psf.shape, strict=True))
    return Blur(psf, grid.shape if periodic else fast_shape(padded), like.dtype, backend_of(like))


def _misfit(
    psf: np.ndarray, periodic: bool, grid: Grid, image: Array, data: Array, *values: float
) -> tuple[Array]:
    xp, term, (first, last) = namespace(image), Fidelity(*values[:-2]), values[-2:]
    predicted = _blur(psf, periodic, grid, image).forward(image)
    energy = term.energy(data, xp.maximum(predicted, 0) if term.poisson else predicted)
    return (xp.where((data < first) | (data > last), 0, energy),)


def _pull(
    psf: np.ndarray,
    periodic: bool,
    grid: Grid,
    primal: Array,
    data: Array,
    predicted: Array,
    pull: Array,
    target: Array,
    share: float,
    fresh: float,
    *values: float,
) -> None:
    """Finish the last iteration for this term, and add ``share Lᵀ pull`` to the target."""
    blur, xp = _blur(psf, periodic, grid, primal), namespace(primal)
    now = blur.forward(primal[:1])
    if fresh:
        predicted[...], pull[...] = now, 0
        return
    stages.blurred_update.plain(grid, (now - predicted) / values[-2], data, predicted, pull, *values)
    pull[...] = xp.where(xp.isnan(data), 0, pull)
    target += share * blur.adjoint(pull)


def _aim(grid: Grid, primal: Array, anchor: Array | None, target: Array, share: float) -> None:
    target[...] = primal[:1] if anchor is None else primal[:1] + share * (anchor - primal[:1])


_AIM = Kernel("Aim", (reads("primal"), reads("scalar"), writes("scalar")), None, _aim, compiled=False)


def _store_data(energy: Energy, work: Workspace) -> None:
    for index, fit in enumerate(energy.fits):
        if f"data{index}" not in work.fields:
            work[f"data{index}"] = energy.embedded(fit.data, work.grid.shape)


def blurred_misfit(energy: Energy, work: Workspace, scope: Scope) -> list[Stage]:
    _store_data(energy, work)
    group: list[Stage] = []
    for index, fit in enumerate(energy.fits):
        assert fit.psf is not None
        reach = max(fit.psf.shape) // 2
        plain = functools.partial(_misfit, fit.psf, energy.periodic)
        slots = (reads("scalar", (reach, reach)), reads("scalar"))
        kernel = Kernel("Misfit", slots, "sums", plain, compiled=False, periodic=energy.periodic)
        group.append((kernel("image", f"data{index}"), (*fit.fidelity, scope.first, scope.last)))
    return group


class LocalBlur:
    def __init__(self, energy: Energy, work: Workspace) -> None:
        self.anchored = energy.pointwise.bounded
        self._energy, self._work = energy, work
        self._rhs = stages.right_hand_side(
            "target", "primal" if work.grid.order == 2 else None, "dual", "rhs"
        )
        self._aim = _AIM("primal", "anchor" if self.anchored else None, "target")
        self._pulls, self._gains = [], []
        _store_data(energy, work)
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
            self._gains.append(gain(fit.psf) ** 2)
        if self.anchored:
            work.fill("data", math.nan)

    def start(self, steps: Steps) -> None:
        start = stages.start("data0", "primal", "dual", "anchor" if self.anchored else None)
        self._work.submit([(start, (self._energy.fits[0].summary.mean, -math.inf, math.inf, 0.0))])
        for pull in self._pulls:
            for name in pull.fields[2:]:
                self._work.fill(str(name), 0.0)
        self._work.submit([(pull, (0.0, True)) for pull in self._pulls])

    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        anchoring = self.anchored * steps.pointwise
        diagonal = anchoring + sum(
            step * bound for step, bound in zip(steps.blurred, self._gains, strict=True)
        )
        group: list[Stage] = [(self._aim, (anchoring / diagonal,))]
        # The data steps of this preconditioner are constant, so the last iteration's are these.
        for pull, fit, step in zip(self._pulls, self._energy.fits, steps.blurred, strict=True):
            group.append((pull, (step / diagonal, False, *fit.fidelity, 1 / step, steps.relaxation, 1.0)))
        self._work.submit(group)
        return sweeps(self._rhs, steps._replace(pointwise=diagonal))
