"""Quick solves on a sample, to compare weights."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._backends.arrays import Array, to_host
from .._backends.base import Backend
from .._backends.selection import host_backend
from .._problems.energy import Energy
from .._solvers.assembly import douglas_rachford
from .._solvers.methods import PDR
from .sampling import blocks

_PIXELS = 1 << 18
_RIM = 3  # pixels of a block that its neighbours in the mosaic disturb
_FACTOR = 1.35  # between the weights that a search tries


class Sample:
    """Blocks of the image side by side, as a problem of their own."""

    def __init__(self, energy: Energy, backend: Backend) -> None:
        fit, regulariser = energy.fits[0], energy.regulariser
        budget = _PIXELS // (4 if energy.blurred else 1)
        pieces = blocks(fit.data, budget)
        self.data = np.ascontiguousarray(np.concatenate(pieces, axis=-1))
        inside: Array = np.zeros(pieces[0].shape, bool)
        rims = [_RIM * (n < whole) for n, whole in zip(inside.shape[2:], fit.data.shape[2:], strict=True)]
        inside[(..., *[slice(rim, n - rim) for rim, n in zip(rims, inside.shape[2:], strict=True)])] = True
        self.counted = np.concatenate([inside] * len(pieces), axis=-1) & ~np.isnan(self.data)
        shift = (
            None if regulariser.shift is None else np.concatenate(blocks(regulariser.shift, budget), axis=-1)
        )
        # Huber with another exponent has only Newton's method. It wants much the same weight as r = 2.
        gamma = regulariser.gamma ** (1 / (regulariser.exponent - 1))
        self._energy = energy._replace(
            regulariser=regulariser._replace(shift=shift, exponent=2.0, gamma=gamma)
        )
        # The sample is small and on the host, and every back end should get the same weight.
        self._backend = host_backend() if backend.name == "cuda" else backend

    def restored(self, weight: float, data: np.ndarray) -> np.ndarray:
        """After a fixed number of iterations, so that the result is a smooth function of the data."""
        energy = self._energy.weighted(weight)
        energy = energy._replace(fits=(energy.fits[0]._replace(data=data),))
        solver = douglas_rachford(energy, self._backend.workspace(energy.grid, energy.dtype), PDR())
        solver.linear.start(solver.schedule.at(0))
        with np.errstate(all="ignore"):
            for remaining in reversed(range(solver.schedule.expected(1e-3) + 4)):
                solver.iterate(assessed=not remaining)
        return to_host(solver.image())


def risk(sample: Sample, deviation: np.ndarray | float) -> Callable[[float], float]:
    """Stein's unbiased estimate of the squared error at a weight, up to a constant.

    ``deviation`` is that of the noise at each pixel. The divergence comes from random probes (Ramani, Blu
    and Unser): one for a large sample, and a few for a small one.
    """
    f, counted, step = sample.data, sample.counted, 0.05
    rng = np.random.default_rng(0)
    probes = [
        (deviation * (2 * rng.integers(0, 2, f.shape, np.int8) - 1)).astype(f.dtype)
        for _ in range(min(8, 1 + 16384 // f.size))
    ]

    def at(weight: float) -> float:
        u = sample.restored(weight, f)
        divergence = sum(probe * (sample.restored(weight, f + step * probe) - u) for probe in probes) / (
            step * len(probes)
        )
        return float(np.sum((u - f) ** 2 + 2 * divergence, where=counted, dtype=np.float64))

    return at


def least(function: Callable[[float], float], guess: float) -> float:
    """Walk downhill from ``guess`` in equal factors, and fit a parabola to the lowest three."""
    values = {0: function(guess), 1: function(guess * _FACTOR)}
    best = min(values, key=values.__getitem__)
    while -10 < best < 6:
        for index in (best - 1, best + 1):
            if index not in values:
                values[index] = function(guess * _FACTOR**index)
        below, here, above = (values[best + i] for i in (-1, 0, 1))
        if here <= min(below, above):
            return guess * _FACTOR ** (best + (below - above) / (2 * (below + above - 2 * here) or math.inf))
        best += -1 if below < above else 1
    return guess * _FACTOR**best
