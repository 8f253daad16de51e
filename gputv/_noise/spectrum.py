"""The spectrum of the quiet patches, and how far it can be trusted to be noise and not texture.

``docs/automatic-weights.md`` gives the reasons. Softness is as in `floor`.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .floor import Floor, in_middle, ramp
from .patches import Patches

_RINGS = (2.0, 3.5, 5.5, 8.0, 11.0, 14.0, 17.0)  # the radii between rings of frequencies
_LOW, _MIDDLE = 3, slice(2, 6)  # the scene outweighs the noise in the rings below the first

# Ramps from trust to none.
SOFT = (0.35, 0.6)  # the softness of a floor that may be noise, if the spectrum has the shape of noise
EXCESS_SOFT = (0.17, 0.3)  # the softness of what stands above white noise, if it has not
_POWER_LAW = (-0.2, 0.6)  # a slope of the spectrum, less half of the steepest at finer scales
_STEEP = (1.8, 3.0)  # the logarithm of the middle over the finest power


class Rings(NamedTuple):
    of_mode: np.ndarray  # which ring each mode is in
    radius: np.ndarray
    averaging: np.ndarray  # takes powers at the modes to their mean in each ring

    def levelled(self, spectrum: np.ndarray, low: int = _LOW, least_slope: float = 0.0) -> np.ndarray:
        """With the ``low`` rings cut to what noise could have: its spectrum levels off like a Gaussian.

        It may always rise as the frequency to the power ``-least_slope``.
        """
        radius, logs = self.radius, np.log(spectrum @ self.averaging + 1e-30)
        most = logs.copy()
        for ring in reversed(range(low)):
            inner, outer = np.diff(radius[ring : ring + 3] ** 2)
            rise = max(most[ring + 1] - most[ring + 2], 0.0) * inner / outer
            rise = max(rise, least_slope * math.log(radius[ring + 1] / radius[ring]))
            most[ring] = min(most[ring], most[ring + 1] + rise)
        result = spectrum * np.exp(most - logs)[self.of_mode]
        result[0] = math.exp(most[0])
        return result


@functools.cache
def _rings(radii: bytes) -> Rings:
    radius = np.frombuffer(radii)
    index = np.digitize(radius, _RINGS)
    member = (index[:, None] == np.arange(len(_RINGS) + 1)) & (radius[:, None] > 0)
    averaging = member / member.sum(axis=0)
    return Rings(index, radius @ averaging, averaging)


def rings_of(patches: Patches) -> Rings:
    """For coarse patches, which have modes in every ring."""
    return _rings(patches.modes.radius.tobytes())


def spectra(patches: Patches, floor: Floor, shares: list[tuple[float, float]]) -> np.ndarray:
    activity = (patches.modes.radius >= 2) / patches.typical()
    return patches.spectra(activity, floor.curve(patches.brightness), shares)


class Verdict(NamedTuple):
    quiet: np.ndarray  # the spectrum of the quiet patches
    common: np.ndarray  # that of most patches
    nearly_all: np.ndarray  # that of all but the busiest, not levelled
    trust: float  # from 0 to 1, that the first is noise
    everywhere: float  # from 0 to 1, that noise outweighs the scene in most patches
    steep: float  # from 0 to 1
    softness: float


def _excess_softness(quiet: np.ndarray, common: np.ndarray) -> float:
    """Of the middle rings' power above the finest, less that of the finest: noise varies alike in all."""
    both = np.array([quiet, common])
    white = both[:, -2:].min(axis=1, keepdims=True)
    excess = (np.maximum(both - white, 0) + 0.03 * white)[:, _MIDDLE]
    softness = np.average(np.log(excess[1] / excess[0]), weights=excess[0] / quiet[_MIDDLE])
    return max(softness - math.log(white[1, 0] / white[0, 0]), 0.7 * np.log(common / quiet)[_MIDDLE].mean())


def judge(patches: Patches, floor: Floor) -> Verdict:
    rings = rings_of(patches)
    shares = [(0.0, 0.4), (0.2, 0.8), (0.0, 0.96), (0.0, 0.1), (0.15, 0.4), (0.0, 0.2), (0.3, 0.7)]
    found = spectra(patches, floor, shares)
    quiet, _, _, tenth, next_quarter, fifth, middling = found @ rings.averaging + patches.tiny
    softness = abs(float(np.log(next_quarter / tenth)[_MIDDLE].mean()))

    # Scenes follow a power law. Noise is level at low frequencies, and what filtered it leaves a shoulder.
    slopes = -np.diff(np.log(quiet)) / np.diff(np.log(rings.radius))
    power_law = min(slopes[ring] - slopes[ring + 1 :].max() / 2 for ring in (1, 2, 3))
    unlevel = 0.3 * max(slopes[1:4].min() - 1.8, 0.0)
    fall = math.log(quiet[_LOW] / quiet[-1])
    # Noise is everywhere, so it must also show in the finer patches, which fit between the details.
    steep = min(ramp(fall, *_STEEP), ramp(floor.tilt, 2.0, 4.0))
    shaped = max(steep, ramp(-power_law, 0.15, 0.45) * ramp(fall, 0.3, 0.7))

    # Noise that follows the brightness is an instrument's, and is less likely to be quite white.
    instrument = floor.instrument * (1 - steep) * (1 - ramp(softness, 0.12, 0.2))
    excess = _excess_softness(fifth, middling) + unlevel - 0.15 * instrument
    everywhere = max(1 - ramp(excess, *EXCESS_SOFT), 0.6 * instrument)
    trust = max(everywhere, shaped * (1 - ramp(softness + unlevel, *SOFT))) * (
        1 - ramp(power_law, *_POWER_LAW)
    )
    tilt = (found[5, in_middle(patches.modes.radius)].mean() + patches.tiny) / (
        found[5, patches.modes.finest].mean() + patches.tiny
    )
    trust *= ramp((floor.tilt - 0.9) / max(tilt - 0.9, 0.01), 0.1, 0.4)
    # Where filtered noise hides the whole scene, even the low rings are mostly noise.
    levelled = rings.levelled(
        found[5] + max(everywhere, 0.5) * (found[0] - found[5]),
        least_slope=0.9 * everywhere * steep * min(slopes[2], 1.0),
    )
    return Verdict(
        levelled, rings.levelled(found[1]), found[2], trust, everywhere, steep, softness + unlevel / 2
    )
