"""How the denoised image follows a change in the data.

Douglas-Rachford runs twice in step, on data moved a little each way, with one schedule. The quotient of the
two is the derivative of the iteration itself, which tends to that of the minimiser. Nothing is kept of
earlier iterations.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backends.arrays import Array, ends, norm
from .._backends.base import Backend
from .._problems.energy import Energy
from .driver import Stopping
from .methods.pdr.iteration import DouglasRachford
from .methods.pdr.method import PDR

# The move, over the image's contrast. A longer one would cross kinks, and a shorter one drown in rounding.
_MOVE = 1e-7
_FINEST = 1e-7  # the relative change that rounding leaves in the quotient
_GROWTH = 1.5  # of the iteration count, between two looks at it


class Derivative(NamedTuple):
    image: Array  # the minimiser, as far as these iterations found it
    change: Array
    settled: bool


def _started(energy: Energy, data: Array, backend: Backend) -> DouglasRachford:
    moved = energy._replace(fits=(energy.fits[0]._replace(data=data),))
    solver = PDR()._assembled(moved, backend.workspace(moved.grid, moved.dtype))
    solver.start()
    return solver


def derivative(energy: Energy, direction: Array, backend: Backend, stopping: Stopping) -> Derivative:
    """Along ``direction``, for an energy in float64. It stops when it has moved by the root of ``tol``.

    A gap is quadratic in the image's error, so that is about the accuracy of the image itself.
    """
    fit, size = energy.fits[0], max(map(abs, ends(direction)))
    move = _MOVE * (fit.summary.spread or energy.regulariser.weight) / (size or 1.0)
    solvers = [_started(energy, fit.data + sign * move * direction, backend) for sign in (1, -1)]
    wanted, before = max(math.sqrt(stopping.tol), _FINEST), None
    due = solvers[0].expected(stopping.tol) if stopping.tol else stopping.max_iter
    while True:
        due = min(due, stopping.max_iter)
        for solver in solvers:
            solver.estimate(due - solver.position)
        above, below = (solver.image() for solver in solvers)
        with np.errstate(all="ignore"):
            change = (above - below) / (2 * move)
        scale = max(norm(change), wanted * norm(direction))
        settled = not stopping.tol or (before is not None and norm(change - before) <= wanted * scale)
        if settled or due == stopping.max_iter:
            return Derivative((above + below) / 2, change, settled)
        before, due = change, math.ceil(_GROWTH * due) + 1
