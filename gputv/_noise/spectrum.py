"""The grain: what the quiet patches hold, at each frequency and brightness. It may be noise or structure."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .brightness import Bins
from .constants import Constants
from .patches import Patches

_RINGS = (2.0, 3.5, 5.5, 8.0, 11.0, 14.0, 17.0)  # the radii between rings of frequencies
LOW = 3  # the scene outweighs the noise in the rings below this one
_MIDDLE = slice(2, 6)
QUIET = (0.0, 0.4)  # the share of the patches that is taken as quiet


class Rings(NamedTuple):
    of_mode: np.ndarray  # which ring each mode is in
    radius: np.ndarray
    averaging: np.ndarray  # takes powers at the modes to their mean in each ring

    def levelled(self, spectrum: np.ndarray, least_slope: float, low: int = LOW) -> np.ndarray:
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


class Grain(NamedTuple):
    levels: np.ndarray  # the variance in each bin of brightness, over its mean
    noise: np.ndarray  # its spectrum if it is noise: that of the quiet patches, levelled
    quiet: np.ndarray  # the same, as it is
    rings: np.ndarray  # the mean of ``quiet`` in each
    softness: float  # near 0 if many patches are equally quiet
    texture: float  # near 0 if what they have above white noise is equal too
    members: np.ndarray  # the quiet patches

    @property
    def hump(self) -> float:
        """The logarithm of the power at the middle frequencies over that at the finest."""
        return math.log(self.rings[LOW] / self.rings[-1])


def _levels(fine: Patches, bins: Bins, slack: float) -> np.ndarray:
    """The lower quartile, in each bin, of the fine patches' power at all but their lowest frequencies."""
    weights = ((fine.modes.radius >= 5) / fine.typical()).astype(np.float32)
    powers, index = np.einsum("ij,j->i", fine.powers, weights) + 1e-3, bins.holding(fine.brightness)
    counts = np.bincount(index, minlength=len(bins.middles))
    order = np.argsort(index + powers / (powers.max() + 1.0).astype(float))
    quartiles = powers[order[np.minimum(np.cumsum(counts) - counts + counts // 4, len(order) - 1)]]
    levels = bins.through(quartiles, counts >= min(12 * fine.overlap, counts.max()))
    levels = np.minimum(levels, slack * bins.line_under(levels))
    return levels / (bins.shares @ levels)


def _softness(quietest: np.ndarray, next_quietest: np.ndarray) -> float:
    """How the power in the middle rings rises between two shares of the patches."""
    return abs(float(np.average(np.log(next_quietest / quietest)[_MIDDLE], weights=quietest[_MIDDLE])))


def _texture(quiet: np.ndarray, middling: np.ndarray) -> float:
    """The same for their excess over the finest rings, so that strong white noise does not hide a texture."""
    rings = np.array([quiet, middling])
    white, middle = rings[:, -2:].min(axis=1, keepdims=True), rings[:, _MIDDLE]
    excess = np.maximum(middle - white, 0) + 0.03 * white
    rise = np.average(np.log(excess[1] / excess[0]), weights=excess[0] / middle[0]) - np.log(
        white[1] / white[0]
    )
    return max(float(rise[0] * np.mean(white[0] / middle[0])), 0.0)


def find_grain(fine: Patches, coarse: Patches, bins: Bins, constants: Constants) -> Grain:
    levels = _levels(fine, bins, constants.quiet_slack)
    variance = bins.curve(levels)(coarse.brightness)
    activity = coarse.activity(variance)
    shares = [QUIET, (0.0, 0.1), (0.1, 0.3), (0.3, 0.7)]
    spectra, rings = coarse.spectra(activity, variance, shares) + coarse.tiny, rings_of(coarse)
    quiet, tenth, next_fifth, middling = spectra @ rings.averaging
    softness, texture = _softness(tenth, next_fifth), _texture((tenth + next_fifth) / 2, middling)
    # Where the grain is the same in most patches it hides the scene, and its slope may go on.
    slopes = -np.diff(np.log(quiet[LOW - 1 : LOW + 2])) / np.diff(np.log(rings.radius[LOW - 1 : LOW + 2]))
    evenness = max(1 - _softness(next_fifth, middling) / constants.even_softness, 0.0)
    noise = rings.levelled(spectra[0], constants.coarse_slope * evenness * min(*slopes, 1.0))
    members = coarse.members(np.argsort(activity.sum(axis=0)), QUIET)
    return Grain(levels, noise, spectra[0], quiet, softness, texture, members)
