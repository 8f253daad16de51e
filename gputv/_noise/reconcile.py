"""Corrects the white floor by the grain's spectrum, which measures the same noise in another way."""

from __future__ import annotations

import math

import numpy as np

from .constants import Constants
from .floor import Floor
from .spectrum import LOW, Grain

_RING_SCATTER = 1.2  # white noise may have this many times the power of its weakest ring


def reconciled(floor: Floor, grain: Grain, chance: float, constants: Constants) -> Floor | None:
    """None if the floor stands. Two measures of the same noise may differ by the share ``chance``."""
    ceiling = _ceiling(floor, grain, constants)
    return (
        _faded(floor, grain, constants)
        or _capped(floor, ceiling)
        or _raised(floor, grain, min(float(grain.rings[-2:].mean()), ceiling), chance, constants)
    )


def _ceiling(floor: Floor, grain: Grain, constants: Constants) -> float:
    """No ring holds less than the white noise, and a texture reaches into the finest."""
    gentle, steep = constants.textured_hump
    # Edges alone leave a floor with no doubt, and neither a flat spectrum nor a blurred one has such a tail.
    if (
        grain.texture > constants.textured
        and floor.variance < 0.98 * floor.bound
        and gentle < grain.hump < steep
    ):
        tail = min(constants.texture_tail * math.expm1(grain.hump), constants.most_tail)
        return float(grain.rings[-1]) * (1 - tail)
    return _RING_SCATTER * float(grain.rings[LOW:].min())


def _faded(floor: Floor, grain: Grain, constants: Constants) -> Floor | None:
    """A floor that no flat place confirms may only be the end of a spectrum that is still falling."""
    finest = grain.rings[-1]
    excess = grain.rings[-2] / finest - constants.most_fall
    if excess > 0 and floor.pairs > 2 * finest and floor.variance > finest / 2:
        return floor._replace(levels=floor.levels * max(1 - excess, 0.0) ** 2)
    return None


def _capped(floor: Floor, ceiling: float) -> Floor | None:
    if floor.variance <= ceiling:
        return None
    levels = floor.levels * (ceiling / floor.variance)
    return floor._replace(levels=levels, bound=min(floor.bound, _RING_SCATTER * ceiling))


def _raised(floor: Floor, grain: Grain, white: float, chance: float, constants: Constants) -> Floor | None:
    """Noise that is skewed, or that varies from place to place, is stronger than its narrowest peak.

    It shows as grain with a flat spectrum that is the same in most patches. The faint texture of a
    photograph can be as flat, but it is stronger in some patches than in others.
    """
    flat = np.interp(
        np.ptp(np.log(grain.rings[LOW:])), (constants.flat_hump / 2, constants.flat_hump), (1, 0)
    )
    even = np.interp(grain.texture, constants.uneven_texture, (1, 0))
    share = float(flat * even)
    if not (share and (1 + chance / 2) * floor.variance < white < constants.most_raised * floor.bound):
        return None
    levels = floor.levels + share * (white * grain.levels - floor.levels)
    bound = max(floor.bound, floor.bins.shares @ levels)
    return floor._replace(levels=levels, curve=floor.bins.curve(levels), bound=bound)
