"""The models of Komander, Lorenz and Vestweber, which take one solve to state the energy of the next."""

from __future__ import annotations

import math

from .._backends.arrays import Array, total
from .._backends.base import Backend
from .._backends.grid import lengths
from .._backends.stages.data import Fidelity
from .._problems.energy import Energy, Regulariser
from .._problems.maps import EVEN
from .._problems.models import CTGV, DGTGV, DGTV, Model, TwoStep
from .driver import Run, Stopping
from .methods.automatic import Automatic
from .methods.base import Method
from .minimise import minimise


def _with_budget(
    model: CTGV, energy: Energy, backend: Backend, stopping: Stopping
) -> tuple[Energy, Run | None]:
    budget, run = model.budget, None
    if budget is None:
        plain = energy._replace(regulariser=Regulariser(energy.regulariser.weight))
        found = minimise(plain, backend, Automatic(), stopping)
        budget, run = model.share * _variation(energy, found.image), found.run
    return energy._replace(regulariser=energy.regulariser._replace(budget=budget or None)), run


def _with_gradient(
    model: DGTV | DGTGV, energy: Energy, backend: Backend, method: Method, stopping: Stopping
) -> tuple[Energy, Run | None]:
    fit = energy.fits[0]
    if fit.summary.incomplete:
        raise ValueError(
            "models 'dgtv' and 'dgtgv' need the gradient of the whole image; use 'tgv' with missing pixels"
        )
    if isinstance(model, DGTV):
        first = Regulariser(
            1.0, order=2, bending=1.0, budget=model.share * _variation(energy, fit.data) or None
        )
    else:
        first = Regulariser(1.0, order=2, bending=float(model.ratio))
    pinned = Energy(
        (fit._replace(fidelity=Fidelity(math.inf), radius=None, confidence=EVEN),), first, energy.spacing
    )
    found = minimise(pinned, backend, method if method._takes_second_order else Automatic(), stopping)
    shift = None if found.slope is None else found.slope.astype(energy.dtype)
    return energy._replace(regulariser=energy.regulariser._replace(shift=shift)), found.run


def _variation(energy: Energy, image: Array) -> float:
    return total(lengths(energy.grid.gradient(image[0])))


def prepared(
    model: Model, energy: Energy, backend: Backend, method: Method, stopping: Stopping
) -> tuple[Energy, Run | None]:
    """The energy with the gradient field or the budget that its model needs, and the run that found it."""
    summary = energy.fits[0].summary
    if not isinstance(model, TwoStep) or energy.regulariser.weight == 0 or summary.low == summary.high:
        return energy, None
    stopping = stopping._replace(callback=None)
    if isinstance(model, CTGV):
        return _with_budget(model, energy, backend, stopping)
    return _with_gradient(model, energy, backend, method, stopping)
