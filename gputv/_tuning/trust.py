"""Checks on a mosaic how much of a refinement's change lowers the error.

For a pilot ``p`` and a change ``d``, the error of ``p + θ d`` is least at ``θ = <truth - p, d> / |d|²``.
Stein's lemma estimates that product without the truth, from how ``d`` follows a small probe like the noise.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._backends.arrays import to_host
from .._backends.grid import Grid
from .._noise.model import NoiseModel
from .._shrinkage.passes import Refinement
from .trials import Trials

_PROBE = 0.1  # over the noise
# The whole change does no harm from a θ of 1/2 on. Between that and 1, the noise model's own error decides.
_BENEFIT_OF_DOUBT = 1.5
_ERRORS = 2.0  # standard errors of the product, which a change must exceed
_MOST_PROBES = 3


def trusted_shares(
    trials: Trials, noises: Sequence[NoiseModel], weight: float, smoothing: float, grid: Grid
) -> tuple[float, ...]:
    """For each channel of a field on that grid."""
    backend, probes = trials.backend, trials.probes(noises, _PROBE)[:_MOST_PROBES]
    stack = backend.adopt(np.array([trials.data, *[trials.data + _PROBE * z for z in probes]]))
    pilots, shares = [trials.restored(weight, data)[0] for data in stack], []
    for channel, noise in enumerate(noises):
        if not noise.sigma:
            shares.append(0.0)
            continue
        refinement, counted = (
            Refinement([noise], [smoothing], grid.shape, grid.spacing),
            trials.counted[channel],
        )
        change, *moved = (
            to_host(refinement.changes([data[0, channel]], [pilot[channel]], backend))[0][counted].astype(
                float
            )
            for data, pilot in zip(stack, pilots, strict=True)
        )
        residual = (trials.data[0, channel] - to_host(pilots[0][channel]))[counted] / noise.sigma
        followed = [
            np.sum(z[0, channel][counted] / noise.sigma * (other - change)) / _PROBE
            for z, other in zip(probes, moved, strict=True)
        ]
        size = np.sum(change * change) + 1e-30
        best = (np.sum(residual * change) - np.mean(followed) - _ERRORS * np.sqrt(size)) / size
        shares.append(float(np.clip(_BENEFIT_OF_DOUBT * best, 0, 1)))
    return tuple(shares)
