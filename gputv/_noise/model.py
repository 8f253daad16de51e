"""What is known of the noise in one channel or colour component."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_TABLE = 1024  # levels of brightness, which are quicker to look up than to interpolate


class Curve(NamedTuple):
    """The variance at some levels of brightness, over its mean in the image. It is linear between them."""

    brightness: np.ndarray
    variance: np.ndarray

    def __call__(self, brightness: np.ndarray) -> np.ndarray:
        low, high = float(self.brightness[0]), float(self.brightness[-1])
        if brightness.size < 8 * _TABLE or low == high:
            return np.interp(brightness, self.brightness, self.variance).astype(np.float32)
        table = self(np.linspace(low, high, _TABLE))
        index = ((brightness - low) * ((_TABLE - 1) / (high - low)) + 0.5).clip(0, _TABLE - 1)
        return table.take(index.astype(np.intp), mode="clip")

    @property
    def swing(self) -> float:
        """The logarithm of the greatest variance over the least, without the extrapolated ends."""
        measured = self.variance[1:-1] if len(self.variance) > 2 else self.variance
        return math.log(measured.max() / measured.min())


EVEN = Curve(np.zeros(1), np.ones(1))


@functools.cache
def _leakage(side: int) -> np.ndarray:
    """Takes a spectrum, given at a patch's frequencies, to the powers that the patch's cosines would show."""
    fine = np.arange(8 * side + 1) / 8
    cosines = np.cos(np.pi / side * np.outer(np.arange(side), np.arange(side) + 0.5))
    response = abs(np.fft.rfft(cosines, 16 * side)) ** 2
    response[:, [0, -1]] /= 2
    hats = np.array([np.interp(fine, np.arange(side), row) for row in np.eye(side)])
    return response @ hats.T / response.sum(axis=1, keepdims=True)


def _without_leakage(powers: np.ndarray) -> np.ndarray:
    """A small patch moves power from strong frequencies to weak ones. This moves most of it back."""
    leaked = powers = powers.astype(float)
    for axis, side in enumerate(powers.shape):
        if side > 1:
            leaked = np.moveaxis(np.moveaxis(leaked, axis, -1) @ _leakage(side).T, -1, axis)
    return powers * (powers / np.maximum(leaked, 1e-300))


@dataclass(eq=False)
class White:
    """Noise of variance 1."""

    values: np.ndarray

    @functools.cached_property
    def modes(self) -> np.ndarray:
        import scipy.fft

        return scipy.fft.rfftn(self.values)


class NoiseModel(NamedTuple):
    """Stationary noise, multiplied by the root of ``curve`` at the local brightness.

    ``spectrum`` has an axis for each axis of a field. Entry ``k`` of ``n`` is the power at ``k / 2n``
    cycles per pixel, and its mean is the variance. White noise has one entry.
    """

    spectrum: np.ndarray
    curve: Curve = EVEN
    margin: float = 1.0  # a factor on the variance, for noise whose weight had better be too large
    kept: np.ndarray | None = None  # the spectrum of the quiet patches, if much of it is taken as the scene
    undecided: bool = False  # whether that may well be noise too
    fallback: NoiseModel | None = None  # a weaker model, for if the trials refute this one
    doubtful: bool = False  # whether it is a floor that was discounted
    borrowed: bool = False  # from the luma, by a chroma whose own noise was mostly compressed away
    photon: float = 0.0  # the value of one, where most pixels have none

    @classmethod
    def white(cls, variance: float, axes: int, curve: Curve = EVEN) -> NoiseModel:
        return cls(np.full((1,) * axes, variance), curve)

    @property
    def sigma(self) -> float:
        return math.sqrt(self.spectrum.mean())

    @property
    def mean_square_step(self) -> float:
        """Of the noise between neighbours along the last axis."""
        side = self.spectrum.shape[-1]
        gains = 2.0 if side == 1 else (2 * np.sin(np.pi * np.arange(side) / (2 * side))) ** 2
        return float(np.mean(self.spectrum * gains))

    def with_sigma(self, sigma: float) -> NoiseModel:
        """The same kind of noise at a known level. What was kept makes up a shortfall first."""
        spectrum = self.spectrum
        if self.kept is not None and sigma > self.sigma:
            share = (sigma**2 - spectrum.mean()) / (self.kept.mean() - spectrum.mean())
            spectrum = spectrum + min(share, 1.0) * (self.kept - spectrum)
        if not spectrum.any():
            return self.white(sigma**2, spectrum.ndim)
        return self._replace(
            spectrum=spectrum * (sigma**2 / spectrum.mean()), kept=None, doubtful=False, fallback=None
        )

    def brightened(self, by: float) -> NoiseModel:
        """For the image plus a constant."""
        return self._replace(curve=self.curve._replace(brightness=self.curve.brightness + by))

    def amplitude(self, frequencies: list[np.ndarray]) -> np.ndarray:
        """The root of the power, on a grid of frequencies in cycles per pixel. It broadcasts against that."""
        amplitude = np.sqrt(_without_leakage(self.spectrum)).astype(np.float32)
        for axis, (along, n) in enumerate(zip(frequencies, amplitude.shape, strict=True)):
            if n > 1:
                place = np.minimum(abs(along) * 2 * n, n - 1)
                below = np.minimum(place.astype(int), n - 2)
                share = (place - below).astype(np.float32).reshape([-1] + [1] * (amplitude.ndim - 1 - axis))
                lower = amplitude.take(below, axis)
                amplitude = lower + share * (amplitude.take(below + 1, axis) - lower)
        return amplitude

    def coloured(self, white: White) -> np.ndarray:
        """That noise, filtered to this spectrum."""
        shape = white.values.shape
        if self.spectrum.size == 1:
            return self.sigma * white.values
        import scipy.fft

        frequencies = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
        modes = white.modes * self.amplitude(frequencies).astype(white.values.dtype)
        return scipy.fft.irfftn(modes, shape, overwrite_x=True)
