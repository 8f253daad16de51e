"""The stopping measure for problems that have no proven gap."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._backends.arrays import Array, namespace
from ..._backends.base import Workspace
from ..._backends.grid import Grid, mapped
from ..._backends.kernel import Kernel, Stage, reads
from ..._backends.stages.data import Fidelity, data_gap
from ..._backends.stages.regulariser import regulariser_gap
from ..._problems.energy import Energy, Scope
from ..linear.local_blur import TileBlur, store_data
from .base import Assessment, Certificate, Progress
from .holes import has_holes

_FEW_STEPS = 0.2  # the share of the steps between neighbours whose cost is the least scale for an error
_MOST_CAUTION = 10.0


class Residuals(Certificate):
    """Two residuals that vanish at a solution, relative to the energy.

    One is the complementarity ``R(Kx) + R*(y) - <Kx, y>``. The other is how far the energy has moved
    in the last 40% of the iterations, which bounds its error if that falls as fast as ``1/k``.
    """

    cost = 2.0

    def __init__(self, energy: Energy, work: Workspace, energies: list[tuple[int, float]]) -> None:
        """``energies`` collects the iteration count and the energy of each check."""
        self._work, self._energies = work, energies
        self._misfits = [_misfit_stages(energy, work, scope) for scope in energy.scopes]
        work.allocate(image="scalar")
        second_order = ("slope", "stress") if work.grid.order == 2 else (None, None)
        shift, weights = energy.regulariser.shift_slot, energy.regulariser.map_slot
        operation = regulariser_gap("image", second_order[0], shift, "flux", second_order[1], weights)
        self._stages = [
            operation(norm=energy.regulariser.norm, scale=1.0, slack=0.0, largest=s.largest)
            for s in energy.scopes
        ]
        self._unit = float(np.finfo(work.dtype).eps)
        # The regulariser of an image that is flat but for rounding.
        radii = sum(energy.regulariser.radii) * energy.regulariser.weight_map.typical
        self._noise = self._unit * work.grid.size * radii * energy.fits[0].summary.span
        self._least = least_size(energy)
        # Where a map is far from the value that the steps suit, the energy creeps.
        contrast = max(
            energy.regulariser.weight_map.contrast, *[fit.confidence.contrast for fit in energy.fits]
        )
        self._caution = min(math.sqrt(contrast), _MOST_CAUTION)

    def stages(self) -> list[Stage]:
        return list(self._stages)

    def recall(self, energies: Sequence[tuple[int, float]]) -> None:
        self._energies += energies

    def forget(self) -> None:
        self._energies.pop()

    def assess(self, progress: Progress) -> Assessment:
        regularisers, values = self._work.totals(), []
        for (smoothness, *_), misfit in zip(regularisers, self._misfits, strict=True):
            self._work.submit(misfit)
            values.append(smoothness + sum(total[0] for total in self._work.totals()))
        # Outliers would hide the movement of the rest, so the last scope is the one to watch.
        value, watched, complementarity = values[0], values[-1], regularisers[-1][1]
        now = progress.iterations
        self._energies.append((now, watched))
        since = max((k for k, _ in self._energies if k <= 0.6 * now), default=None)
        if since is None or math.isinf(value):
            return Assessment(value, None, math.inf)
        recent = [e for k, e in self._energies if k >= since]
        # A few steps after a warm start are a small share of a long descent, and show little of what is left.
        ahead = max(1.5, (progress.earlier + since) / (now - since))
        residual = max(abs(complementarity), self._caution * ahead * (max(recent) - min(recent)))
        size = max(watched, self._least) + self._noise
        if size <= 0:
            return Assessment(value, None, 0.0)
        return Assessment(value, None, residual / size, self._unit + self._noise / size / 100)


def least_size(energy: Energy) -> float:
    """A plane costs TGV nothing, so around a hole in one the energy cannot be the scale of its own error."""
    if not has_holes(energy):
        return 0.0
    fit, tension = energy.fits[0], energy.regulariser.weight / min(energy.spacing)
    step, term = fit.summary.roughness, fit.fidelity
    force = step / max(fit.summary.mean, step) if term.poisson else term.l1 + term.l2 * step
    return (
        _FEW_STEPS
        * energy.grid.size
        * step
        * min(tension * energy.regulariser.weight_map.typical, force * fit.confidence.typical)
    )


def _blurred_misfit(
    psf: TileBlur,
    grid: Grid,
    image: Array,
    data: Array,
    confidence: Array | None,
    *,
    term: Fidelity,
    first: float,
    last: float,
) -> tuple[Array]:
    xp, predicted = namespace(image), psf.on(grid, image).forward(image)
    energy = term.energy(data, xp.maximum(predicted, 0) if term.poisson else predicted)
    return (xp.where((data < first) | (data > last), 0, mapped(energy, confidence)),)


def _misfit_stages(energy: Energy, work: Workspace, scope: Scope) -> list[Stage]:
    """Each reports the energy of one data term first."""
    counted = {"first": scope.first, "last": scope.last}
    if not energy.blurred:
        misfit = data_gap("image", "data", "image", energy.confidence_slot)
        return [misfit(term=energy.pointwise, scale=0.0, slack=0.0, quadratic=False, **counted)]
    store_data(energy, work)
    group = []
    for index, fit in enumerate(energy.fits):
        assert fit.psf is not None
        reach = max(fit.psf.shape) // 2
        plain = functools.partial(_blurred_misfit, TileBlur(fit.psf, energy.periodic))
        slots = (reads("scalar", (reach, reach)), reads("scalar"), reads("scalar"))
        kernel = Kernel("Misfit", slots, "sums", plain, compiled=False, periodic=energy.periodic)
        group.append(
            kernel("image", f"data{index}", fit.map_slot and f"confidence{index}")(
                term=fit.fidelity, **counted
            )
        )
    return group
