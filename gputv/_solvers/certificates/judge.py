"""Applies a plan's certificate to iterates that are outside its workspace, or whose multipliers move."""

from __future__ import annotations

from ..._backends.arrays import Array
from ..._backends.base import Workspace
from ..._problems.constraints import known_norm
from ..._problems.energy import Energy
from .base import Assessment, Certificate, Progress
from .lagrangian import lagrangian, within_budget


class Judge(Certificate):
    """Assesses a candidate that is stored in the workspace, under the multipliers in ``energy``."""

    def __init__(self, energy: Energy, work: Workspace, kind: type[Certificate]) -> None:
        super().__init__(energy, work)
        self.energy, self.work = energy, work
        energy.store_given(work)
        self._certificate = kind(energy, work)
        self.cost = self._certificate.cost

    @classmethod
    def fields(cls, energy: Energy) -> dict[str, str]:
        return {"dual_p": "vector", **energy.regulariser.fields}

    def store(self, x: Array, y: Array) -> None:
        """Store a primal and a dual point. The dual must be within its bounds."""
        work, axes = self.work, self.work.grid.axes
        work["image"][...] = self.energy.as_returned(x[:1].astype(work.dtype))
        parts = {"dual_p": y[:axes], "primal_w": x[1:], "dual_q": y[axes:]}
        for name in self.fields(self.energy):
            work[name][...] = parts[name]

    def forget(self) -> None:
        self._certificate.forget()

    def assess(self, progress: Progress) -> Assessment:
        energy, work, unspent, distance = self.energy, self.work, 0.0, 0.0
        if energy.constrained:
            self._certificate = self._certificate.under(energy)
        if energy.regulariser.budget is not None:
            unspent = within_budget(energy.regulariser, work.grid, work["image"], work["primal_w"])
        work.submit(self._certificate.stages())
        found = self._certificate.assess(progress)
        if term := energy.constraint:
            distance = known_norm(energy.predicted(term, work["image"], work.backend) - term.data)
        return lagrangian(found, energy, distance, unspent) if energy.constrained else found

    def image(self) -> Array:
        return self.work["image"][self.energy.domain.shown]
