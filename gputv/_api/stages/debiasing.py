"""Two steps of Bregman's iteration, ``T(2 f - T(f))``, for a denoiser ``T``.

The second gives back what the first took from the objects that it kept. The noise, which the first removed,
is removed again.
"""

from __future__ import annotations

import numpy as np

from ..._backends.arrays import Array, beside, device_of, on_device
from ..._diagnostics.messages import Notes
from ..._noise.sampling import sampled
from ..._problems.likelihood import GAUSSIAN
from ..._solvers.driver import Run
from ..._tiles.lazy import block_places
from ..checking.request import Request
from ..running.call import run_call
from ..running.source import Source, read
from ..solution import Solution
from .scratch import Scratch

_STRONGER = 3.0  # two steps at this many times a weight smooth about as much as one solve at that weight
_FLATTENING = 1e100  # stands for the infinite weight that the discrepancy rule gives a flat image


def _weights(request: Request, solution: Solution) -> np.ndarray:
    """By item and part."""
    table = np.reshape(solution.weight, (-1, request.parts) if np.ndim(solution.weight) else ())
    return np.broadcast_to(np.minimum(table, _FLATTENING), (request.layout.items, request.parts))


def _mean_count(request: Request, item: int, part: int) -> float:
    sample = sampled(Source.of(request, request.primary, item, part))
    known = sample[np.isfinite(sample)]
    return max(float(known.mean(dtype=float)) - request.primary.noise.origin, 0.0) if known.size else 0.0


def gaussian_weights(request: Request) -> np.ndarray:
    """Those that smooth about as its Poisson weights do."""
    assert request.weights is not None
    means = [_mean_count(request, *place) for place in np.ndindex(request.weights.shape)]
    return request.weights * np.reshape(means, request.weights.shape)


def _first_step(request: Request, pilot: Solution) -> Request:
    """Its term is Gaussian, since only that keeps the total."""
    first = request._replace(refine=False, notes=Notes(is_silent=True))
    if not request.primary.noise.camera:
        return first._replace(weights=_STRONGER * _weights(request, pilot))
    first = first._replace(observations=[request.primary._replace(noise=GAUSSIAN)])
    if request.weights is None:
        return first._replace(strength=_STRONGER * request.strength)
    return first._replace(weights=_STRONGER * gaussian_weights(request))


def debiased(request: Request, pilot: Solution, scratch: Scratch) -> tuple[Array, list[Run]]:
    first = _first_step(request, pilot)
    smooth, runs = run_call(scratch.stage(first, "debias-1", "added"))
    added = smooth.image
    with device_of(added), np.errstate(all="ignore"):  # what is missing may hold anything
        for place in [(slice(None),)] if on_device(added) else block_places(added):
            given = beside(read(request.image, place), added)
            added[place] = given + (given - added[place])
    second = first._replace(
        observations=[first.primary._replace(image=added)], weights=_weights(first, smooth), second=None
    )
    found, more = run_call(scratch.stage(second, "debias-2", "debiased"))
    scratch.discard("added")
    return found.image, [*runs, *more]
