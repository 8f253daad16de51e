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

_PIXELS = 24_000  # of the quiet patches, whose values are looked at
_USUAL_STAKE = 0.08  # the grain's share of the image's span at which the limits hold as they are
WIDTH = 0.5  # of the logarithm of the signs, over which trust falls from 1 to 0


class Evidence(NamedTuple):
    signs: Signs
    stake: float  # the grain's standard deviation, over the image's span
    excess: float  # the logarithm of its variance over the bound on white noise
    ending: float  # the logarithm of the fall in its power among the finest frequencies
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
    """An orthonormal basis for a filter's log spectrum at the middle modes. It may be streaked."""
    radius = frequencies(shape).radius
    along = [index.ravel() / n for index, n in zip(np.indices(shape), shape, strict=True) if n > 1]
    terms = [radius**0, radius, radius**3, *[k**power for k in along for power in (2, 4)]]
    return np.linalg.qr(np.transpose(terms)[_is_middle(radius)])[0]


def _is_middle(radius: np.ndarray) -> np.ndarray:
    return (radius >= 2) & (radius < 14)


def _gaps(grain: Grain, floor: Floor) -> float:
    """If pairs of pixels show no more than the white floor, the logarithm of the grain's excess over that.

    Noise is everywhere. So what is absent from the flat gaps between details is not noise.
    """
    if floor.variance < floor.bound / 2:
        return 0.0
    flat = np.interp(floor.pairs / floor.bound, (1.3, 2.0), (1, 0))
    return float(flat * max(math.log(grain.noise.mean() / floor.bound / 1.5), 0.0))


def _signs(coarse: Patches, grain: Grain, floor: Floor) -> Signs:
    radius, rings = coarse.modes.radius, rings_of(coarse)
    members = grain.members[:: len(grain.members) * len(radius) // _PIXELS + 1]
    shape, values = tuple(n for n in coarse.modes.shape if n > 1), coarse.values[members]
    skew, kurtosis = _shape(values - values @ _planes(shape) @ _planes(shape).T)
    patches = values.reshape(-1, *shape)
    steps = [np.diff(patches, axis=axis).reshape(len(members), -1) for axis in range(1, patches.ndim)]
    edges = max(abs(_shape(step - step.mean(axis=1, keepdims=True))[1]) for step in steps)

    middle, quiet = _is_middle(radius), grain.rings
    # Far below the mean power, a spectrum shows only what leaks from elsewhere.
    logs = np.log(grain.quiet[middle] + 0.03 * grain.quiet[middle].mean())
    smooth = _smooth_spectra(coarse.modes.shape)
    uneven = logs - smooth @ (logs @ smooth)
    slopes = -np.diff(np.log(quiet)) / np.diff(np.log(rings.radius))
    # Noise that was filtered has a shoulder: at some coarse scale, under half of its steepest finer slope.
    unlevel = min(slopes[ring] - slopes[ring + 1 :].max() / 2 for ring in (1, 2, 3))
    return Signs(
        skew=abs(skew),
        kurtosis=abs(kurtosis),
        edges=edges,
        gaps=_gaps(grain, floor),
        peaks=float(np.log(np.exp(uneven).mean()) - uneven.mean()),
        band=float(np.log(quiet / np.minimum.accumulate(quiet)).max()),
        softness=grain.softness,
        texture=grain.texture,
        power_law=max(float(unlevel) + 0.2, 0.0),
        steepness=max(float(slopes[1:4].min()) - 1, 0.0),
    )


def evidence(pixels: Pixels, coarse: Patches, grain: Grain, floor: Floor) -> Evidence:
    variance, bound = float(grain.noise.mean()), floor.bound
    rounded = bound < (4 * pixels.step) ** 2
    return Evidence(
        _signs(coarse, grain, floor),
        stake=math.sqrt(variance) / pixels.own_span,
        excess=math.log(variance / bound),
        ending=math.log(grain.rings[-3] / grain.rings[-1]),
        rounded=float(rounded),
    )


def score(found: Evidence, constants: Constants) -> np.ndarray:
    """Positive where the signs are within their limits. The evidence may hold arrays, for many images."""
    tolerance = np.exp(
        constants.stake_power * np.log(_USUAL_STAKE / found.stake)
        - constants.excess_power * np.log(np.clip(found.excess, 0.2, 3))
        + constants.ending_power * (np.clip(found.ending, 0, 2) - 1)
        + constants.if_rounded * found.rounded
    )
    # Photons and speckle are not Gaussian until they are filtered, so only the grain's coarse share must be.
    coarse = 1 - np.exp(-np.maximum(found.excess, 0))
    factors = {"skew": coarse, "kurtosis": coarse, "peaks": 1, "band": 1, "gaps": 1}
    squares = [
        (sign / limit * factors.get(name, 1 / tolerance)) ** 2
        for name, sign, limit in zip(Signs._fields, found.signs, constants.limits, strict=True)
    ]
    return -np.log(sum(squares) + 0.003 / tolerance**2) / 2


def trust(score: np.ndarray) -> np.ndarray:
    """From 0 to 1."""
    return np.clip(0.5 + score / WIDTH, 0, 1)
