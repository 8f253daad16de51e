"""Weights for the problems where a risk estimate is unavailable or too slow.

The constants were fitted to the best weights on scikit-image's test images, and ``python -m bench.automatic``
measures them on others. Every rule is unchanged by the image's scale and offset.
"""

from __future__ import annotations

import math

import numpy as np

from .._noise.model import NoiseModel
from .._noise.pixels import level_by_differences
from .._noise.sampling import sampled
from .._problems.blur import haze
from .._problems.energy import Energy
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


def felt_through(psf: np.ndarray, noise: NoiseModel, summary: Summary) -> float:
    """The level of white noise that would disturb the deblurring as much."""
    # Noise that follows the brightness is a real sensor's, and a real blur is never quite the PSF.
    real = float(np.interp(noise.curve.swing, (0.3, 0.7), (0, 1)))
    # A halo changes with depth and with every aberration, and is too faint to be measured well.
    hazy = float(np.interp(haze(psf), (0.5, 0.8), (0, 1)))
    least = summary.spread * max(ROUNDING + real * (_PSF_ERROR - ROUNDING), hazy * _HAZE_ERROR)
    if noise.spectrum.size == 1:
        return max(noise.sigma, least)
    shape = tuple(2 * max(n, k) for n, k in zip(noise.spectrum.shape, psf.shape, strict=True))
    passed = abs(np.fft.fftn(psf, shape, range(psf.ndim)))
    power = np.broadcast_to(noise.amplitude([np.fft.fftfreq(n) for n in shape]) ** 2, shape)
    return max(math.sqrt(np.average(power, weights=passed)), least)


def for_blur(energy: Energy, sigma: float) -> float:
    """For Gaussian noise."""
    fit = energy.fits[0]
    assert fit.psf is not None
    return sigma * min(1.64 * (sigma / fit.summary.spread) ** 0.62 * _sharpness(fit.psf), 0.8)


def _outliers(energy: Energy) -> tuple[float, float]:
    """The share of pixels that are outliers, and the noise level of the rest."""
    from scipy.ndimage import median_filter

    summary = energy.fits[0].summary
    images = np.clip(sampled(energy.fits[0].data, _PIXELS, energy.grid.apart), *summary.ordinary)
    images = images.reshape(-1, *images.shape[2:]).astype(np.float64)
    known, long = ~np.isnan(images), [n > 2 for n in images.shape[1:]]
    side = {1: 9, 2: 5}.get(sum(long), 3)
    distance = abs(
        images - median_filter(np.where(known, images, summary.mean), (1, *[side if n else 1 for n in long]))
    )
    (low, high), span = summary.ordinary, summary.span
    extreme = (images <= low + 1e-6 * span) | (images >= high - 1e-6 * span)
    outlying = (distance > _OUTLYING * span) | (extreme & (distance > 0.02 * span))
    return float(outlying.sum() / max(known.sum(), 1)), level_by_differences(
        np.where(outlying, np.nan, images)
    )


def for_outliers(energy: Energy, sigma: float | None) -> tuple[float, float]:
    """For impulse and mixed noise. Returns the weight, and the level of the noise between the outliers."""
    fit = energy.fits[0]
    share, measured = _outliers(energy)
    sigma, span = measured if sigma is None else sigma, fit.summary.span
    # An isolated pixel goes when the weight exceeds 1 / (d + sqrt(d)), in d dimensions; later at a border.
    axes = max(sum(fit.data.shape[2 + axis] > 1 for axis in energy.grid.linked), 1)
    weight = (
        math.hypot(0.42 + 0.8 * share**0.85, 5.5 * sigma / span)
        * (2 + math.sqrt(2))
        / (axes + math.sqrt(axes))
    )
    if fit.psf is not None:
        weight = min(weight, (0.005 + 0.8 * share + 4.5 * (sigma / span) ** 0.55) * _sharpness(fit.psf))
    force = fit.fidelity.l1 + fit.fidelity.l2 * (sigma + span * min(6 * share, 0.3))
    return weight * force * fit.data.shape[1] ** 0.35, sigma
