"""Starts the solver of a plan: from the data, from an earlier solve, or from a coarser grid."""

from __future__ import annotations

import numpy as np

from .._backends.base import Backend, Workspace
from .methods.base import Plan, Solver
from .methods.pdr.coarse import coarsened, holes_of, with_specks
from .methods.pdr.iteration import DouglasRachford
from .methods.pdr.method import assembled
from .methods.pdr.prolongation import prolong
from .planning import plan
from .state import State
from .steps.recipes import Recipe
from .steps.rules import is_strong, prolonged_recipe


def started(planned: Plan, work: Workspace, start: State | None = None) -> Solver:
    if planned.refusal is not None:
        raise planned.refusal
    with np.errstate(all="ignore"):
        if start is not None:
            return planned.method._resume(planned, work, start)
        return from_coarser(planned, work) if planned.coarsens else planned.method._start(planned, work)


def from_data(planned: Plan, backend: Backend) -> DouglasRachford:
    """With no coarser grid, so that its iterates are a smooth function of the data."""
    solver = assembled(planned, backend.workspace(planned.energy.grid, planned.energy.dtype))
    solver.start()
    return solver


def from_coarser(planned: Plan, work: Workspace, recipe: Recipe | None = None) -> DouglasRachford:
    """Or from the data, where that would not help. ``recipe`` replaces the usual one after a prolongation."""
    energy, method, holes = planned.energy, planned.method, None
    if planned.coarsens and energy.has_holes:
        holes = holes_of(energy, work.grid, work.regions())
        energy = with_specks(energy, holes)
        if not (holes.are_wide or is_strong(energy)):
            planned = plan(energy, method)._replace(coarsens=False)
    if not planned.coarsens:
        solver = assembled(planned, work)
        solver.start()
        return solver
    coarse, room = coarsened(energy, work, holes is not None and holes.leave_few_whole)
    below = from_coarser(plan(coarse, method), room, recipe)
    below.run(below.expected(1e-3))
    solver = assembled(plan(energy, method, steps=recipe or prolonged_recipe(energy)), work)
    prolong(solver, below)
    below.work.release()
    return solver
