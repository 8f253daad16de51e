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
from .methods.pdr.method import PDR
from .planning import plan
from .starting import from_data

# The move, over the image's contrast. A longer one would cross kinks, and a shorter one drown in rounding.
_MOVE = 1e-6
_FINEST = 1e-6  # the relative change that rounding leaves in the quotient
_GROWTH = 1.5  # of the iteration count, between two looks at it
_PATIENCE, _FEWEST = 4, 60  # the most iterations over those that prove the image, and the least such limit


class Derivative(NamedTuple):
    change: Array
    residual: Array  # the minimiser less the data, as far as these iterations found it
    settled: bool


def derivative(energy: Energy, direction: Array, backend: Backend, stopping: Stopping) -> Derivative:
    """Along ``direction``, for an energy in float64.

    It has settled when it moves by the root of ``tol``, as the image does. Pixels on a kink may never do
    that, so it also stops some way after the image is proven.
    """
    term, size = energy.direct, max(map(abs, ends(direction)))
    move = _MOVE * (term.summary.spread or energy.regulariser.weight) / (size or 1.0)
    moved = [energy.with_term(data=term.data + sign * move * direction) for sign in (1, -1)]
    solvers = [from_data(plan(each, PDR()), backend) for each in moved]
    wanted, before, enough = max(math.sqrt(stopping.tol), _FINEST), list[Array](), math.inf
    due = solvers[0].expected(stopping.tol) if stopping.tol else stopping.max_iter
    while True:
        due = min(due, stopping.max_iter)
        with np.errstate(all="ignore"):
            error = max(solver.advance(due - solver.position).error for solver in solvers)
        if error <= stopping.tol:
            enough = min(enough, max(_PATIENCE * due, _FEWEST))
        above, below = (solver.image() for solver in solvers)
        found = [(above - below) / (2 * move), (above + below) / 2 - term.data]
        scales = [max(norm(found[0]), wanted * norm(direction)), max(norm(found[1]), move)]
        moves = [
            norm(now - then) / (scale or 1.0) for now, then, scale in zip(found, before, scales, strict=False)
        ]
        settled = bool(moves) and max(moves) <= wanted
        if settled or due >= min(enough, stopping.max_iter):
            return Derivative(found[0], found[1], settled or enough < math.inf or not stopping.tol)
        before, due = found, math.ceil(min(_GROWTH * due + 1, enough))
