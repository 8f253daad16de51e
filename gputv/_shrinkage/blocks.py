"""The shape of the blocks, where they lie, and what the network is told of each frequency."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from .._backends.shrinkage import HINGES, LARGEST, LONGEST_SIDE, cosines
from .._noise.model import Curve, NoiseModel

FIXED, TRAITS = 5, 6  # the features of a frequency, and of a whole channel

_SIDES_BY_AXES = {1: 2.0, 2: 1.0, 3: 0.5, 4: 0.25}  # over that in a picture
_STRIDES = (7, 5, 3, 1)  # of the shifts along each of four axes, the last of which fewer axes take
_BINS = 32  # of the noise's spectrum, up to half a cycle for each pixel


def block_sides(side: int, shape: Sequence[int], spacing: Sequence[float]) -> tuple[int, ...]:
    """For a ``side`` in a picture: as near a cube in space as powers of two allow."""
    steps = [h if n > 1 else math.inf for n, h in zip(shape, spacing, strict=True)]
    finest = min(steps)
    longest = min(side * _SIDES_BY_AXES[max(sum(h < 3 * finest for h in steps), 1)], LONGEST_SIDE)
    wanted = [longest * finest / h if h < math.inf else 0 for h in steps]
    sides = [
        min(2 ** round(math.log2(max(w, 2))), 2 ** (n - 1).bit_length()) if w else 1
        for w, n in zip(wanted, shape, strict=True)
    ]
    while math.prod(sides) > LARGEST:
        sides[sides.index(min(side for side in sides if side > 2))] //= 2
    return tuple(sides)


def shifts(sides: Sequence[int], count: int) -> list[tuple[int, ...]]:
    """Of that many tilings, evenly spread along every axis."""
    strides = _STRIDES[-len(sides) :]
    found = [
        tuple(index * stride % count * side // count for side, stride in zip(sides, strides, strict=True))
        for index in range(count)
    ]
    return list(dict.fromkeys(found))


@functools.cache
def _responses(side: int) -> np.ndarray:
    """The share of each cosine's power that is in each bin."""
    power = abs(np.fft.rfft(cosines(side), 2 * _BINS)) ** 2
    power[:, [0, -1]] /= 2
    return power / power.sum(axis=1, keepdims=True)


def variances(noise: NoiseModel, sides: tuple[int, ...]) -> np.ndarray:
    """Of each coefficient, over the noise's own."""
    shaped = noise._replace(spectrum=noise.spectrum / noise.spectrum.mean())
    power = shaped.amplitude([np.fft.rfftfreq(2 * _BINS)] * len(sides)).astype(float) ** 2
    for axis, side in enumerate(sides):
        if power.shape[axis] > 1:
            power = np.moveaxis(np.tensordot(_responses(side), power, (1, axis)), 0, axis)
    return np.broadcast_to(power + 1e-4, sides).ravel().astype(np.float32)


def hinges(curve: Curve, centre: float, unit: float) -> np.ndarray:
    """For a brightness less ``centre`` and over ``unit``."""
    knots, levels = (curve.brightness.astype(float) - centre) / unit, curve.variance
    if len(knots) > HINGES:
        kept = np.linspace(0, len(knots) - 1, HINGES).round().astype(int)
        knots, levels = knots[kept], levels[kept]
    widths, table = np.diff(knots), np.zeros((HINGES, 3), np.float32)
    table[0, 1] = levels[0]
    table[1 : len(knots)] = np.transpose([knots[:-1], widths, np.diff(levels) / np.maximum(widths, 1e-6)])
    return table


@functools.lru_cache(maxsize=16)
def _radii(sides: tuple[int, ...]) -> np.ndarray:
    """Of each frequency, over the finest along one side. With more axes they span what a picture's do."""
    squares = [(np.arange(side) / max(sides)) ** 2 for side in sides]
    radii = np.sqrt(functools.reduce(np.add.outer, squares)).ravel()
    return radii * min(math.sqrt(2) / (radii.max() + 1e-9), 1.0)


def fixed_features(sides: tuple[int, ...], spectra: np.ndarray) -> np.ndarray:
    """``(channels, FIXED, coefficients)``, for the `variances` of each channel."""
    radius, shapes = _radii(sides), spectra / spectra.mean(axis=1, keepdims=True)
    features = (2 * radius - 1, np.log2(radius + 0.05) / 2, radius == 0, np.log2(shapes + 0.01) / 3, 1)
    return np.stack(np.broadcast_arrays(*features), axis=1).astype(np.float32)


def traits(spectra: np.ndarray, curve: Curve, smoothing: Sequence[float]) -> np.ndarray:
    """``(channels, TRAITS)``, for one channel, or a luma and its chromas. The network is linear in them.

    ``smoothing`` is the automatic weight over the noise, which tells how much detail the trials found. Noise
    that is far from white, or follows the brightness, is an instrument's: it is uneven, and its scene soft.
    """
    coloured = np.log2(spectra.mean(axis=1)) - np.log2(spectra).mean(axis=1)
    is_chroma = np.arange(len(spectra)) > 0
    found = (
        1,
        np.tanh(np.log2(np.divide(smoothing, 0.7)) / 2),
        np.tanh(coloured) - 0.4,
        np.tanh(curve.swing / 1.5) - 0.5,
        is_chroma - 0.3,
        ~is_chroma * (len(spectra) > 1) - 0.2,
    )
    return np.stack(np.broadcast_arrays(*found), axis=1).astype(np.float32)
