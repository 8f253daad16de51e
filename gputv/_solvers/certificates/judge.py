"""Picks the right certificate for a problem, so that every method is judged in the same way."""

from __future__ import annotations

from ..._backends.arrays import Array
from ..._backends.base import Workspace
from ..._problems.blur import blurs
from ..._problems.constraints import known_norm
from ..._problems.energy import Energy
from ..linear.torus import Torus
from .base import Assessment, Certificate, Progress
from .blurred import BlurCertificate, has_blur_certificate
from .lagrangian import lagrangian, within_budget
from .local import LocalCertificate, has_certificate
from .residuals import Residuals


def certificate_for(
    energy: Energy,
    work: Workspace,
    has_duals: bool,
    energies: list[tuple[int, float]],
    torus: Torus | None = None,
) -> Certificate:
    """``has_duals`` if the method keeps those of the blurred terms. ``energies`` is a residual's memory."""
    if not energy.blurred and has_certificate(energy):
        return LocalCertificate(energy, work)
    if energy.blurred and has_duals and has_blur_certificate(energy):
        return BlurCertificate(energy, work, torus)
    return Residuals(energy, work, energies)


class Judge(Certificate):
    """Assesses a candidate that is stored in the workspace, under the multipliers in ``energy``."""

    def __init__(self, energy: Energy, work: Workspace) -> None:
        self.energy, self.work = energy, work
        self._energies: list[tuple[int, float]] = []
        work.allocate(image="scalar")
        work.allocate(flux="vector")
        if work.grid.order == 2:
            work.allocate(slope="vector", stress="matrix")
        energy.store_given(work)
        self._certificate = self._build()
        self.cost = self._certificate.cost

    def _build(self) -> Certificate:
        return certificate_for(self.energy, self.work, True, self._energies)

    def store(self, x: Array, y: Array) -> None:
        """Store a primal and a dual point. The dual must be within its bounds."""
        work, axes = self.work, self.work.grid.axes
        work["image"][...] = self.energy.as_returned(x[:1].astype(work.dtype))
        work["flux"][...] = y[:axes]
        if work.grid.order == 2:
            work["slope"][...], work["stress"][...] = x[1:], y[axes:]

    def forget(self) -> None:
        self._certificate.forget()

    def assess(self, progress: Progress) -> Assessment:
        energy, work, unspent = self.energy, self.work, 0.0
        if energy.constrained:
            self._certificate = self._build()
        if energy.regulariser.budget is not None:
            unspent = within_budget(energy.regulariser, work.grid, work["image"], work["slope"])
        work.submit(self._certificate.stages())
        found = self._certificate.assess(progress)
        if not energy.constrained:
            return found
        predicted = blurs(energy, work.backend)[0].forward(work["image"]) if energy.blurred else work["image"]
        distance = known_norm(predicted[energy.shown] - energy.fits[0].data)
        return lagrangian(found, energy, distance, unspent)

    def image(self) -> Array:
        return self.work["image"][self.energy.shown]
