"""How far the grain can be trusted to be noise, and not structure.

Noise is even and Gaussian, with a smooth spectrum. The signs measure how far the quiet patches are from that,
and the more there is to lose by a mistake, the less of them is tolerated.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .constants import Constants, Signs
from .floor import Floor
from .patches import Patches, frequencies
from .pixels import Pixels
from .spectrum import Grain, rings_of

_PIXELS = 1 << 15  # of the quiet patches, whose values are looked at
_USUAL_STAKE = 0.08  # the grain's share of the image's span at which the limits hold as they are
_PLATEAU = 20.0  # the variance of real correlated noise over its own white floor is seldom more
WIDTH = 0.5  # of the logarithm of the signs, over which trust falls from 1 to 0


class Evidence(NamedTuple):
    signs: Signs
    stake: float  # the grain's standard deviation, over the image's span
    excess: float  # the logarithm of its variance over the bound on white noise
    ending: float  # the logarithm of the fall in its power among the finest frequencies
    hump: float  # the same from the middle frequencies to the finest
    rounded: float  # 1 if the bound on white noise is within a few steps of the values' rounding


def _shape(rows: np.ndarray) -> tuple[float, float]:
    """Hyvärinen's measures of skewness and kurtosis, which a few outliers do not sway. Rows have mean 0."""
    z = rows / np.sqrt(np.einsum("ij,ij->i", rows, rows) / rows.shape[1] + 1e-20)[:, None]
    bell = np.exp(np.maximum(-0.5 * z * z, -40))
    return float(np.einsum("ij,ij->", z, bell)) / z.size, float(bell.mean()) - math.sqrt(0.5)


@functools.cache
def _planes(shape: tuple[int, ...]) -> np.ndarray:
    """An orthonormal basis of the linear functions on a patch."""
    terms = np.column_stack([np.ones(math.prod(shape)), *np.indices(shape).reshape(len(shape), -1)])
    return np.linalg.qr(terms)[0].astype(np.float32)


@functools.cache
def _smooth_spectra(shape: tuple[int, ...]) -> np.ndarray:
    """An orthonormal basis for the logarithm of a filter's spectrum at the middle modes. It may be streaked."""
    radius = frequencies(shape).radius
    along = [index.ravel() / n for index, n in zip(np.indices(shape), shape, strict=True) if n > 1]
    terms = [radius**0, radius, *[k**power for k in along for power in (2, 4)]]
    return np.linalg.qr(np.transpose(terms)[_is_middle(radius)])[0]


def _is_middle(radius: np.ndarray) -> np.ndarray:
    return (radius >= 2) & (radius < 14)


def _signs(coarse: Patches, grain: Grain, white: float) -> Signs:
    radius, rings = coarse.modes.radius, rings_of(coarse)
    members = grain.members[:: len(grain.members) * len(radius) // _PIXELS + 1]
    shape, values = tuple(n for n in coarse.modes.shape if n > 1), coarse.values[members]
    skew, kurtosis = _shape(values - values @ _planes(shape) @ _planes(shape).T)
    patches = values.reshape(-1, *shape)
    steps = [np.diff(patches, axis=axis).reshape(len(members), -1) for axis in range(1, patches.ndim)]
    edges = max(abs(_shape(step - step.mean(axis=1, keepdims=True))[1]) for step in steps)

    middle, quiet = _is_middle(radius), grain.rings
    direction = _shape(np.sqrt(coarse.powers[members][:, middle] / grain.quiet[middle].astype(np.float32)))[1]
    logs, smooth = np.log(grain.quiet[middle]), _smooth_spectra(coarse.modes.shape)
    uneven = logs - smooth @ (logs @ smooth)
    slopes = -np.diff(np.log(quiet)) / np.diff(np.log(rings.radius))
    # Noise that was filtered has a shoulder: at some coarse scale, under half of its steepest finer slope.
    unlevel = min(slopes[ring] - slopes[ring + 1 :].max() / 2 for ring in (1, 2, 3))
    return Signs(
        skew=abs(skew),
        kurtosis=abs(kurtosis),
        edges=edges,
        direction=max(direction, 0.0),
        peaks=float(np.log(np.exp(uneven).mean()) - uneven.mean()),
        band=float(np.log(quiet / np.minimum.accumulate(quiet)).max()),
        softness=grain.softness,
        texture=grain.texture,
        plateau=max(math.log(grain.noise.mean() / white / _PLATEAU), 0.0) if white else 0.0,
        power_law=max(float(unlevel) + 0.2, 0.0),
    )


def evidence(pixels: Pixels, coarse: Patches, grain: Grain, floor: Floor) -> Evidence:
    variance, bound = float(grain.noise.mean()), floor.bound
    rounded = bound < (4 * pixels.step) ** 2
    confirmed = floor.variance > 0.7 * bound and not rounded
    return Evidence(
        _signs(coarse, grain, floor.variance if confirmed else 0.0),
        stake=math.sqrt(variance) / pixels.own_span,
        excess=math.log(variance / bound),
        ending=math.log(grain.rings[-3] / grain.rings[-1]),
        hump=grain.hump,
        rounded=float(rounded),
    )


def score(found: Evidence, constants: Constants) -> np.ndarray:
    """The logarithm of the tolerance over the signs. The evidence may hold arrays, for many images."""
    signs = sum((sign / limit) ** 2 for sign, limit in zip(found.signs, constants.limits, strict=True))
    return (
        constants.stake_power * np.log(_USUAL_STAKE / found.stake)
        - constants.excess_power * np.log(np.clip(found.excess, 0.2, 3))
        + constants.ending_power * (np.clip(found.ending, 0, 2) - 1)
        - constants.hump_power * (np.clip(found.hump, 0, 4) - 2)
        + constants.if_rounded * found.rounded
        - np.log(signs + 0.003) / 2
    )


def trust(score: np.ndarray) -> np.ndarray:
    """From 0 to 1."""
    return np.clip(0.5 + score / WIDTH, 0, 1)
