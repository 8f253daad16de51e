"""The linear step of deblurring. It solves for the change in ``x``, whose rounding shrinks with it."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence

from ..._backends.arrays import Array
from ..._backends.base import Workspace
from ..._backends.fourier import Blend
from ..._backends.kernel import Stage
from ..._backends.pointwise import accumulate, assign
from ..._backends.stages.data import blurred_dual, blurred_update, start
from ..._backends.stages.linear import advance, residual
from ..._problems.blur import first_guess
from ..._problems.constraints import fit_multiplier
from ..._problems.energy import Energy, Fit
from ..steps.schedule import Schedule, Stairs, Steps
from .base import LinearStep
from .torus import Torus, separation

_ADVANCE = advance("primal", "change", "trial")
_TERM = ("change", "data", "predicted", "pull")


class Spectral(LinearStep):
    """What both ways of keeping the data terms share."""

    keeps_duals = True
    torus: Torus

    def __init__(self, energy: Energy, work: Workspace, torus: Torus, anchored: bool) -> None:
        self.anchored, self.torus = anchored, torus
        self.fits: list[Fit] = list(energy.fits)
        self.duals: list[Array] = []
        self._energy, self._work = energy, work
        self._residual = residual("anchor" if anchored else None, "primal", "dual", "change")
        self._stale = True  # whether the data terms must be computed anew from the primal
        work.allocate(change="primal")

    def suited(self, schedule: Schedule) -> Schedule:
        return Stairs(*schedule)

    def start(self, steps: Steps) -> None:
        work = self._work
        if self.anchored:
            work.fill("data", math.nan)
        work["guess"] = first_guess(self._energy)
        begin = start("guess", "primal", "dual", "anchor" if self.anchored else None)
        work.submit([begin(fill=0.0, low=-math.inf, high=math.inf, step1=0.0)])
        work.flush()
        del work.fields["guess"]

    @abstractmethod
    def start_at_zero(self, duals: Sequence[Array], steps: Steps) -> None:
        """Take these duals, for a primal that is zero."""

    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        self.solve(steps, assessed)
        self.update(steps, assessed)
        # What is kept of the data terms is a sum of changes, whose rounding errors would accumulate.
        self._stale = assessed
        return [_ADVANCE()]

    def solve(self, steps: Steps, assessed: bool = False) -> None:
        """Write the field ``change``."""
        work, slope_gain = self._work, separation(self._work.grid, steps)[1]
        work.submit(
            [
                self._residual(
                    anchoring=steps.pointwise, step1=steps.step1, step2=steps.step2, slope_gain=slope_gain
                )
            ]
        )
        if self._stale:
            self._refresh(work["primal"][:1])
        change = self.torus.spectrum("change", work["change"][:1], 1 / steps.blurred[0])
        self._solve_spectrum(change, steps, assessed)
        self.torus.fourier.field(change, work["change"][:1])

    @abstractmethod
    def update(self, steps: Steps, assessed: bool = False) -> None:
        """Let the data terms follow the last `solve`."""

    @abstractmethod
    def linear_duals(self, steps: Steps) -> list[Array]:
        """The duals that solve the linear equation of the last `solve`, which must be unrelaxed and final."""

    @abstractmethod
    def _refresh(self, u: Array) -> None: ...

    @abstractmethod
    def _solve_spectrum(self, change: Array, steps: Steps, assessed: bool) -> None:
        """Turn the spectrum of the residual into that of the change."""


class QuadraticSpectral(Spectral):
    """PDRQ, where the data term is inside the linear equation. It stays a spectrum, and needs no transforms.

    The data on the frame are unknowns of that equation too.
    """

    def start_at_zero(self, duals: Sequence[Array], steps: Steps) -> None:
        self._misfit, self._stale = self.torus.fourier.spectrum(duals[0], -1 / steps.blurred[0]), False

    def _refresh(self, u: Array) -> None:
        data = self.fits[0].data
        misfit = self.torus.blurs[0].forward(u, data.shape)
        accumulate(misfit, data, -1.0)
        self._misfit, self.duals = self.torus.fourier.spectrum(misfit, -1.0), []

    def _solve_spectrum(self, change: Array, steps: Steps, assessed: bool) -> None:
        # After a check the misfit is computed anew, so there it need not be relaxed.
        misfit, relaxation = self._misfit, 1.0 if assessed else steps.relaxation
        self.torus.solve(steps, change, misfit, Blend(misfit, 1 - relaxation, -relaxation), relaxation != 1)

    def update(self, steps: Steps, assessed: bool = False) -> None:
        if assessed:
            self.duals = self.linear_duals(steps)

    def linear_duals(self, steps: Steps) -> list[Array]:
        dual = self.torus.fourier.field(self._misfit, self._work.backend.xp.empty_like(self.fits[0].data))
        del self._misfit
        return [assign(dual, dual, -steps.blurred[0])]


class SplitSpectral(Spectral):
    """Any data terms. Each has an anchor and a resolvent, and costs two more transforms."""

    def __init__(self, energy: Energy, work: Workspace, torus: Torus, anchored: bool) -> None:
        super().__init__(energy, work, torus, anchored)
        self._terms = []
        for fit in energy.fits:
            term = work.backend.workspace(work.grid._replace(shape=fit.data.shape[2:], order=1), work.dtype)
            term["data"] = fit.data
            if fit.map_slot:
                term["confidence"] = fit.confidence.field
            term.fill("pull", 0.0)
            term.allocate(change="scalar")
            self._terms.append(term)

    def resume(self, duals: Sequence[Array], steps: Steps) -> None:
        xp = self._work.backend.xp
        for term, dual, step in zip(self._terms, duals, steps.blurred, strict=False):
            term["pull"][...] = xp.where(xp.isnan(term["data"]), 0, dual * (-1 / step))

    def start_at_zero(self, duals: Sequence[Array], steps: Steps) -> None:
        self.resume(duals, steps)
        for term in self._terms:
            term.fill("predicted", 0.0)
        self._stale = False

    def _refresh(self, u: Array) -> None:
        for blur, term in zip(self.torus.blurs, self._terms, strict=True):
            term["predicted"] = blur.forward(u, term["data"].shape)

    def _solve_spectrum(self, change: Array, steps: Steps, assessed: bool) -> None:
        torus, (first, *others) = self.torus, self._terms
        for blur, term, step in zip(torus.blurs[1:], others, steps.blurred[1:], strict=True):
            change += blur.transfer.conj() * torus.spectrum("target", term["pull"], step / steps.blurred[0])
        blurred = torus.spectrum("target", first["pull"])
        torus.solve(steps, change, blurred, Blend(blurred, 1.0, 1.0))
        torus.fourier.field(blurred, first["change"])
        for blur, term in zip(torus.blurs[1:], others, strict=True):
            torus.fourier.field(change * blur.transfer, term["change"])

    def linear_duals(self, steps: Steps) -> list[Array]:
        return [
            step * (term["change"] - term["pull"])
            for term, step in zip(self._terms, steps.blurred, strict=True)
        ]

    def update(self, steps: Steps, assessed: bool = False) -> None:
        self.duals = []
        for index in range(len(self._terms)):
            self._update_term(index, steps, assessed)

    def _update_term(self, index: int, steps: Steps, assessed: bool) -> None:
        term, fit, step = self._terms[index], self.fits[index], steps.blurred[index]
        if fit.radius is not None:
            reflected = term["predicted"] + 2 * term["change"] - term["pull"]
            fit = self.fits[index] = fit_multiplier(fit, reflected - term["data"], 1 / step)
        if assessed:
            term.allocate(force="scalar")
            term.submit([blurred_dual(*_TERM, "force", fit.map_slot)(term=fit.fidelity, step=1 / step)])
            self.duals.append(term["force"])
            del term.fields["force"]
        term.submit(
            [
                blurred_update(*_TERM, fit.map_slot)(
                    term=fit.fidelity,
                    step=1 / step,
                    relaxation=steps.relaxation,
                    shrink=1 / steps.data_growth,
                )
            ]
        )
        term.flush()


def stays_a_spectrum(energy: Energy, torus: Torus, steps: Steps) -> bool:
    """Whether `QuadraticSpectral` applies."""
    fit = energy.fits[0]
    return torus.framed and not energy.constrained and fit.quadratic and steps.blurred[0] == fit.fidelity.l2
