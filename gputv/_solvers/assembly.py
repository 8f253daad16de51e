"""Puts a preconditioner, a certificate and a schedule together into Douglas-Rachford."""

from __future__ import annotations

from .._backends.base import Workspace
from .._problems.energy import Energy
from ..preconditioners import Exact, GaussSeidel, Repeated
from .incremental import Incremental
from .judge import Judge, certificate_for
from .local_blur import LocalBlur
from .methods import PDR
from .modified_gap import ModifiedGap
from .pdr import DouglasRachford, LinearStep
from .recipes import Recipe
from .red_black import RedBlack
from .spectral import Spectral
from .steps import Schedule, plan
from .variants import Ergodic, Judged

# Beyond this ratio of the steps, sweeps carry information too slowly, and a transform pays.
_STIFFEST_FOR_SWEEPS = 35.0


def _linear_step(energy: Energy, work: Workspace, method: PDR, schedule: Schedule) -> LinearStep:
    chosen = method._preconditioner
    if energy.blurred:
        if chosen is None:
            return Spectral(energy, work)
        if chosen != GaussSeidel() or method.ergodic or energy.constrained:
            raise ValueError(
                "deblurring takes the default preconditioner, which is an FFT, or else 'gauss-seidel' with a "
                "weight and no ergodic averages"
            )
        return LocalBlur(energy, work)
    work["data"] = energy.fits[0].data
    anchored = energy.constrained or not energy.fits[0].quadratic or method.data_step is not None
    if (
        chosen is None
        and work.grid.order == 1
        and not method.step
        and schedule.stiffness > _STIFFEST_FOR_SWEEPS
    ):
        return Incremental(energy, work, anchored, Exact())
    if chosen in (None, GaussSeidel()):
        return RedBlack(energy, work, anchored)
    assert chosen is not None
    return Incremental(energy, work, anchored, Repeated(chosen, method.sweeps or 1))


def douglas_rachford(
    energy: Energy, work: Workspace, method: PDR, recipe: Recipe | None = None
) -> DouglasRachford:
    """The solver, with its fields allocated but not yet started."""
    schedule = plan(energy, method, recipe)
    work.allocate(primal="primal", dual="dual")
    if energy.regulariser.shift is not None:
        work["shift"] = energy.regulariser.shift
    linear = _linear_step(energy, work, method, schedule)
    if linear.anchored:
        work.allocate(anchor="scalar")
    if isinstance(linear, LocalBlur):
        schedule = schedule._replace(data_rate=0.0)
    if method.modified_gap:
        if method.ergodic:
            raise ValueError("the modified gap does not apply to ergodic averages")
        return DouglasRachford(energy, work, schedule, linear, ModifiedGap(energy, work))
    if method.ergodic or energy.constrained:
        return (Ergodic if method.ergodic else Judged)(energy, work, schedule, linear, Judge(energy, work))
    duals = (lambda: linear.duals) if isinstance(linear, Spectral) else None
    certificate = certificate_for(energy, work, lambda: solver.position - solver.head_start, duals, [])
    solver: DouglasRachford = DouglasRachford(energy, work, schedule, linear, certificate)
    return solver
