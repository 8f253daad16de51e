"""The parameters of Douglas-Rachford, and how a plan's parts are put together into it."""

from __future__ import annotations

from dataclasses import dataclass

from ...._backends.base import Workspace
from ...._problems.validation import choice, number, whole
from ....preconditioners import SSOR, Exact, GaussSeidel, Jacobi, Preconditioner, Repeated, Richardson
from ...certificates.judge import Judge
from ...saddle.problem import Points, SaddleProblem
from ...state import State
from ...steps.rules import Given
from ..base import Method, Plan, check_steps
from .general import averaged, douglas_rachford
from .iteration import DouglasRachford
from .variants import Constrained, Ergodic
from .warm import restore

PRECONDITIONERS: dict[str, Preconditioner] = {
    "exact": Exact(),
    "richardson": Richardson(),
    "jacobi": Jacobi(),
    "gauss-seidel": GaussSeidel(),
    "ssor": SSOR(),
}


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

    @property
    def _is_local(self) -> bool:
        """Whether it can make do with sweeps, and with checks that are stages."""
        return self._preconditioner in (None, PRECONDITIONERS["gauss-seidel"]) and not (
            self.ergodic or self.modified_gap
        )

    def _start(self, plan: Plan, work: Workspace) -> DouglasRachford:
        solver = assembled(plan, work)
        solver.start()
        return solver

    def _resume(self, plan: Plan, work: Workspace, state: State) -> DouglasRachford:
        solver = self._start(plan, work)
        restore(solver, state)
        return solver

    def _points(self, problem: SaddleProblem) -> Points:
        step = self.step or 1 / problem.norm
        preconditioner = Repeated(self._preconditioner or Richardson(), self.sweeps or 1)
        points = douglas_rachford(
            problem, step, self.data_step or 1 / step, self.relaxation or 1.0, preconditioner
        )
        return averaged(points) if self.ergodic else points


def assembled(plan: Plan, work: Workspace) -> DouglasRachford:
    """The solver, with its fields allocated but not yet started."""
    energy, method = plan.energy, plan.method
    assert isinstance(method, PDR)
    work.allocate(primal="primal", dual="dual")
    energy.store_given(work)
    linear = plan.linear_step(energy, work)
    if plan.anchored:
        work.allocate(anchor="scalar")
    parts = (energy, work, linear.suited(plan.schedule), linear)
    if method.ergodic or energy.constrained:
        return (Ergodic if method.ergodic else Constrained)(*parts, Judge(energy, work, plan.certificate))
    certificate = plan.certificate(energy, work)
    certificate.share_with(linear)
    return DouglasRachford(*parts, certificate)
