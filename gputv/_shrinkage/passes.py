"""The passes of the second stage. Each takes the result of the one before as its pilot."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._backends.arrays import Array, to_host
from .._backends.base import Backend
from .._backends.shrinkage import UNITS, Shrinkage
from .._noise.model import NoiseModel
from . import blocks

SIDES = (16, 8)  # of the blocks of each pass, in a picture
_TILINGS = (8, 8)
_FARTHEST = 1e6  # in units of the noise. Whatever is farther from the rest is surely scene.


@functools.cache
def _networks() -> np.ndarray:
    """By pass, trait and unit, as ``python -m bench.fit_gains`` printed them."""
    rows = np.loadtxt(Path(__file__).with_name("gains.txt"), np.float32)
    return rows.reshape(len(SIDES), blocks.TRAITS, UNITS, -1)


def shrinkage(
    sides: tuple[int, ...], spectra: Array, features: Array, traits: Array, network: Array
) -> Shrinkage:
    """With no curve yet. The arrays may be PyTorch's, with an axis of examples first."""
    own = (traits @ network.reshape(blocks.TRAITS, -1)).reshape(*traits.shape[:-1], UNITS, -1)
    return Shrinkage(sides, spectra, None, own[..., : blocks.FIXED] @ features, own[..., blocks.FIXED :])


def _sides(shape: Sequence[int], spacing: Sequence[float]) -> list[tuple[int, ...]]:
    return [blocks.block_sides(side, shape, spacing) for side in SIDES]


def halo(shape: Sequence[int], spacing: Sequence[float]) -> tuple[list[int], list[int]]:
    """For each axis: the multiple at which a region must start, and how far around it its result looks."""
    along = list(zip(*_sides(shape, spacing), strict=True))
    grain = list(map(max, along))
    return grain, [
        unit * math.ceil(sum(n - 1 for n in sides) / unit) for unit, sides in zip(grain, along, strict=True)
    ]


class Refinement:
    """For one channel, or a luma and up to two chromas, which all have some noise."""

    def __init__(
        self,
        noises: Sequence[NoiseModel],
        smoothing: Sequence[float],
        shape: Sequence[int],
        spacing: Sequence[float],
    ) -> None:
        self._noises, self._passes = noises, []
        for sides, network in zip(_sides(shape, spacing), _networks(), strict=True):
            spectra = np.array([blocks.variances(noise, sides) for noise in noises])
            told = blocks.fixed_features(sides, spectra), blocks.traits(spectra, noises[0].curve, smoothing)
            self._passes.append(shrinkage(sides, spectra, *told, network))

    def _in_units(self, channels: Sequence[Array], centres: Sequence[float], backend: Backend) -> Array:
        """Of the noise, and in float32."""
        xp = backend.xp
        result = xp.empty((len(channels), *channels[0].shape), np.float32)
        for out, values, centre, noise in zip(result, channels, centres, self._noises, strict=True):
            scaled = (values if 1e-30 < noise.sigma < 1e30 else values.astype(float)) - centre
            scaled *= 1 / noise.sigma
            xp.clip(scaled, -_FARTHEST, _FARTHEST, out=out)
        return result

    def changes(self, noisy: Sequence[Array], pilot: Sequence[Array], backend: Backend) -> Array:
        """What to add to each channel of the pilot, in units of its noise. NaN in ``noisy`` is unknown."""
        some = (to_host(each.ravel()[:: each.size // 64 | 1]) for each in pilot)
        centres = [float(np.sort(values)[len(values) // 2]) for values in some]
        hinges = np.array(
            [blocks.hinges(noise.curve, centres[0], self._noises[0].sigma) for noise in self._noises]
        )
        with np.errstate(over="ignore"):
            data, estimate = (self._in_units(each, centres, backend) for each in (noisy, pilot))
        sums, total = backend.xp.empty((2, *data.shape), np.float32), None
        for how, count in zip(self._passes, _TILINGS, strict=True):
            sums.fill(0)
            backend.shrink(data, estimate, how._replace(hinges=hinges), blocks.shifts(how.sides, count), sums)
            change = sums[0] / sums[1]
            estimate += change
            total = change if total is None else backend.xp.add(total, change, out=total)
        return total
