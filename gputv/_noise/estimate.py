"""The noise model of one image, from the image alone."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from . import spectrum
from .floor import Floor, find_floor, ramp
from .model import Curve, NoiseModel
from .patches import COARSE, FINE, Patches
from .pixels import Pixels, level_by_differences, median_step, prepared

_FINE_PATCHES, _COARSE_PATCHES = 3600, 1100
# Noise of this share of the image's span can be removed with no harm that shows, should it be texture.
HARMLESS = 0.015
_MOST_UNEVEN = 8.0  # the most that such noise exceeds the quiet patches', in variance
_MOST_OVER_STEP = 2.0  # the most that a model's median step between neighbours may exceed the image's
_SURELY_TEXTURE = 1.2  # a softness
# Too small a weight costs more than too large a one, and quiet patches miss the tails of real noise.
MARGIN = 1.2


class Estimate(NamedTuple):
    model: NoiseModel
    pixels: Pixels | None = None
    correlated: np.ndarray | None = None  # the correlated noise that its chromas may have, as patches hold it


def in_image_units(pixels: Pixels, shape: tuple[int, ...], power: np.ndarray, curve: Curve) -> NoiseModel:
    curve = curve._replace(brightness=curve.brightness * pixels.span + pixels.centre)
    return NoiseModel(power.reshape(shape) * pixels.span**2, curve)


def _fewer(pixels: Pixels) -> int:
    """A chroma has little detail to avoid, and needs fewer patches."""
    return 1 if pixels.brightness is pixels.values else 3


def floor_of(pixels: Pixels, strict: bool = False) -> Floor | None:
    patches = Patches.of(pixels, FINE, _FINE_PATCHES // _fewer(pixels))
    return None if patches is None else find_floor(patches, strict)


def _clearly_more(verdict: spectrum.Verdict, floor: Floor, patches: Patches) -> float:
    """From 0 to 1, that the quiet patches have more than white noise."""
    chance = 0.04 + 8 / math.sqrt(patches.powers.size / patches.overlap)
    return ramp(verdict.quiet.mean() / (floor.variance + 1e-30) - 1, chance, 2 * chance)


def _benefit_of_doubt(power: np.ndarray, verdict: spectrum.Verdict, floor: Floor) -> np.ndarray:
    """Up to a harmless amount of what most patches have, in a picture that has been filtered or compressed.

    There the noise has no sharp floor, and next to none of it is white.
    """
    likely = 1 - ramp(verdict.softness, 0.25, 0.9)
    quiet = min(verdict.quiet.mean(), (HARMLESS / (1.01 - likely)) ** 2)
    level = max(min(verdict.common.mean(), _MOST_UNEVEN * verdict.quiet.mean(), HARMLESS**2), quiet)
    filtered = verdict.steep * (1 - ramp(math.sqrt(floor.variance / (level + 1e-30)), 0.35, 0.55))
    extra = np.maximum(verdict.common - power, 0)
    return extra * (filtered * min(max(level - power.mean(), 0.0) / (extra.mean() + 1e-30), 1.0))


def _shared_with_luma(
    power: np.ndarray, verdict: spectrum.Verdict, floor: Floor, luma: np.ndarray, rings: spectrum.Rings
) -> np.ndarray:
    """A sensor's colours have independent noise, so a chroma can have as much as the luma, ring by ring."""
    seen = verdict.nearly_all.copy()
    seen[0] = seen @ rings.averaging[:, 0]
    allowed = (floor.variance + luma) @ rings.averaging / (seen @ rings.averaging + 1e-30)
    extra = np.maximum(seen * np.minimum(allowed, 1)[rings.of_mode] - power, 0)
    return power + (1 - 0.55 * verdict.trust * verdict.everywhere) * extra  # less help where it is plain


def _margin(floor: Floor, dominant: float, steep: float, luma: Estimate | None) -> float:
    """Most where real noise is ``dominant``, and some for photon noise. A chroma has its luma's.

    A ``steep`` spectrum needs less, because some scene is always counted in its low frequencies.
    """
    share = max(dominant, ramp(floor.curve.swing, 0.5, 1.5) / 2) * (1 - 0.7 * steep)
    return 1 + (MARGIN - 1) * share if luma is None or luma.correlated is None else luma.model.margin


def estimate(sample: np.ndarray, luma: Estimate | None = None, blurred: bool = False) -> Estimate:
    """For ``(blocks, *space)`` with NaN where unknown. A ``blurred`` scene gets no benefit of the doubt."""
    if (pixels := prepared(sample, luma and luma.pixels)) is None:
        return Estimate(NoiseModel.white(0.0, sample.ndim - 1))
    if (floor := floor_of(pixels)) is not None:
        found = _from_patches(pixels, floor, luma, blurred)
        # In a fine regular pattern every patch holds an edge, but most pixels do not.
        step = median_step(pixels) if luma is None else 0.0
        if not 1e-5 < step < found.model.median_step / pixels.span / _MOST_OVER_STEP:
            return found
    level = level_by_differences((sample - pixels.centre) / pixels.span) * pixels.span
    return Estimate(NoiseModel.white(level**2, sample.ndim - 1), pixels)


def _from_patches(pixels: Pixels, floor: Floor, luma: Estimate | None, blurred: bool) -> Estimate:
    axes = pixels.values.ndim - 1
    white = in_image_units(pixels, (1,) * axes, np.array(floor.variance), floor.curve)
    if (patches := Patches.of(pixels, COARSE, _COARSE_PATCHES // _fewer(pixels))) is None:
        return Estimate(white._replace(margin=_margin(floor, 0.0, 0.0, luma)), pixels)

    verdict, shape = spectrum.judge(patches, floor), patches.modes.shape
    clear = _clearly_more(verdict, floor, patches)
    power = floor.variance + verdict.trust * clear * (verdict.quiet - floor.variance)
    if luma is None and not blurred:
        power += _benefit_of_doubt(power, verdict, floor)
    elif luma is not None and luma.correlated is not None:
        power = _shared_with_luma(power, verdict, floor, luma.correlated, spectrum.rings_of(patches))

    is_white = (power == floor.variance).all()
    model = white if is_white else in_image_units(pixels, shape, power, floor.curve)
    real = max(clear, floor.instrument)
    model = model._replace(
        margin=_margin(floor, verdict.trust * verdict.everywhere * real, verdict.steep, luma)
    )
    if verdict.softness < _SURELY_TEXTURE and verdict.quiet.mean() > max(
        2 * power.mean(), (HARMLESS / 2) ** 2
    ):
        model = model._replace(suspected=verdict.quiet.reshape(shape) * pixels.span**2)
    for_chromas = (0.7 + 0.8 * verdict.trust) * np.maximum(power - floor.variance, 0)
    return Estimate(model, pixels, None if is_white else for_chromas)
