"""Weights for the problems where a risk estimate is unavailable or too slow.

The constants were fitted to the best weights on scikit-image's test images, and ``python -m bench.automatic``
measures them on others. Every rule is unchanged by the image's scale and offset.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backends.grid import Grid
from .._noise.model import NoiseModel
from .._noise.pixels import level_by_differences
from .._noise.sampling import sampled
from .._problems.energy import DataTerm
from .._problems.summary import Summary

_PIXELS = 1 << 15
# Errors that deblurring must allow for, as shares of the image's mean deviation.
ROUNDING, _PSF_ERROR = 0.007, 0.02  # from rounding to 8 bits, and from a measured PSF
_HAZE_ERROR = 0.25  # from a PSF that is mostly a faint halo, as in widefield microscopy
_OUTLYING = 0.15  # of the image's range, from the local median


def rms(values: list[float]) -> float:
    return math.sqrt(sum(value * value for value in values) / len(values))


def _sharpness(psf: np.ndarray) -> float:
    """1 for no blur, and less as the blur spreads."""
    return min(float((psf**2).sum()), 1.0) ** 0.46


def _frequencies(shape: tuple[int, ...]) -> list[np.ndarray]:
    return list(np.meshgrid(*[np.arange(n) / (2 * n) for n in shape], indexing="ij", sparse=True))


def first_trial(noise: NoiseModel, summary: Summary) -> float:
    """Where the search starts. Coarse noise needs more weight, and a scene that outweighs it needs less."""
    shares = np.maximum(sum(f * f for f in _frequencies(noise.spectrum.shape)), 1e-3) ** -0.75
    coarse = math.sqrt(np.average(noise.spectrum, weights=shares))
    # The share of the image's roughness. A few strong edges can make that say too little.
    explained = min(max(math.sqrt(2 / math.pi * noise.mean_square_step) / summary.roughness, 0.25), 1.0)
    return coarse * 0.45 * explained**0.7 / (1.5 - explained)


def felt_through(psf: np.ndarray, noise: NoiseModel, summary: Summary, haze: float) -> float:
    """The level of white noise that would disturb the deblurring as much."""
    # Noise that follows the brightness is a real sensor's, and a real blur is never quite the PSF.
    real = float(np.interp(noise.curve.swing, (0.3, 0.7), (0, 1)))
    # A halo changes with depth and with every aberration, and is too faint to be measured well.
    hazy = float(np.interp(haze, (0.5, 0.8), (0, 1)))
    least = summary.spread * max(ROUNDING + real * (_PSF_ERROR - ROUNDING), hazy * _HAZE_ERROR)
    if noise.spectrum.size == 1:
        return max(noise.sigma, least)
    shape = tuple(2 * max(n, k) for n, k in zip(noise.spectrum.shape, psf.shape, strict=True))
    passed = abs(np.fft.fftn(psf, shape, range(psf.ndim)))
    power = np.broadcast_to(noise.amplitude([np.fft.fftfreq(n) for n in shape]) ** 2, shape)
    return max(math.sqrt(np.average(power, weights=passed)), least)


def for_blur(psf: np.ndarray, sigma: float, summary: Summary) -> float:
    """For Gaussian noise."""
    return sigma * min(1.64 * (sigma / summary.spread) ** 0.62 * _sharpness(psf), 0.8)


class Outliers(NamedTuple):
    """Of impulse or mixed noise."""

    share: float  # of the pixels
    sigma: float  # the level of the noise between them

    @classmethod
    def of(cls, term: DataTerm, grid: Grid, sigma: float | None) -> Outliers:
        from scipy.ndimage import median_filter

        summary = term.summary
        images = np.clip(sampled(term.data, _PIXELS, grid.apart), *summary.ordinary)
        images = images.reshape(-1, *images.shape[2:]).astype(np.float64)
        known, long = ~np.isnan(images), [n > 2 for n in images.shape[1:]]
        side = {1: 9, 2: 5}.get(sum(long), 3)
        medians = median_filter(np.where(known, images, summary.mean), (1, *[side if n else 1 for n in long]))
        (low, high), span, distance = summary.ordinary, summary.span, abs(images - medians)
        extreme = (images <= low + 1e-6 * span) | (images >= high - 1e-6 * span)
        outlying = (distance > _OUTLYING * span) | (extreme & (distance > 0.02 * span))
        if sigma is None:
            sigma = level_by_differences(np.where(outlying, np.nan, images))
        return cls(float(outlying.sum() / max(known.sum(), 1)), sigma)

    def most_through(self, psf: np.ndarray, summary: Summary) -> float:
        """The limit on `weight` under that blur, for one channel and a loss of slope 1."""
        return (0.005 + 0.8 * self.share + 4.5 * (self.sigma / summary.span) ** 0.55) * _sharpness(psf)

    def weight(self, term: DataTerm, grid: Grid, most: float = math.inf) -> float:
        share, sigma, span = self.share, self.sigma, term.summary.span
        # An isolated pixel goes at a weight above 1 / (d + sqrt(d)), in d dimensions; later at a border.
        axes = max(sum(term.data.shape[2 + axis] > 1 for axis in grid.linked), 1)
        weight = (
            math.hypot(0.42 + 0.8 * share**0.85, 5.5 * sigma / span)
            * (2 + math.sqrt(2))
            / (axes + math.sqrt(axes))
        )
        return min(weight, most) * term.derivative(sigma + span * min(6 * share, 0.3)) * grid.channels**0.35
