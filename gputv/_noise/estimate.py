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
from .reconcile import reconciled
from .sparse import few_photons
from .spectrum import LOW, Grain, find_grain, rings_of

_FINE_PATCHES, _COARSE_PATCHES = 3000, 900
_CHROMA = 0.3  # a chroma has little detail to avoid, and needs only this share of the patches
_SWING = (0.3, 1.0)  # the trend of a floor, from what texture can cause to what only photons do
_STEEP = (0.5, 2.0)  # the hump of a spectrum, from nearly white to filtered
# Of the span. Gaussian noise alone fills 0.194 of its own, and more is a pattern with two levels.
_FULLEST = 0.21
_NEARLY_ALL = (0.0, 0.96)  # of its patches, since compression leaves many of them flat
_UNEVEN = 1.12  # white noise that is this much above its narrowest peak has long tails, and needs a margin
_NOTICEABLE = 0.0075  # of the image's span: grain that is kept is worth a note from here on
_NEARLY = -1.0  # a score down to which that grain may well be noise


class Estimate(NamedTuple):
    model: NoiseModel
    pixels: Pixels | None = None
    power: np.ndarray | None = None  # its spectrum as patches hold it, if that is not white


def in_image_units(pixels: Pixels, shape: tuple[int, ...], power: np.ndarray, curve: Curve) -> NoiseModel:
    curve = curve._replace(brightness=curve.brightness * pixels.span + pixels.centre)
    return NoiseModel(power.reshape(shape) * pixels.span**2, curve)


def estimate(sample: np.ndarray, luma: Estimate | None, constants: Constants) -> Estimate:
    """For ``(blocks, *space)`` with NaN where unknown. ``luma`` is for a chroma."""
    if luma is not None and luma.model.photon:
        return luma
    if luma is None and (counts := few_photons(sample)) is not None:
        return Estimate(counts)
    pixels, axes = prepared(sample, luma and luma.pixels), sample.ndim - 1
    if pixels is None or (pixels.silent is not None and pixels.silent.all()):
        return Estimate(NoiseModel.white(0.0, axes), pixels)

    share = 1.0 if luma is None else _CHROMA
    coarse = Patches.of(pixels, COARSE, int(share * _COARSE_PATCHES))
    if luma is not None and coarse is not None and (model := _like_luma(pixels, coarse, luma, constants)):
        return Estimate(model, pixels)
    if (fine := Patches.of(pixels, FINE, int(share * _FINE_PATCHES))) is None and pixels.silent is not None:
        pixels = pixels._replace(silent=None)  # as on a page whose paper is clipped here and there
        fine = Patches.of(pixels, FINE, int(share * _FINE_PATCHES))
        coarse = Patches.of(pixels, COARSE, int(share * _COARSE_PATCHES))
    if fine is None or (floor := find_floor(pixels, fine, constants, share)) is None:
        variance = (level_by_differences((sample - pixels.centre) / pixels.span) * pixels.span) ** 2
        model = NoiseModel.white(variance, axes)._replace(fallback=NoiseModel.white(variance / 4, axes))
        return Estimate(model, pixels)
    if coarse is None:
        return Estimate(_white(pixels, floor, constants), pixels)
    return _judged(pixels, coarse, floor, find_grain(fine, coarse, floor.bins, constants), constants)


def _judged(pixels: Pixels, coarse: Patches, floor: Floor, grain: Grain, constants: Constants) -> Estimate:
    """The floor, and the trusted share of what the grain has above it."""
    model = least = _white(pixels, floor, constants)
    if (adjusted := reconciled(floor, grain, _chance(coarse), constants)) is not None:
        floor, model = adjusted, _white(pixels, adjusted, constants)
        if model.sigma > least.sigma:
            uneven = model.sigma > _UNEVEN * least.sigma
            model = model._replace(fallback=least, margin=max(model.margin, constants.margin * uneven))
        else:
            least = model
    score = _score(pixels, coarse, grain, floor, constants)
    trust = float(verdict.trust(np.array(score)))
    power = floor.variance + trust * (grain.noise - floor.variance)
    if trust:
        curve = floor.bins.curve((1 - trust) * floor.levels + trust * grain.noise.mean() * grain.levels)
        own_margin = np.interp(grain.hump, _STEEP, (constants.white_margin, constants.margin))
        margin = float(trust * own_margin + (1 - trust) * model.margin)
        model = in_image_units(pixels, coarse.modes.shape, power, curve)._replace(
            margin=margin, fallback=least
        )
    if grain.noise.mean() > max(2 * power.mean(), _NOTICEABLE**2):
        kept = grain.noise.reshape(coarse.modes.shape) * pixels.span**2
        model = model._replace(kept=kept, undecided=score > _NEARLY)
    return Estimate(model, pixels, power if trust else None)


def _like_luma(pixels: Pixels, coarse: Patches, luma: Estimate, constants: Constants) -> NoiseModel | None:
    """A sensor's colours have independent noise, so a chroma has what it shows, up to about the luma's.

    None if it shows clearly more at the finer frequencies, and so must be judged on its own.
    """
    if luma.power is None or luma.power.size != len(coarse.modes.radius):
        return None
    variance, rings = luma.model.curve(coarse.brightness * pixels.span + pixels.centre), rings_of(coarse)
    (seen,) = coarse.spectra(coarse.activity(variance), variance, [_NEARLY_ALL]) + coarse.tiny
    seen[0] = seen @ rings.averaging[:, 0]
    allowed = constants.chroma_share * (luma.power @ rings.averaging) / (seen @ rings.averaging)
    if np.median(allowed[LOW:]) < 0.5:
        return None
    power = (seen * np.minimum(allowed, 1)[rings.of_mode]).reshape(coarse.modes.shape) * pixels.span**2
    return NoiseModel(power, luma.model.curve, luma.model.margin, borrowed=True)


def _chance(coarse: Patches) -> float:
    """The share by which two measures of the same noise may differ."""
    return 0.08 + 12 / math.sqrt(coarse.pixels)


def _white(pixels: Pixels, floor: Floor, constants: Constants) -> NoiseModel:
    """If the trials refute it, what is left is the level of the quietest brightness."""
    axes = pixels.values.ndim - 1
    model = in_image_units(pixels, (1,) * axes, np.array(floor.variance), floor.curve)
    model = model._replace(margin=float(np.interp(floor.trend, _SWING, (1, constants.white_margin))))
    model = model._replace(doubtful=floor.variance < 0.85 * floor.bound)
    least = NoiseModel.white(float(floor.levels.min()) * pixels.span**2, axes)
    return model._replace(fallback=least) if least.sigma < 0.7 * model.sigma else model


def _score(pixels: Pixels, coarse: Patches, grain: Grain, floor: Floor, constants: Constants) -> float:
    """Grain within chance of the floor is just the floor. A flat one far above the bound is not noise."""
    variance = grain.noise.mean()
    if variance < (1 + _chance(coarse)) * floor.variance:
        return -math.inf
    if grain.hump < constants.flat_hump / 2 and variance > 2 * constants.most_raised * floor.bound:
        return -math.inf
    found = verdict.evidence(pixels, coarse, grain, floor)
    score = float(verdict.score(found, constants)) if found.stake < _FULLEST else -math.inf
    # Even a small share of a grain that is most of the picture would be too much to lose.
    return min(score, -verdict.WIDTH / 2) if score < 0 and found.stake > 0.75 * _FULLEST else score
