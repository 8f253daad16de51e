"""The noise model of one image, from the image alone. ``docs/noise.md`` explains the steps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from . import verdict
from .constants import Constants
from .floor import Floor, find_floor
from .model import Curve, NoiseModel
from .patches import COARSE, FINE, Patches
from .pixels import Pixels, level_by_differences, prepared
from .sparse import few_photons
from .spectrum import Grain, find_grain, rings_of

_FINE_PATCHES, _COARSE_PATCHES = 2400, 900
_CHROMA = 0.4  # a chroma has little detail to avoid, and needs only this share of the patches
_SWING = (0.5, 1.5)  # of a curve, from what texture can cause to what only photons do
_STEEP = (0.5, 2.0)  # the hump of a spectrum, from nearly white to filtered
_NOTICEABLE = 0.0075  # of the image's span: grain that is kept is worth a note from here on
_NEARLY = -1.0  # a score down to which that grain may well be noise


class Estimate(NamedTuple):
    model: NoiseModel
    pixels: Pixels | None = None
    correlated: np.ndarray | None = None  # the trusted spectrum above the floor, as patches hold it


def in_image_units(pixels: Pixels, shape: tuple[int, ...], power: np.ndarray, curve: Curve) -> NoiseModel:
    curve = curve._replace(brightness=curve.brightness * pixels.span + pixels.centre)
    return NoiseModel(power.reshape(shape) * pixels.span**2, curve)


def estimate(sample: np.ndarray, luma: Estimate | None, constants: Constants) -> Estimate:
    """For ``(blocks, *space)`` with NaN where unknown. ``luma`` is for a chroma."""
    if luma is not None and luma.model.photon:
        return luma
    if luma is None and (counts := few_photons(sample)) is not None:
        return Estimate(counts)
    if (pixels := prepared(sample, luma and luma.pixels)) is None:
        return Estimate(NoiseModel.white(0.0, sample.ndim - 1))

    share = 1.0 if luma is None else _CHROMA
    fine = Patches.of(pixels, FINE, int(share * _FINE_PATCHES))
    if fine is None or (floor := find_floor(pixels, fine, constants, share)) is None:
        level = level_by_differences((sample - pixels.centre) / pixels.span) * pixels.span
        return Estimate(NoiseModel.white(level**2, sample.ndim - 1), pixels)
    if (coarse := Patches.of(pixels, COARSE, int(share * _COARSE_PATCHES))) is None:
        return Estimate(_white(pixels, floor, constants), pixels)

    grain = find_grain(fine, coarse, floor.bins, constants)
    white = least = _white(pixels, floor, constants)
    if (raised := _raised(floor, grain, constants)) is not None:
        floor, white = raised, _white(pixels, raised, constants)._replace(fallback=least)
    score = _score(pixels, coarse, grain, floor, constants)
    trust = float(verdict.trust(np.array(score)))
    power = floor.variance + trust * (grain.noise - floor.variance)
    borrowed = False
    if luma is not None and luma.correlated is not None:
        allowed = floor.variance + constants.chroma_share * luma.correlated
        own, power = power, np.maximum(power, _within(coarse, grain.nearly_all, allowed))
        borrowed = power.mean() > 2 * own.mean()

    if (power == floor.variance).all():
        model, correlated = white, None
    else:
        of_floor = (1 - trust) * floor.levels
        levels = of_floor + (power.mean() - floor.bins.shares @ of_floor) * grain.levels
        model = in_image_units(pixels, coarse.modes.shape, power, floor.bins.curve(levels))
        own_margin = np.interp(grain.hump, _STEEP, (constants.white_margin, constants.margin))
        margin = trust * own_margin + (1 - trust) * white.margin if luma is None else luma.model.margin
        model = model._replace(margin=margin, fallback=least, borrowed=borrowed)
        correlated = np.maximum(power - floor.variance, 0)
    if grain.noise.mean() > max(2 * power.mean(), _NOTICEABLE**2):
        kept = grain.noise.reshape(coarse.modes.shape) * pixels.span**2
        model = model._replace(kept=kept, undecided=score > _NEARLY)
    return Estimate(model, pixels, correlated)


def _raised(floor: Floor, grain: Grain, constants: Constants) -> Floor | None:
    """Noise that is skewed, or that varies from place to place, is stronger than its narrowest peak.

    No scene has a flat spectrum. So where the grain has one, and is near the floor, it is the better measure.
    """
    white = float(grain.rings[-2:].mean())
    flat = np.interp(grain.hump, (constants.flat_hump / 2, constants.flat_hump), (1, 0))
    if not (flat and 1.05 * floor.variance < white < constants.most_raised * floor.bound):
        return None
    levels = floor.levels + flat * (white * grain.levels - floor.levels)
    return Floor(floor.bins, levels, floor.bins.curve(levels), max(floor.bound, floor.bins.shares @ levels))


def _white(pixels: Pixels, floor: Floor, constants: Constants) -> NoiseModel:
    """If the trials refute it, what is left is the level of the quietest brightness."""
    axes = pixels.values.ndim - 1
    model = in_image_units(pixels, (1,) * axes, np.array(floor.variance), floor.curve)
    model = model._replace(margin=float(np.interp(floor.curve.swing, _SWING, (1, constants.white_margin))))
    least = NoiseModel.white(float(floor.levels.min()) * pixels.span**2, axes)
    return model._replace(fallback=least) if least.sigma < 0.7 * model.sigma else model


def _score(pixels: Pixels, coarse: Patches, grain: Grain, floor: Floor, constants: Constants) -> float:
    """Grain that exceeds the floor by no more than chance is just the floor, measured less well."""
    chance = 0.08 + 12 / math.sqrt(coarse.pixels)
    if grain.noise.mean() < (1 + chance) * floor.variance:
        return -math.inf
    found = verdict.evidence(pixels, coarse, grain, floor)
    return float(verdict.score(found, constants))


def _within(coarse: Patches, seen: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The spectrum ``seen``, cut ring by ring to what is allowed."""
    rings, seen = rings_of(coarse), seen.copy()
    seen[0] = seen @ rings.averaging[:, 0]
    return seen * np.minimum((allowed @ rings.averaging) / (seen @ rings.averaging), 1)[rings.of_mode]
