"""Puts a preconditioner, a certificate and a schedule together into Douglas-Rachford."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from ...._backends.base import Workspace
from ...._problems.energy import Energy
from ...._problems.validation import choice, number, whole
from ....preconditioners import SSOR, Exact, GaussSeidel, Jacobi, Preconditioner, Repeated, Richardson
from ...certificates.judge import Judge, certificate_for
from ...certificates.modified_gap import ModifiedGap
from ...linear.base import LinearStep
from ...linear.incremental import Incremental
from ...linear.local_blur import LocalBlur
from ...linear.red_black import RedBlack
from ...linear.spectral import QuadraticSpectral, SplitSpectral, stays_a_spectrum
from ...linear.torus import Torus
from ...saddle.problem import Points, SaddleProblem
from ...state import State
from ...steps.recipes import Recipe
from ...steps.rules import Given, plan, refining
from ...steps.schedule import Schedule
from ..base import Method, Solver, check_steps
from .coarse import coarsened, may_coarsen
from .general import averaged, douglas_rachford
from .iteration import DouglasRachford
from .refinement import refine
from .variants import Constrained, Ergodic
from .warm import restore

PRECONDITIONERS: dict[str, Preconditioner] = {
    "exact": Exact(),
    "richardson": Richardson(),
    "jacobi": Jacobi(),
    "gauss-seidel": GaussSeidel(),
    "ssor": SSOR(),
}
# Beyond this ratio of the steps, sweeps carry information too slowly, and a transform pays.
_STIFFEST_FOR_SWEEPS = 35.0
_THOROUGH = 1.0  # iterations on a coarser grid, over those expected for the default tolerance


@dataclass(frozen=True)
class PDR(Method):
    """Preconditioned Douglas-Rachford (Bredies and Sun), and PDRQ where the data term is quadratic.

    The linear equation is ``(data_step + step K* K) x = b``. A given ``step`` stays constant, and makes
    the default ``relaxation`` 1. ``sweeps`` is how many times the preconditioner is applied, which is a
    name or a value from `gputv.preconditioners`. ``ergodic`` returns the mean of the iterates.
    ``modified_gap`` stops L2-TGV on the paper's gap, which is looser than gputv's own.
    """

    step: float | None = None
    data_step: float | None = None
    sweeps: int | None = None
    relaxation: float | None = None
    preconditioner: str | Preconditioner | None = None
    ergodic: bool = False
    modified_gap: bool = False

    _spare_states: ClassVar[int] = 0

    def __post_init__(self) -> None:
        check_steps(self, "step", "data_step")
        if self.sweeps is not None:
            number("sweeps", whole("sweeps", self.sweeps), 1, 32)
        if self.preconditioner is not None and not callable(self.preconditioner):
            choice("preconditioner", self.preconditioner, PRECONDITIONERS)

    @property
    def _preconditioner(self) -> Preconditioner | None:
        named = self.preconditioner
        return PRECONDITIONERS[named] if isinstance(named, str) else named

    @property
    def _given(self) -> Given:
        return Given(self.step, self.data_step, self.sweeps, self.relaxation)

    def _start(self, energy: Energy, work: Workspace) -> Solver:
        return self._started(energy, work)

    def _may_coarsen(self, energy: Energy) -> bool:
        return self._in_tiles() == Given() and may_coarsen(energy)

    def _too_stiff(self, energy: Energy, schedule: Schedule) -> bool:
        automatic = self._preconditioner is None and not self.step
        return automatic and energy.regulariser.order == 1 and schedule.stiffness > _STIFFEST_FOR_SWEEPS

    def _started(self, energy: Energy, work: Workspace, recipe: Recipe | None = None) -> DouglasRachford:
        """From the solution on a coarser grid, and then by ``recipe`` if there is one, or from the data."""
        if not self._may_coarsen(energy) or (coarse := coarsened(energy, work)) is None:
            solver = self._assembled(energy, work)
            solver.start()
            return solver
        below = self._started(*coarse, recipe)
        below.run(math.ceil(_THOROUGH * below.expected(1e-3)))
        solver = self._assembled(energy, work, recipe or refining(energy))
        refine(solver, below)
        below.work.release()
        return solver

    def _resume(self, energy: Energy, work: Workspace, state: State) -> Solver:
        solver = self._assembled(energy, work)
        solver.start()
        restore(solver, state)
        return solver

    def _points(self, problem: SaddleProblem) -> Points:
        step = self.step or 1 / problem.norm
        preconditioner = Repeated(self._preconditioner or Richardson(), self.sweeps or 1)
        points = douglas_rachford(
            problem, step, self.data_step or 1 / step, self.relaxation or 1.0, preconditioner
        )
        return averaged(points) if self.ergodic else points

    def _in_batch(self, energy: Energy) -> Schedule | None:
        fit, regulariser = energy.fits[0], energy.regulariser
        plain = fit.quadratic and not (energy.blurred or energy.constrained or fit.summary.bulk)
        if not plain or regulariser.map_slot or regulariser.shift is not None or regulariser.exponent != 2:
            return None
        if self._in_tiles() is None or self.data_step is not None or self._may_coarsen(energy):
            return None
        schedule = plan(energy, self._given)
        return None if self._too_stiff(energy, schedule) else schedule

    def _in_tiles(self) -> Given | None:
        local = self._preconditioner in (None, GaussSeidel()) and not (self.ergodic or self.modified_gap)
        return self._given if local else None

    def _assembled(self, energy: Energy, work: Workspace, recipe: Recipe | None = None) -> DouglasRachford:
        """The solver, with its fields allocated but not yet started."""
        schedule = plan(energy, self._given, self._preconditioner is None, recipe)
        work.allocate(primal="primal", dual="dual")
        energy.store_given(work)
        linear = (
            self._blurred_step(energy, work, schedule)
            if energy.blurred
            else self._plain_step(energy, work, schedule)
        )
        if linear.anchored:
            work.allocate(anchor="scalar")
        parts = (energy, work, linear.suited(schedule), linear)
        if self.modified_gap:
            if self.ergodic:
                raise ValueError("the modified gap does not apply to ergodic averages")
            return DouglasRachford(*parts, ModifiedGap(energy, work))
        if self.ergodic:
            return Ergodic(*parts, Judge(energy, work))
        if energy.constrained:
            return Constrained(*parts, Judge(energy, work))
        return DouglasRachford(*parts, certificate_for(energy, work, linear.keeps_duals, [], linear.torus))

    def _blurred_step(self, energy: Energy, work: Workspace, schedule: Schedule) -> LinearStep:
        if self._preconditioner is None:
            torus = Torus(energy, work.backend)
            quadratic = stays_a_spectrum(energy, torus, schedule.first) and not schedule.data_rate
            return (QuadraticSpectral if quadratic else SplitSpectral)(
                energy, work, torus, energy.pointwise.bounded
            )
        if self._preconditioner != GaussSeidel() or self.ergodic or energy.constrained:
            raise ValueError(
                "deblurring takes the default preconditioner, which is an FFT, or else 'gauss-seidel' with a "
                "weight and no ergodic averages"
            )
        return LocalBlur(energy, work)

    def _plain_step(self, energy: Energy, work: Workspace, schedule: Schedule) -> LinearStep:
        chosen, fit = self._preconditioner, energy.fits[0]
        anchored = energy.constrained or not fit.quadratic or self.data_step is not None
        if self._too_stiff(energy, schedule):
            return Incremental(energy, work, anchored, Exact())
        if chosen is None or chosen == GaussSeidel():
            return RedBlack(energy, work, anchored)
        return Incremental(energy, work, anchored, Repeated(chosen, self.sweeps or 1))
