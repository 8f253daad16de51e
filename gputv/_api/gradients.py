"""The gradients of a function of the denoised image, for automatic differentiation.

The denoiser is the proximal map of ``weight R``, so its Jacobian ``J`` in the image is symmetric, and its
derivative in the weight is ``J (u - f) / weight``. One product with ``J`` gives both gradients.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends.arrays import Array, beside, device_of, inner
from .._diagnostics.caller import caller_level
from .._diagnostics.errors import UnsupportedError
from .._problems.models import Huber, TwoStep
from .._solvers.derivative import derivative
from .._solvers.driver import Stopping
from .checking.arguments import check
from .checking.evidence import SecondExposure
from .checking.request import Settings
from .problem import Problem
from .running import output
from .running.in_memory import InMemory
from .running.parts import energy_of
from .solution import ConvergenceWarning

_DOUBLE = np.dtype(np.float64)
_FAINT = 1e-4  # the weight, over the image's contrast, that stands in for zero


class Gradients(NamedTuple):
    image: Array
    weights: np.ndarray  # by item, and by part of an item


def check_differentiable(problem: Problem, in_image: bool) -> None:
    request = check(problem)
    first, model = request.primary, request.model
    obstacles = {
        "an automatic weight": request.weights is None,
        "noise other than 'gaussian'": not first.noise.is_gaussian,
        "missing, confidence or terms": first.missing or first.confidence or len(request.observations) > 1,
        "refine or debias": request.refine or request.debias,
        "a model of two stages": isinstance(model, TwoStep),
        "Huber with mu, or with r other than 2": isinstance(model, Huber) and (model.mu or model.r != 2),
        "a gamma that follows the image; give one, as in gputv.Huber(0.01)": (
            in_image and isinstance(model, Huber) and model.gamma is None
        ),
    }
    for name, found in obstacles.items():
        if found:
            raise UnsupportedError(f"gradients cannot be taken with {name}")


def gradients(
    problem: Problem, outer: Array, moves: np.ndarray | None, backend: str, tol: float, max_iter: int
) -> Gradients:
    """``outer`` is the function's gradient in the denoised image.

    With ``moves``, of one weight or of each item's or part's, the image that is found is the change of the
    denoised one as the weights move so and the data by ``outer``.
    """
    request = check(problem, Settings(backend, stopping=Stopping(tol, max_iter)))
    request, layout = request._replace(dtype=_DOUBLE, reading_dtype=_DOUBLE), request.layout
    assert request.weights is not None
    found = Gradients(output.new_result(request, outer.dtype), np.zeros(request.weights.shape))
    rows = 1 if moves is None or moves.size == 1 else layout.items
    table = np.broadcast_to(np.reshape(0.0 if moves is None else moves, (rows, -1)), request.weights.shape)
    finish = output.Finish(
        layout, request.rotated, (-np.inf, np.inf), outer.dtype, [0.0] * request.parts, None
    )
    with request.backend.active(), InMemory(request) as store:
        settled = True
        for item in range(layout.items):
            fields: list[Array] = []
            for part, weight in enumerate(request.weights[item].tolist()):
                source, energy = energy_of(store, item, part)
                weight = weight or _FAINT * (energy.summary.spread or 1.0) * min(energy.spacing)
                direction = replace(source, limit=np.inf).of_exposure(SecondExposure(outer, None)).load()[0]
                direction = request.backend.adopt(direction).astype(_DOUBLE)
                change, residual, done = derivative(
                    energy.weighted(weight), direction, request.backend, request.stopping
                )
                found.weights[item, part] = inner(change, residual) / weight
                if move := float(table[item, part]):
                    more = derivative(energy.weighted(weight), residual, request.backend, request.stopping)
                    change, done = change + move / weight * more.change, done and more.settled
                fields, settled = [*fields, change], settled and done
            block = beside(finish.block(fields), found.image)
            with device_of(found.image):
                found.image[layout.place(item, slice(None), ())] = block
    if not settled:
        message = f"the gradient had not settled after {max_iter} iterations; raise max_iter, or tol"
        warnings.warn(message, ConvergenceWarning, stacklevel=caller_level())
    return found
