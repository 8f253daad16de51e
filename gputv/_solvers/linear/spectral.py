"""The FFT preconditioner for deblurring.

``M`` replaces the Neumann Laplacian by the periodic one and counts every pixel of the torus as
observed. Both changes add to the quadratic form, so ``M >= T`` for any padding. For TGV,
``|grad u - w|² <= (1 + ε) |grad u|² + (1 + 1/ε) |w|²`` separates ``w``, which needs only a scaling.
"""

from __future__ import annotations

import math

from ..._backends.arrays import Array
from ..._backends.base import Workspace
from ..._backends.grid import Grid
from ..._backends.kernel import Stage
from ..._backends.stages.data import blurred_update, start
from ..._backends.stages.linear import advance, residual
from ..._problems.blur import blurs, corner, first_guess, laplacian_symbol
from ..._problems.constraints import fit_multiplier
from ..._problems.energy import Energy, Fit
from ..steps.schedule import Steps
from .base import LinearStep

_EPSILON = 0.7
_RESIDUAL = residual("primal", "dual", "change")
_ADVANCE = advance("primal", "change", "trial")
_UPDATE = blurred_update("change", "data", "predicted", "pull")


def separation(grid: Grid, steps: Steps) -> tuple[float, float]:
    """The coefficient of ``|grad u|²`` in ``M``, and the inverse of that of ``|w|²``."""
    if grid.order == 1:
        return steps.step1, 0.0
    slope = steps.step1 * (1 + 1 / _EPSILON) + steps.step2 * grid.laplacian_bound
    return steps.step1 * (1 + _EPSILON), 1 / slope


class Spectral(LinearStep):
    """Solves for the change in ``x``, so that rounding errors shrink as the iteration converges."""

    keeps_duals = True

    def __init__(self, energy: Energy, work: Workspace) -> None:
        self.anchored = energy.pointwise.bounded
        self.fits: list[Fit] = list(energy.fits)
        self.duals: list[Array] = []
        self._energy, self._work, self._blurs = energy, work, blurs(energy, work.backend)
        backend, period = work.backend, self._blurs[0].period
        self._corner = corner(work.grid.shape)
        self._terms = []
        for fit in energy.fits:
            term = backend.workspace(work.grid._replace(shape=period, order=1), work.dtype)
            term["data"] = energy.embedded(fit.data, period)
            term["pull"] = backend.xp.zeros_like(term["data"])
            self._terms.append(term)
        symbol = laplacian_symbol(work.grid, period, self._blurs[0].transfer.shape)
        self._laplacian = backend.adopt(symbol.astype(work.dtype))
        self._powers = [abs(blur.transfer) ** 2 for blur in self._blurs]
        self._adjoints = [blur.transfer.conj() for blur in self._blurs]
        self._padded = backend.xp.zeros_like(self._terms[0]["data"]) if period != work.grid.shape else None
        self._inverse: tuple[object, Array] = (None, None)
        self._stale = True
        single = len(energy.fits) == 1 and not energy.constrained
        self._diagonal = single and energy.periodic and energy.fits[0].quadratic
        work.allocate(change="primal")
        if self.anchored:
            work.fill("data", math.nan)

    def start(self, steps: Steps) -> None:
        work = self._work
        work["guess"] = first_guess(self._energy)
        begin = start("guess", "primal", "dual", "anchor" if self.anchored else None)
        work.submit([begin(fill=0.0, low=-math.inf, high=math.inf, step1=0.0)])
        work.flush()
        del work.fields["guess"]

    def resume(self, duals: list[Array], steps: Steps) -> None:
        for term, dual, step in zip(self._terms, duals, steps.blurred, strict=False):
            known = ~self._work.backend.xp.isnan(term["data"][self._corner])
            term["pull"][self._corner] = dual * known * (-1 / step)

    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        work, xp, first = self._work, self._work.backend.xp, self._blurs[0]
        smoothing, slope_gain = separation(work.grid, steps)
        work.submit([_RESIDUAL(step1=steps.step1, step2=steps.step2, slope_gain=slope_gain)])
        residual = work["change"][:1]
        if self.anchored:
            residual += steps.pointwise * (work["anchor"] - work["primal"][:1])
        # Everything is divided by the first data step, which saves a pass over its spectrum.
        unit, padded = steps.blurred[0], residual if self._padded is None else self._padded
        xp.multiply(residual, 1 / unit, out=padded[self._corner])
        change = first.spectrum(padded)
        inverse = self._inverted(smoothing / unit, self.anchored * steps.pointwise / unit, steps)
        if self._diagonal and unit == self.fits[0].fidelity.l2:
            self._solve_diagonal(change, inverse, steps, assessed)
        else:
            self._solve(change, inverse, steps, assessed)
        # What is kept of the data terms is a sum of changes, whose rounding errors would accumulate.
        self._stale = assessed
        residual[...] = first.field(change)[self._corner]
        return [_ADVANCE()]

    def _solve(self, change: Array, inverse: Array, steps: Steps, assessed: bool) -> None:
        """Turn the spectrum of the regulariser's residual into that of the change, and update the terms."""
        xp, unit = self._work.backend.xp, steps.blurred[0]
        for blur, term, adjoint, step in zip(
            self._blurs, self._terms, self._adjoints, steps.blurred, strict=True
        ):
            if self._stale:
                predicted = blur.field(blur.spectrum(self._work["primal"][:1]) * blur.transfer)
                term["predicted"] = xp.ascontiguousarray(predicted)
            pull = blur.spectrum(term["pull"])
            pull *= adjoint if step == unit else adjoint * (step / unit)
            change += pull
        change *= inverse
        for index, (blur, term) in enumerate(zip(self._blurs, self._terms, strict=True)):
            term["change"] = xp.ascontiguousarray(blur.field(xp.multiply(change, blur.transfer, out=pull)))
            self._update(index, steps, assessed)

    def _solve_diagonal(self, change: Array, inverse: Array, steps: Steps, assessed: bool) -> None:
        """The same for PDRQ on a torus, where the data term stays a spectrum and needs no transforms."""
        (blur,), (fit,) = self._blurs, self.fits
        if self._stale:
            misfit = fit.data - blur.forward(self._work["primal"][:1])
            self._pull = blur.spectrum(misfit) * self._adjoints[0]
        change += self._pull
        change *= inverse
        self._pull -= change * (steps.relaxation * self._powers[0])
        if assessed:
            predicted = blur.field((blur.spectrum(self._work["primal"][:1]) + change) * blur.transfer)
            self.duals = [fit.fidelity.l2 * (predicted - fit.data)]

    def _inverted(self, smoothing: float, anchoring: float, steps: Steps) -> Array:
        shares = [step / steps.blurred[0] for step in steps.blurred]
        if self._inverse[0] != (key := (smoothing, anchoring, shares)):
            symbol = self._laplacian * smoothing
            if anchoring:
                symbol += anchoring
            for power, share in zip(self._powers, shares, strict=True):
                symbol += power if share == 1 else share * power
            self._inverse = (key, self._work.backend.xp.reciprocal(symbol, out=symbol))
        return self._inverse[1]

    def _update(self, index: int, steps: Steps, assessed: bool) -> None:
        term, fit, step = self._terms[index], self.fits[index], steps.blurred[index]
        if assessed or fit.radius is not None:
            reflected = term["predicted"] + 2 * term["change"] - term["pull"]
            fit = self.fits[index] = fit_multiplier(fit, reflected - term["data"], 1 / step)
            dual = step * (reflected - fit.fidelity.resolvent(term["data"], reflected, 1 / step))
            self.duals[index : index + 1] = [dual[self._corner]]
        term.submit(
            [
                _UPDATE(
                    term=fit.fidelity,
                    step=1 / step,
                    relaxation=steps.relaxation,
                    shrink=1 / steps.data_growth,
                )
            ]
        )
        term.flush()
