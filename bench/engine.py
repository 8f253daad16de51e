"""Steps a solver by hand, which the public interface does not offer."""

from __future__ import annotations

import gputv
from gputv._api.checking.arguments import check
from gputv._api.running.formulation import formulate
from gputv._api.running.source import Source, reading_dtype
from gputv._backends.selection import host_backend
from gputv._problems.energy import Energy
from gputv._problems.maps import EVEN
from gputv._solvers.driver import Iteration
from gputv._solvers.methods.base import Method
from gputv._solvers.minimise import started


def energy_of(problem: gputv.Problem) -> Energy:
    request = check(problem)
    source = Source.of(request, request.observations[0], 0, 0, reading_dtype(request.image))
    return formulate(request, 0, [source.load()], [EVEN, EVEN], None).weighted(problem.weight or 1.0)


def iteration(energy: Energy, method: Method) -> Iteration:
    return started(energy, host_backend().workspace(energy.grid, energy.dtype), method)
