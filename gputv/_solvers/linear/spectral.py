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
from ..._problems.constraints import term_multiplier
from ..._problems.convolution import solves_padding
from ..._problems.energy import DataTerm, Energy
from ..steps.schedule import Schedule, Stairs, Steps
from .base import LinearStep
from .torus import Torus, arrays_of_torus, separation

_ADVANCE = advance("primal", "change", "trial")
# With automatic steps, the first iterations solve each band once. That does as well, but the proof of
# convergence needs the symmetric sweep, which all later ones have.
_HASTY = 48
_TERM = ("change", "data", "predicted", "pull")


class Spectral(LinearStep):
    """What both ways of keeping the data terms share."""

    keeps_duals, cost = True, 4
    torus: Torus
    _per_term = 1  # fields
    _hasty = 0

    def __init__(self, energy: Energy, work: Workspace, anchored: bool, torus: Torus | None = None) -> None:
        super().__init__(energy, work, anchored)
        self.torus = torus or Torus(energy, work.backend)
        self.terms: list[DataTerm] = list(energy.terms)
        self.duals: list[Array] = []
        self._residual = residual("anchor" if anchored else None, "primal", "dual", "change")
        self._stale = True  # whether the data terms must be computed anew from the primal

    @classmethod
    def carried(cls, energy: Energy) -> float:
        """The change, the torus, and what is kept of each term."""
        return (
            energy.grid.field_shape("primal")[0] + arrays_of_torus(energy) + cls._per_term * len(energy.terms)
        )

    def suited(self, schedule: Schedule) -> Schedule:
        self._hasty = _HASTY if schedule.rate and schedule.first.sweeps == 1 else 0
        return Stairs(*schedule)

    def start(self, steps: Steps) -> None:
        work = self._work
        if self.anchored:
            work.fill("data", math.nan)
        work["guess"] = self._energy.first_guess()
        begin = start("guess", "primal", "dual", "anchor" if self.anchored else None)
        work.submit([begin(fill=0.0, local=False, low=-math.inf, high=math.inf, step1=0.0)])
        work.flush()
        del work.fields["guess"]

    @abstractmethod
    def start_at_zero(self, duals: Sequence[Array], steps: Steps) -> None:
        """Take these duals, for a primal that is zero."""

    def stages(self, steps: Steps, assessed: bool) -> list[Stage]:
        hasty, self._hasty = self._hasty > 0 and not assessed, self._hasty - 1
        self.solve(steps._replace(sweeps=0) if hasty else steps, assessed)
        self.update(steps, assessed)
        # What is kept of the data terms is a sum of changes, whose rounding errors would accumulate.
        self._stale = assessed
        return [_ADVANCE()]

    def solve(self, steps: Steps, assessed: bool = False) -> None:
        """Write the field ``change``."""
        work, w_gain = self._work, separation(self._work.grid, steps)[1]
        work.allocate(change="primal")  # a check may have given it up
        work.submit(
            [self._residual(anchoring=steps.pointwise, step1=steps.step1, step2=steps.step2, w_gain=w_gain)]
        )
        if self._stale:
            self._refresh(work["primal"][:1])
        change = self.torus.spectrum("change", work["change"][:1], 1 / steps.composite[0])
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

    The data on the padding are unknowns of that equation too.
    """

    def start_at_zero(self, duals: Sequence[Array], steps: Steps) -> None:
        self._misfit, self._stale = self.torus.fourier.spectrum(duals[0], -1 / steps.composite[0]), False

    def _refresh(self, u: Array) -> None:
        data = self._energy.main.data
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
        dual = self.torus.fourier.field(
            self._misfit, self._work.backend.xp.empty_like(self._energy.main.data)
        )
        del self._misfit
        return [assign(dual, dual, -steps.composite[0])]


class SplitSpectral(Spectral):
    """Any data terms. Each has an anchor and a resolvent, and costs two more transforms."""

    _per_term = 4

    def __init__(self, energy: Energy, work: Workspace, anchored: bool, torus: Torus | None = None) -> None:
        super().__init__(energy, work, anchored, torus)
        self._own = []
        for term in energy.terms:
            own = work.backend.workspace(work.grid._replace(shape=term.data.shape[2:], order=1), work.dtype)
            own["data"] = term.data
            if term.map_slot:
                own["confidence"] = term.confidence.field
            own.fill("pull", 0.0)
            own.allocate(change="scalar")
            self._own.append(own)

    def resume(self, duals: Sequence[Array], steps: Steps) -> None:
        xp = self._work.backend.xp
        for own, dual, step in zip(self._own, duals, steps.composite, strict=False):
            own["pull"][...] = xp.where(xp.isnan(own["data"]), 0, dual * (-1 / step))

    def start_at_zero(self, duals: Sequence[Array], steps: Steps) -> None:
        self.resume(duals, steps)
        for own in self._own:
            own.fill("predicted", 0.0)
        self._stale = False

    def _refresh(self, u: Array) -> None:
        for blur, own in zip(self.torus.blurs, self._own, strict=True):
            own["predicted"] = blur.forward(u, own["data"].shape)

    def _solve_spectrum(self, change: Array, steps: Steps, assessed: bool) -> None:
        torus, (first, *others) = self.torus, self._own
        for blur, own, step in zip(torus.blurs[1:], others, steps.composite[1:], strict=True):
            change += blur.transfer.conj() * torus.spectrum("target", own["pull"], step / steps.composite[0])
        blurred = torus.spectrum("target", first["pull"])
        torus.solve(steps, change, blurred, Blend(blurred, 1.0, 1.0))
        torus.fourier.field(blurred, first["change"])
        for blur, own in zip(torus.blurs[1:], others, strict=True):
            torus.fourier.field(change * blur.transfer, own["change"])

    def linear_duals(self, steps: Steps) -> list[Array]:
        return [
            step * (own["change"] - own["pull"]) for own, step in zip(self._own, steps.composite, strict=True)
        ]

    def update(self, steps: Steps, assessed: bool = False) -> None:
        self.duals = []
        for index in range(len(self._own)):
            self._update_term(index, steps, assessed)

    def _update_term(self, index: int, steps: Steps, assessed: bool) -> None:
        own, term, step = self._own[index], self.terms[index], steps.composite[index]
        if term.radius is not None:
            reflected = own["predicted"] + 2 * own["change"] - own["pull"]
            term = self.terms[index] = term_multiplier(term, reflected - own["data"], 1 / step)
        if assessed:
            own.allocate(dual_v="scalar")
            own.submit([blurred_dual(*_TERM, "dual_v", term.map_slot)(loss=term.loss, step=1 / step)])
            self.duals.append(own["dual_v"])
            del own.fields["dual_v"]
        own.submit(
            [
                blurred_update(*_TERM, term.map_slot)(
                    loss=term.loss,
                    step=1 / step,
                    relaxation=steps.relaxation,
                    shrink=1 / steps.data_growth,
                )
            ]
        )
        own.flush()


def stays_a_spectrum(energy: Energy, steps: Steps) -> bool:
    """Whether `QuadraticSpectral` applies."""
    term = energy.main
    return (
        term.quadratic
        and steps.composite[0] == term.loss.l2
        and not energy.constrained
        and solves_padding(energy)
    )
