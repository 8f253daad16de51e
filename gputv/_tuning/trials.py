"""Quick solves on a mosaic, to compare weights."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._backends.arrays import Array, product_sum, to_host, to_host_all
from .._backends.base import Backend
from .._backends.grid import whole
from .._backends.selection import host_backend
from .._noise.model import NoiseModel, White
from .._noise.pixels import local_mean
from .._noise.sampling import SEED, sampled
from .._noise.survey import Survey
from .._problems.energy import DataTerm, Energy
from .._solvers.methods.base import Plan
from .._solvers.methods.pdr.coarse import holes_of, with_specks
from .._solvers.methods.pdr.method import PDR
from .._solvers.methods.pdr.together import estimates
from .._solvers.planning import plan
from .._solvers.starting import from_data
from .._solvers.steps.schedule import Schedule
from .mosaic import Mosaic

_ROUGH = 1e-2  # the tolerance of a trial. It finds the same weight as a tight one.
_FEWEST_ITERATIONS = 9  # strong edges ring for that long
_PROBE = 0.05  # the size of a probe, over that of the noise
_FEWEST_FOR_GPU = 1 << 14  # values. The CPU is done with a smaller mosaic before a GPU has its launches.


def on_host(backend: Backend) -> Backend:
    return backend if backend.device is None else host_backend()


def trial_plan(energy: Energy) -> Plan:
    regulariser = energy.regulariser
    return plan(
        energy if regulariser.has_resolvent else energy.replace(regulariser=regulariser.with_resolvent()),
        PDR(),
    )


def _iterations(schedule: Schedule, tol: float) -> int:
    return max(schedule.expected(tol) + 2, _FEWEST_ITERATIONS)


@functools.lru_cache(maxsize=2)
def _draws(shape: tuple[int, ...], dtype: np.dtype[Any]) -> list[list[White]]:
    """Random signs for each probe and channel. They are kept for the next image of a batch."""
    size = (min(8, 1 + 16384 // math.prod(shape)), *shape)
    signs = (2 * np.random.default_rng(SEED).integers(0, 2, size, np.int8) - 1).astype(dtype)
    return [list(map(White, draw)) for draw in signs]


class Trial(NamedTuple):
    """What a weight does to the mosaic. Each is a mean over its pixels."""

    removed: float  # ``(u - f)²``
    passed: float  # ``zᵀ J z``, for the Jacobian ``J`` and probes ``z`` that are like the noise
    variance: float  # ``z²``

    def risk(self, margin: float) -> float:
        """Stein's unbiased estimate of the squared error, up to a constant (after Ramani, Blu and Unser)."""
        return self.removed + 2 * margin * self.passed

    @property
    def overstated(self) -> float:
        """Above 1, the noise cannot be as strong as the probes, by at least this factor in its variance.

        By Stein's lemma, ``variance - passed`` is the mean product of the noise with what was removed. By the
        Cauchy-Schwarz inequality, that cannot exceed the product of their sizes.
        """
        return max(self.variance - self.passed, 0.0) ** 2 / (self.variance * self.removed + 1e-300)


class Trials:
    """A mosaic of the image as a problem of its own."""

    def __init__(
        self, energy: Energy, term: DataTerm, backend: Backend, survey: Survey, share: float = 1.0
    ) -> None:
        regulariser, self._survey = energy.regulariser, survey
        self.mosaic = Mosaic(survey.sample, tuple(term.data.shape[2:]), share)
        data = self.mosaic.cut(survey.sample)
        self.counted = self.mosaic.inside & ~np.isnan(data)
        self.outlier_cost = _outlier_cost(survey, term)
        if term.summary.inliers and not term.summary.incomplete:
            data = np.where(np.isnan(data), np.nan_to_num(local_mean(data), nan=term.summary.mean), data)
        self._silent = None if survey.silent is None else self.mosaic.cut(survey.silent)
        self.data, self.counts = data[None], term.loss.poisson
        self.backend = backend if data.size >= _FEWEST_FOR_GPU else on_host(backend)
        shift = regulariser.shift
        if shift is not None:
            shift = self.backend.adopt(
                self.mosaic.cut(sampled(shift, apart=energy.grid.apart)).reshape(-1, *data.shape)
            )
        self._term = term._replace(summary=term.summary.without_outliers())
        self._energy = energy.replace(terms=(self._term,), regulariser=regulariser.with_shift(shift))
        if self._energy.has_holes:
            own = self._energy.with_term(data=self.data)
            self._energy = with_specks(self._energy, holes_of(own, own.grid, [whole(own.grid.shape)]))
            self._term = self._energy.main

    def _planned(self, weight: float, data: Array) -> Plan:
        regulariser = self._energy.regulariser.weighted(weight)
        return trial_plan(
            self._energy.replace(terms=(self._term._replace(data=data),), regulariser=regulariser)
        )

    def restored(self, weight: float, data: Array, tol: float = 1e-3) -> Array:
        """After a fixed number of iterations, so that the result is a smooth function of the data."""
        solver = from_data(self._planned(weight, data), self.backend)
        solver.estimate(_iterations(solver.schedule, tol))
        return solver.image()

    def _each_restored(self, weight: float, stack: Array) -> Sequence[Array]:
        """Roughly, and in one pass where there are many."""
        if len(stack) > 1 and (planned := self._planned(weight, stack[0])).joins_batch:
            return estimates(planned, stack, _iterations(planned.schedule, _ROUGH), self.backend)
        return [self.restored(weight, data, _ROUGH) for data in stack]

    def probes(self, noises: Sequence[NoiseModel], size: float = _PROBE) -> list[np.ndarray]:
        """Random noise like the image's: one draw for a large mosaic, and a few for a small one."""
        f, envelopes = self.data[0], [self._envelope(noise, channel) for channel, noise in enumerate(noises)]

        def probe(draw: list[White]) -> np.ndarray:
            z = np.array(
                [n.coloured(w) * e for n, w, e in zip(noises, draw, envelopes, strict=True)], f.dtype
            )
            # Counts must stay non-negative.
            return np.maximum(z[None], -np.nan_to_num(self.data) / size) if self.counts else z[None]

        return list(map(probe, _draws(f.shape, f.dtype)))

    def _envelope(self, noise: NoiseModel, channel: int) -> np.ndarray | float:
        """The noise's level at each pixel, over its mean. A chroma's follows the luma."""
        survey, term = self._survey, self._term
        f = self.data[0, channel] if survey.luma is None else self.mosaic.cut(survey.luma.sample)[0]
        if noise.photon:  # a count is an unbiased estimate of its own variance
            return np.sqrt(np.nan_to_num(f - np.nanmin(f)) * (noise.photon / noise.sigma**2))
        level: np.ndarray | float = 1.0
        if len(noise.curve.variance) > 1 or term.loss.poisson:
            lit = np.nan_to_num(local_mean(f[None], passes=2)[0], nan=noise.curve.brightness[0])
            if term.loss.poisson:
                return _photon_envelope(noise, np.nan_to_num(f), lit, term.summary.mean)
            level = np.sqrt(noise.curve(lit))
        return level if self._silent is None else level * ~self._silent[channel]

    def results(self, probes: list[np.ndarray]) -> Callable[[list[float]], list[Trial]]:
        """The trial at each of some weights."""
        f, adopt, size = self.data, self.backend.adopt, int(np.count_nonzero(self.counted)) or 1
        known, counted = adopt(np.where(self.counted, f, 0)), adopt(self.counted.astype(f.dtype))
        stack = adopt(np.array([f, *[f + _PROBE * z for z in probes]]))
        within = [z * self.counted for z in probes]
        variance = sum(product_sum(z, z).item() for z in within) / len(probes) / size
        shares = [adopt(z * (1 / _PROBE / len(probes))) for z in within]

        def terms(weight: float) -> list[Array]:
            u, *moved = self._each_restored(weight, stack)
            residual = u * counted - known
            traces = [product_sum(z, v - u) for z, v in zip(shares, moved, strict=True)]
            return [product_sum(residual, residual), *traces]

        def at(weights: list[float]) -> list[Trial]:
            found = to_host_all([term for weight in weights for term in terms(weight)])
            rows = (np.reshape(found, (len(weights), -1)).astype(float) / size).tolist()
            return [Trial(removed, sum(traces), variance) for removed, *traces in rows]

        return at

    def matching(self, guess: float, level: float) -> float:
        """The weight at which the RMS residual is ``level``, by bisection."""
        low, high, data = guess / 16, guess * 16, self.backend.adopt(self.data)
        for _ in range(11):
            middle = math.sqrt(low * high)
            residual = (to_host(self.restored(middle, data)) - self.data)[0][self.counted]
            low, high = (middle, high) if np.mean(residual**2) < level**2 else (low, middle)
        return math.sqrt(low * high)


def _outlier_cost(survey: Survey, term: DataTerm) -> float:
    """The squared error that a unit of weight leaves on outliers, such as stars, per pixel.

    The trials run without them, since they would ring. TV lowers a cube by its surface over its volume.
    """
    if term.summary.inliers is None:
        return 0.0
    corners = outliers = np.isnan(survey.sample) & ~np.isnan(survey.as_it_is)
    axes = [axis for axis in range(2, outliers.ndim) if outliers.shape[axis] > 1]
    for axis in axes:
        corners = corners & ~np.roll(outliers, 1, axis)
    cost = 3 * len(axes) ** 2 * np.count_nonzero(corners) / outliers.size
    if term.loss.poisson and cost:  # there the loss is in proportion to the value
        heights = np.minimum(survey.as_it_is[outliers] / max(term.summary.mean, term.summary.spread / 2), 1e4)
        cost *= float(np.mean(heights**2))
    return cost


def _photon_envelope(noise: NoiseModel, f: np.ndarray, lit: np.ndarray, mean: float) -> np.ndarray:
    """A count is an unbiased estimate of its own variance, which the curve only scales."""
    knots, variance = noise.curve
    if len(knots) == 1:
        return np.sqrt(f / max(mean, 1e-30))
    return np.sqrt(f * np.interp(lit, knots, variance / np.maximum(knots, knots[-1] / 1000)))
