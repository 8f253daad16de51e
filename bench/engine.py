"""Steps a solver by hand, which the public interface does not offer."""

from __future__ import annotations

import gputv
from gputv._api.checking.arguments import check
from gputv._api.running import parts
from gputv._api.running.in_memory import InMemory
from gputv._backends.selection import host_backend
from gputv._problems.energy import Energy
from gputv._solvers.driver import Iteration
from gputv._solvers.methods.base import Method
from gputv._solvers.planning import plan
from gputv._solvers.starting import started


def energy_of(problem: gputv.Problem) -> Energy:
    return parts.energy_of(InMemory(check(problem)), 0, 0)[1].weighted(problem.weight or 1.0)


def iteration(energy: Energy, method: Method) -> Iteration:
    return started(plan(energy, method), host_backend().workspace(energy.grid, energy.dtype))
