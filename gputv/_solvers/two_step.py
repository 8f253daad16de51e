"""The models of Komander, Lorenz and Vestweber, which take one solve to state the energy of the next."""

from __future__ import annotations

import math

from .._backends.arrays import Array, total
from .._backends.base import Backend
from .._backends.grid import lengths
from .._backends.stages.data import Loss
from .._diagnostics.errors import UnsupportedError
from .._problems.energy import Energy
from .._problems.maps import EVEN
from .._problems.models import CTGV, DGTGV, DGTV, Model, TwoStep
from .._problems.regularisers import GeneralisedVariation, TotalVariation
from .driver import Run, Stopping
from .methods.automatic import Automatic
from .methods.base import Method
from .minimise import minimise
from .planning import plan


def _with_budget(
    model: CTGV, energy: Energy, backend: Backend, stopping: Stopping
) -> tuple[Energy, Run | None]:
    budget, run = model.budget, None
    if budget is None:
        plain = energy.replace(regulariser=TotalVariation(energy.regulariser.weight))
        found = minimise(plain, backend, Automatic(), stopping)
        budget, run = model.share * _variation(energy, found.image), found.run
    return energy.replace(regulariser=energy.regulariser.replace(budget=budget or None)), run


def _with_gradient(
    model: DGTV | DGTGV, energy: Energy, backend: Backend, method: Method, stopping: Stopping
) -> tuple[Energy, Run | None]:
    term = energy.direct
    if term.summary.incomplete:
        raise UnsupportedError(
            "models 'dgtv' and 'dgtgv' need the gradient of the whole image",
            "use 'tgv' with missing pixels",
            "model",
        )
    if isinstance(model, DGTV):
        first = GeneralisedVariation(1.0, 1.0, model.share * _variation(energy, term.data) or None)
    else:
        first = GeneralisedVariation(1.0, float(model.ratio))
    pinned = Energy(
        (term._replace(loss=Loss(math.inf), radius=None, confidence=EVEN),), first, energy.spacing
    )
    found = minimise(pinned, backend, Automatic() if plan(pinned, method).refusal else method, stopping)
    shift = None if found.primal_w is None else found.primal_w.astype(energy.dtype)
    return energy.replace(regulariser=energy.regulariser.replace(shift=shift)), found.run


def _variation(energy: Energy, image: Array) -> float:
    return total(lengths(energy.grid.gradient(image[0])))


def prepared(
    model: Model, energy: Energy, backend: Backend, method: Method, stopping: Stopping
) -> tuple[Energy, Run | None]:
    """The energy with the gradient field or the budget that its model needs, and the run that found it."""
    summary = energy.summary
    if not isinstance(model, TwoStep) or energy.regulariser.weight == 0 or summary.low == summary.high:
        return energy, None
    stopping = stopping._replace(callback=None)
    if isinstance(model, CTGV):
        return _with_budget(model, energy, backend, stopping)
    return _with_gradient(model, energy, backend, method, stopping)
