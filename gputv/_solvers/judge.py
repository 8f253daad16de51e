"""Picks the right certificate for a problem, so that every method is judged in the same way."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from .._backends.arrays import Array
from .._backends.base import Workspace
from .._backends.kernel import Stage
from .._problems.blur import blurs
from .._problems.energy import Energy
from . import constraints
from .blur_certificate import BlurCertificate
from .certificate import LocalCertificate, has_certificate
from .driver import Assessment
from .local_blur import blurred_misfit
from .pdr import Certificate
from .residuals import Residuals, pointwise_misfit


def certificate_for(
    energy: Energy,
    work: Workspace,
    iterations: Callable[[], int],
    duals: Callable[[], list[Array]] | None,
    energies: list[tuple[int, float]],
) -> Certificate:
    """``duals`` gives those of the blurred terms. ``energies`` is the memory of a residual check."""
    if not energy.blurred:
        if has_certificate(energy):
            return LocalCertificate(energy, work)
        return Residuals(energy, work, iterations, partial(pointwise_misfit, energy), energies)
    if energy.regulariser.order == 1 and duals is not None:
        return BlurCertificate(energy, work, iterations, duals)
    return Residuals(energy, work, iterations, partial(blurred_misfit, energy, work), energies)


class Judge:
    """Assesses a candidate that is stored in the workspace, under the multipliers in ``energy``."""

    def __init__(self, energy: Energy, work: Workspace) -> None:
        self.energy, self.work = energy, work
        self.iterations = 0
        self.duals: list[Array] = []
        self._energies: list[tuple[int, float]] = []
        work.allocate(image="scalar", flux="vector")
        if work.grid.order == 2:
            work.allocate(slope="vector", bend="matrix")
        if energy.regulariser.shift is not None:
            work["shift"] = energy.regulariser.shift
        if not energy.blurred:
            work["data"] = energy.fits[0].data
        self._certificate = self._build()
        self.cost = self._certificate.cost

    def _build(self) -> Certificate:
        return certificate_for(
            self.energy, self.work, lambda: self.iterations, lambda: self.duals, self._energies
        )

    def store(self, x: Array, y: Array) -> None:
        """Store a primal and a dual point. The dual must be within its bounds."""
        work, axes = self.work, self.work.grid.axes
        work["image"][...] = self.energy.as_returned(x[:1].astype(work.dtype))
        work["flux"][...] = y[:axes]
        if work.grid.order == 2:
            work["slope"][...], work["bend"][...] = x[1:], y[axes:]

    def stages(self) -> list[Stage]:
        return []

    def assess(self) -> Assessment:
        energy, work, unspent = self.energy, self.work, 0.0
        if energy.constrained:
            self._certificate = self._build()
        if energy.regulariser.budget is not None:
            unspent = constraints.within_budget(energy.regulariser, work.grid, work["image"], work["slope"])
        work.submit(self._certificate.stages())
        found = self._certificate.assess()
        if not energy.constrained:
            return found
        predicted = blurs(energy, work.backend)[0].forward(work["image"]) if energy.blurred else work["image"]
        distance = constraints.known_norm(predicted[energy.shown] - energy.fits[0].data)
        return constraints.lagrangian(found, energy, distance, unspent)

    def image(self) -> Array:
        return self.work["image"][self.energy.shown]
