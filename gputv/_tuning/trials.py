"""Quick solves on a mosaic, to compare weights."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._backends.arrays import Array, product_sum, to_host, to_host_all
from .._backends.base import Backend
from .._backends.selection import host_backend
from .._noise.model import NoiseModel
from .._noise.pixels import local_mean
from .._noise.sampling import SEED, sampled
from .._problems.energy import Energy
from .._solvers.methods.pdr.iteration import DouglasRachford
from .._solvers.methods.pdr.method import PDR
from .._solvers.methods.pdr.together import estimates
from .._solvers.steps.schedule import Schedule
from .mosaic import Mosaic

_FACTOR = 1.5  # between the weights that a search tries
_ROUGH = 1e-2  # the tolerance of a trial. It finds the same weight as a tight one.
_FEWEST_ITERATIONS = 9  # strong edges ring for that long
_PROBE = 0.05  # the size of a probe, over that of the noise
_FEWEST_FOR_GPU = 1 << 14  # values. The CPU is done with a smaller mosaic before a GPU has its launches.


def on_host(backend: Backend) -> Backend:
    return backend if backend.device is None else host_backend()


def _squared(energy: Energy) -> Energy:
    """Huber with another exponent has only Newton's method. It wants much the same weight as r = 2."""
    regulariser = energy.regulariser
    gamma = regulariser.gamma ** (1 / (regulariser.exponent - 1))
    return energy._replace(regulariser=regulariser._replace(exponent=2.0, gamma=gamma))


def started(energy: Energy, backend: Backend) -> DouglasRachford:
    solver = PDR()._assembled(_squared(energy), backend.workspace(energy.grid, energy.dtype))
    solver.start()
    return solver


def _iterations(schedule: Schedule, tol: float) -> int:
    return max(schedule.expected(tol) + 2, _FEWEST_ITERATIONS)


class Trials:
    """A mosaic of the image as a problem of its own. ``sample`` has NaN in place of outliers."""

    def __init__(self, energy: Energy, backend: Backend, sample: np.ndarray, share: float = 1.0) -> None:
        fit, regulariser = energy.fits[0], energy.regulariser
        self.mosaic = Mosaic(sample, tuple(fit.data.shape[2:]), share)
        data = self.mosaic.cut(sample)
        self.counted = self.mosaic.inside & ~np.isnan(data)
        if fit.summary.bulk and not fit.summary.incomplete:
            data = np.where(np.isnan(data), np.nan_to_num(local_mean(data), nan=fit.summary.mean), data)
        self.data = data[None]
        self.backend = backend if data.size >= _FEWEST_FOR_GPU else on_host(backend)
        shift = regulariser.shift
        if shift is not None:
            shift = self.backend.adopt(
                self.mosaic.cut(sampled(shift, apart=energy.grid.apart)).reshape(-1, *data.shape)
            )
        self._energy = energy._replace(
            fits=(fit._replace(summary=fit.summary.without_outliers()),),
            regulariser=regulariser._replace(shift=shift),
        )

    def restored(self, weight: float, data: Array, tol: float = 1e-3) -> Array:
        """After a fixed number of iterations, so that the result is a smooth function of the data."""
        energy = self._energy.weighted(weight)
        solver = started(energy._replace(fits=(energy.fits[0]._replace(data=data),)), self.backend)
        solver.estimate(_iterations(solver.schedule, tol))
        return solver.image()

    def _each_restored(self, weight: float, stack: Array) -> Sequence[Array]:
        """Roughly, and in one pass where there are many."""
        energy = _squared(self._energy.weighted(weight))
        energy = energy._replace(fits=(energy.fits[0]._replace(data=stack[0]),))
        if len(stack) > 2 and (schedule := PDR()._in_batch(energy)) is not None:
            return estimates(energy, schedule, stack, _iterations(schedule, _ROUGH), self.backend)
        return [self.restored(weight, data, _ROUGH) for data in stack]

    def probes(self, noises: list[NoiseModel], brightness: np.ndarray | None) -> list[np.ndarray]:
        """Random noise like the image's: one draw for a large mosaic, and a few for a small one.

        ``brightness`` is the sample of the luma, for a chroma.
        """
        f, rng = self.data[0], np.random.default_rng(SEED)
        counts = self._energy.fits[0].fidelity.poisson
        envelopes: list[np.ndarray | float] = []
        for channel, noise in enumerate(noises):
            if len(noise.curve.variance) == 1 and not counts:
                envelopes.append(math.sqrt(noise.margin))
                continue
            lit = f[channel][None] if brightness is None else self.mosaic.cut(brightness)
            lit = np.nan_to_num(local_mean(lit, passes=2)[0], nan=noise.curve.brightness[0])
            if counts:
                envelopes.append(_photon_envelope(noise, np.nan_to_num(f[channel]), lit, self._energy))
            else:
                envelopes.append(np.sqrt(noise.margin * noise.curve(lit)))

        def probe() -> np.ndarray:
            signs = (2 * rng.integers(0, 2, f.shape, np.int8) - 1).astype(f.dtype)
            parts = [n.coloured(s) * e for n, s, e in zip(noises, signs, envelopes, strict=True)]
            z = np.array(parts, f.dtype)[None]
            # Counts must stay non-negative.
            return np.maximum(z, -np.nan_to_num(self.data) / _PROBE) if counts else z

        return [probe() for _ in range(min(8, 1 + 16384 // f.size))]

    def risks(self, probes: list[np.ndarray]) -> Callable[[list[float]], list[float]]:
        """Stein's unbiased estimate of the squared error at each weight, up to a constant.

        It is ``|u - f|² + 2 tr(J Σ)``, for the Jacobian ``J`` and the noise's covariance ``Σ``. The trace is
        the mean of ``zᵀ J z`` over probes ``z`` with that covariance (after Ramani, Blu and Unser).
        """
        f, adopt = self.data, self.backend.adopt
        known, counted = adopt(np.where(self.counted, f, 0)), adopt(self.counted.astype(f.dtype))
        stack = adopt(np.array([f, *[f + _PROBE * z for z in probes]]))
        shares = [adopt(z * self.counted * (2 / _PROBE / len(probes))) for z in probes]

        def terms(weight: float) -> list[Array]:
            u, *moved = self._each_restored(weight, stack)
            residual = u * counted - known
            traces = [product_sum(z, v - u) for z, v in zip(shares, moved, strict=True)]
            return [*traces, product_sum(residual, residual)]

        def at(weights: list[float]) -> list[float]:
            found = to_host_all([term for weight in weights for term in terms(weight)])
            return list(map(sum, np.reshape(found, (len(weights), -1)).tolist()))

        return at

    def matching(self, guess: float, level: float) -> float:
        """The weight at which the RMS residual is ``level``, by bisection."""
        low, high, data = guess / 16, guess * 16, self.backend.adopt(self.data)
        for _ in range(11):
            middle = math.sqrt(low * high)
            residual = (to_host(self.restored(middle, data)) - self.data)[0][self.counted]
            low, high = (middle, high) if np.mean(residual**2) < level**2 else (low, middle)
        return math.sqrt(low * high)


def _photon_envelope(noise: NoiseModel, f: np.ndarray, lit: np.ndarray, energy: Energy) -> np.ndarray:
    """A count is an unbiased estimate of its own variance, which the curve only scales."""
    knots, variance = noise.curve
    if len(knots) == 1:
        return np.sqrt(f / max(energy.fits[0].summary.mean, 1e-30))
    return np.sqrt(f * np.interp(lit, knots, variance / np.maximum(knots, knots[-1] / 1000)))


def _vertex(values: tuple[float, float, float], power: float) -> float:
    """Where a parabola in ``weight ** power`` is least, for weights of ``1 / _FACTOR``, 1 and ``_FACTOR``."""
    (below, here, above), left, right = values, _FACTOR**-power - 1, _FACTOR**power - 1
    slopes = (below - here) / left, (above - here) / right
    if slopes[0] == slopes[1]:
        return 1.0
    return (1 + (slopes[0] * right - slopes[1] * left) / (2 * (slopes[0] - slopes[1]))) ** (1 / power)


def least(function: Callable[[list[float]], list[float]], guess: float, level: float, eager: bool) -> float:
    """Walk downhill from ``guess`` in equal factors, and fit a parabola to the lowest three.

    At weights above the noise's ``level`` the error rises steeply on the low side, and slowly on the other.
    An ``eager`` walk ends at the same weight, but asks for its next steps early, and so less often.
    """
    values: dict[int, float] = {}

    def need(first: int, last: int) -> None:
        if missing := [index for index in range(first, last + 1) if index not in values]:
            wanted = [i for i in range(missing[0] - eager, missing[-1] + eager + 1) if i not in values]
            values.update(zip(wanted, function([guess * _FACTOR**i for i in wanted]), strict=True))

    need(0, 1)
    best = min((0, 1), key=values.__getitem__)
    while -9 < best < 9:
        need(best - 1, best + 1)
        below, here, above = (values[best + i] for i in (-1, 0, 1))
        if here <= min(below, above):
            weight = guess * _FACTOR**best
            return weight * _vertex((below, here, above), -min(max(weight / level, 0.1) ** 2, 2.0))
        best += -1 if below < above else 1
    return guess * _FACTOR**best
