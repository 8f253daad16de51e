"""How well a PSF explains an image's power spectrum.

A blurred image has no power but noise where its PSF passes none. So its periodogram is fitted by
``scene * (|H|² + error * envelope) + noise``. The scene's spectrum is any smooth function, and the envelope
is ``|H|²`` with its zeros filled in. The fit is of logarithms, which the peaks of print or brickwork do not
sway.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .._backends.base import Backend
from .._backends.grid import Grid, whole
from .convolution import Blur, laplacian_symbol

_SINGLE = np.dtype(np.float32)
_TAPER = 0.3  # of a block, at each end
_RIM = 9  # pixels over which the window closes around a hole
_COARSEST = 3e-3  # the Laplacian's value below which there are too few frequencies to tell anything
_STEEPEST = 1.4  # the power of the Laplacian by which a photograph's spectrum falls
_MOST_PEAKS = 100.0  # times the fit
_LINES = 6.0  # peaks beyond that in the mean are lines, as of fringes, and leave the rest unlit
_LEAKED = 0.025  # the error that the peaks of a scene can feign, through the window
_GRAIN = 3.0  # the Laplacian's value up to which the noise of a camera or of JPEG may exceed its white part
_ROUNDS = 14


class Mismatch(NamedTuple):
    error: float  # the share of the envelope that the PSF lacks, or NaN if that cannot be told
    level: float  # of white noise that would disturb a deblurring as much as that and the noise together


def covariance(psf: np.ndarray) -> np.ndarray:
    """Of the places of its light."""
    places, light = np.indices(psf.shape).reshape(psf.ndim, -1), np.maximum(psf.ravel(), 0)
    return np.atleast_2d(np.cov(places, aweights=light, bias=True))


def fitted_block(block: np.ndarray) -> np.ndarray:
    """Its middle, of a shape that transforms quickly."""
    sides = [max(m for m in range(1, n + 1) if pow(30, 16, m) == 0) for n in block.shape]
    return block[tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(block.shape, sides, strict=True))]


def _window(known: np.ndarray) -> np.ndarray:
    ends = [np.minimum(np.arange(1, n + 1), np.arange(n, 0, -1)) / (_TAPER * (n + 1)) for n in known.shape]
    tapers = [np.sin(np.pi / 2 * np.minimum(end, 1)).astype(_SINGLE) ** 2 for end in ends]
    window = functools.reduce(np.multiply.outer, tapers)
    if known.all():
        return window
    from scipy import ndimage

    inner = ndimage.minimum_filter(known, 2 * _RIM - 1).astype(_SINGLE)
    return window * ndimage.uniform_filter(ndimage.uniform_filter(inner, _RIM), _RIM)


class Periodogram:
    """The mean of some blocks of one fast shape, which have NaN where they are unknown."""

    def __init__(self, blocks: np.ndarray, backend: Backend) -> None:
        self.shape = shape = blocks.shape[1:]
        self._backend, self._fourier = backend, backend.fourier(shape, _SINGLE)
        self.scale = float(np.nanmax(blocks) - np.nanmin(blocks)) or 1.0
        power, leakage, self.coverage = 0.0, 0.0, 0.0
        for block in blocks:
            if (window := _window(~np.isnan(block))).any():
                centred = np.nan_to_num(block - np.nanmean(block)) / self.scale
                power += self._power((centred - np.average(centred, weights=window)) * window)
                leakage += self._power(window)
                self.coverage += float(np.sum(window**2))
        if not self.coverage:
            return
        # The window blurs the spectrum, and so must blur the model.
        self._leakage = self._lags(np.asarray(leakage) / self.coverage)
        self._power_seen = np.asarray(power) / self.coverage + 1e-14
        # The mean of the logarithm falls short by that much, where there are so many blocks.
        bias = math.log(len(blocks)) + np.euler_gamma - sum(1 / k for k in range(1, len(blocks)))
        self._logs = np.log(self._power_seen) + bias
        grid = Grid(shape, 1, (1.0,) * len(shape), 1)
        laplacian = laplacian_symbol(grid, shape, whole(self._fourier.shape), _SINGLE, backend)
        self._used, self._laplacian = laplacian > _COARSEST, np.maximum(laplacian, _COARSEST / 10)
        steps = np.meshgrid(*[np.fft.fftfreq(n, 1 / n) for n in shape], indexing="ij", sparse=True)
        self._distances = np.sqrt(sum(step**2 for step in steps), dtype=_SINGLE)

    def _power(self, field: np.ndarray) -> np.ndarray:
        return abs(self._fourier.spectrum(field.astype(_SINGLE))) ** 2

    def _lags(self, power: np.ndarray) -> np.ndarray:
        return self._fourier.field(power.astype(np.complex64), np.empty(self._fourier.period, _SINGLE))

    def _smoothed(self, power: np.ndarray, lag_window: np.ndarray) -> np.ndarray:
        return self._fourier.spectrum(self._lags(power) * lag_window).real

    def _passed(self, psf: np.ndarray) -> np.ndarray:
        return abs(Blur(psf, self._fourier.period, _SINGLE, self._backend).transfer) ** 2

    def cepstrum(self) -> np.ndarray:
        return self._lags(self._logs)

    def cepstrum_of(self, psf: np.ndarray, sigma: float) -> np.ndarray:
        """What a photograph of this contrast would have, under that blur and that noise."""
        coarse = self._used & (self._laplacian < 10 * _COARSEST)
        scene = (
            float(np.exp(np.mean((self._logs + np.log(self._laplacian))[coarse]))) if coarse.any() else 1.0
        )
        return self._lags(
            np.log(scene / self._laplacian * (self._passed(psf) + 1e-4) + (sigma / self.scale) ** 2)
        )

    def _falling(self, passed: np.ndarray, noise: float) -> np.ndarray:
        """The power law that carries the scene on to where the PSF hides it. That of stars is flat."""
        clear = self._used & (passed > 0.2) & (self._power_seen > 4 * noise)
        if np.count_nonzero(clear) < 30:
            return self._laplacian**-_STEEPEST
        x, y = np.log(self._laplacian[clear]), self._logs[clear] - np.log(passed[clear])
        slope = -float(np.mean((x - x.mean()) * y) / (x.var() + 1e-6))
        return self._laplacian ** -min(max(1.4 * slope, 0.0), _STEEPEST)

    def _middle_floor(self, passed: np.ndarray) -> float:
        """Half the power at middling frequencies, where the PSF passes least."""
        middle = (self._laplacian > _GRAIN / 3) & (self._laplacian < _GRAIN)
        if not middle.any():
            return 0.0
        return float(np.exp(self._logs[middle & (passed <= np.quantile(passed[middle], 0.2))].mean())) / 2

    def mismatch(self, psf: np.ndarray, sigma: float, is_grainy: bool = False) -> Mismatch:
        """For white noise of about that level.

        If it ``is_grainy`` there may be coarser noise too. That explains JPEG, but also some true misfits.
        """
        passed = self._passed(psf)
        smoothing = np.exp(-self._distances / math.sqrt(covariance(psf).trace() + 0.25))
        floor = noise = max(sigma / self.scale, 1e-4) ** 2
        falling, used, error = self._falling(passed, noise), self._used.astype(_SINGLE), 0.05
        coarse = np.exp(-((self._laplacian / _GRAIN) ** 2))
        grain = self._middle_floor(passed) if is_grainy else 0.0
        seen = falling * np.maximum(self._smoothed(passed, self._leakage), 1e-9)
        envelope = falling * np.maximum(self._smoothed(passed, smoothing), 1e-9)
        # The scene is fitted where the PSF lets it through.
        trust = passed * used
        total = np.maximum(self._smoothed(trust, smoothing), 1e-12)
        first = np.log(np.maximum(self._power_seen - noise, 0.3 * noise) / seen) + 0.5
        logs = self._smoothed(first * trust, smoothing) / total
        for turn in range(_ROUNDS):  # Gauss-Newton, for each unknown apart
            scene = np.exp(np.minimum(logs, 30))
            lacking = error * scene * envelope
            signal = scene * seen + lacking
            model = signal + (noise + grain * coarse)
            residual, share = (self._logs - np.log(model)) * used, signal / model
            if turn % 3 == 0:
                curvature = self._smoothed(trust * share**2, smoothing) + 0.02 * total
            logs += 1.5 * self._smoothed(trust * share * residual, smoothing) / np.maximum(curvature, 1e-12)
            if turn:
                error = min(error * _factor(residual, used * lacking / model), 1.0)
                noise = max(noise * _factor(residual, used * noise / model), 0.64 * floor)
                grain *= _factor(residual, used * grain * coarse / model)
        # A fit of logarithms misses the scene's peaks, which ring the most.
        peaks = self._smoothed(trust * np.minimum(self._power_seen / model, _MOST_PEAKS), smoothing) / total
        if np.average(peaks, weights=trust + 1e-12) > _LINES:
            return Mismatch(math.nan, sigma)
        peaks, lacking = np.clip(peaks, 1, _MOST_PEAKS), lacking * max(1 - _LEAKED / error, 0.0)
        level = math.sqrt(
            self._felt(passed, peaks * scene * falling, peaks * lacking + noise + grain * coarse)
        )
        return Mismatch(error, level * self.scale)

    def _felt(self, passed: np.ndarray, scene: np.ndarray, disturbance: np.ndarray) -> float:
        """The mean disturbance, weighted as the best Wiener filter ``H / (|H|² + λ L)`` feels it."""
        laplacian = self._laplacian
        bins = np.clip(8 * np.log10(passed / laplacian + 1e-12) + 72, 0, 100).astype(int).ravel()
        ratios, lambdas = 10 ** ((np.arange(101) + 0.5) / 8 - 9), 10 ** np.arange(-6, 0.5, 1 / 16)[:, None]
        added, lost, counts = (
            np.bincount(bins, (values * self._used).ravel(), len(ratios))
            for values in (disturbance / laplacian, scene, 1 / laplacian)
        )
        shown = np.bincount(bins, (self._power_seen / laplacian * self._used).ravel(), len(ratios))
        added = np.minimum(added, shown)  # it cannot lack more than there is
        errors = (ratios * added + lambdas**2 * lost) / (ratios + lambdas) ** 2
        weights = ratios / (ratios + lambdas[errors.sum(axis=1).argmin()]) ** 3
        return float(weights @ added / max(weights @ counts, 1e-300))


def _factor(residual: np.ndarray, share: np.ndarray) -> float:
    """On a term that is that share of the model."""
    step = float(np.sum(residual * share) / (np.sum(share**2) + 1e-6))
    return 1 + min(max(step, -0.7), 2.0)
