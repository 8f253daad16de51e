"""Checks on a mosaic how much of a refinement's change lowers the error.

For a pilot ``p`` and a change ``d``, the error of ``p + θ d`` is least at ``θ = <truth - p, d> / |d|²``.
Stein's lemma estimates that product without the truth, from how ``d`` follows a small probe like the noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._backends.arrays import to_host, to_host_all
from .._backends.grid import Grid
from .._noise.model import NoiseModel, White
from .._shrinkage.passes import Refinement
from .trials import Trials

_PROBE = 0.1  # over the noise
# The θ at which none of the change is taken, and all. The noise model's own error is about the first.
_NONE, _ALL = 0.1, 0.85
_IN_DOUBT = (2 / 3, 2.0)  # what the true variance may be over the model's, where grain was kept as scene
_ERRORS = 2.0  # standard errors of the product, which a change must exceed
_MOST_PROBES = 3


def follows_luma(chroma: NoiseModel) -> bool:
    """Not if it may have a fine texture of its own. Few do, so the networks would take that for noise."""
    return chroma.kept is None and not chroma.doubtful


class _Evidence(NamedTuple):
    """Sums over the mosaic, in units of the noise."""

    towards: float  # ``<f - p, d>``
    followed: float  # ``<noise, d>``, by Stein's lemma
    size: float  # ``|d|²``
    error: float  # the standard deviation of ``<noise, d>`` for a fixed ``d``


def _product(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.sum(first * second, dtype=float))


def _evidence(
    trials: Trials, noises: Sequence[NoiseModel], weight: float, smoothing: float, grid: Grid
) -> Iterator[_Evidence]:
    backend, probes = trials.backend, trials.probes(noises, _PROBE)[:_MOST_PROBES]
    stack = backend.adopt(np.array([trials.data, *[trials.data + _PROBE * z for z in probes]]))
    pilots = [trials.restored(weight, data)[0] for data in stack]
    for channel, (noise, counted) in enumerate(zip(noises, trials.counted, strict=True)):
        if not noise.sigma:
            yield _Evidence(0.0, 0.0, 0.0, 0.0)
            continue
        refinement = Refinement([noise], [smoothing], grid.shape, grid.spacing)
        changes = [
            refinement.changes([data[0, channel]], [pilot[channel]], backend)
            for data, pilot in zip(stack, pilots, strict=True)
        ]
        change, *moved = (np.where(counted, each[0], 0) for each in to_host_all(changes))
        residual = np.where(counted, trials.data[0, channel] - to_host(pilots[0][channel]), 0)
        followed = [_product(z[0, channel], other - change) for z, other in zip(probes, moved, strict=True)]
        filtered = NoiseModel(noise.spectrum / noise.sigma**2).coloured(White(change))
        yield _Evidence(
            _product(residual, change) / noise.sigma,
            float(np.mean(followed)) / _PROBE / noise.sigma,
            _product(change, change),
            math.sqrt(_product(filtered, filtered)),
        )


def _share(found: _Evidence, noise: NoiseModel) -> float:
    followed = max(found.followed * factor for factor in ((1.0,) if noise.kept is None else _IN_DOUBT))
    best = (found.towards - followed - _ERRORS * found.error) / (found.size + 1e-30)
    return min(max((best - _NONE) / (_ALL - _NONE), 0.0), 1.0)


def trusted_shares(
    trials: Trials, noises: Sequence[NoiseModel], weight: float, smoothing: float, grid: Grid
) -> tuple[float, ...]:
    """For each channel of a field on that grid."""
    return tuple(map(_share, _evidence(trials, noises, weight, smoothing, grid), noises))
