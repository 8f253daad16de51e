"""The noise model where the caller has set noise apart: in a flat region, or by a second exposure."""

from __future__ import annotations

import math

import numpy as np

from . import spectrum
from .estimate import MARGIN, Estimate, floor_of, in_image_units
from .floor import Floor, brightness_bins, normalised
from .model import EVEN, NoiseModel
from .patches import COARSE, TINY, Patches
from .pixels import Pixels, prepared

_PATCHES = 1500
_STILL = (0.0, 0.9)  # the share of patches that is used. The rest may hold dust, or something that moved.
_MARGIN = (1 + MARGIN) / 2


def _in_units(sample: np.ndarray, pixels: Pixels) -> np.ndarray:
    return ((sample - pixels.centre) / pixels.span).astype(np.float32)


def _model(noise: Pixels, patches: Patches, floor: Floor) -> NoiseModel:
    (power,) = spectrum.spectra(patches, floor, [_STILL])
    # The lowest ring also holds uneven lighting and drift.
    power = spectrum.rings_of(patches).levelled(power, low=1, least_slope=1.0)
    return in_image_units(noise, patches.modes.shape, power, floor.curve)._replace(margin=_MARGIN)


def in_flat_region(
    sample: np.ndarray, region: np.ndarray, luma: Estimate | None, lit: np.ndarray
) -> Estimate:
    """``region`` has NaN outside it, and ``lit`` is its brightness. The whole ``sample`` gives the curve."""
    if np.count_nonzero(~np.isnan(region)) < 16:
        raise ValueError("flat covers fewer than 16 known pixels; choose a region of 32 x 32 or more")
    pixels = prepared(sample, luma and luma.pixels)
    floor = (pixels and floor_of(pixels, strict=True)) or Floor(EVEN, 0.0)
    if pixels is not None:
        values = ((region - np.nanmean(region)) / pixels.span).astype(np.float32)
        noise = pixels._replace(values=values, brightness=_in_units(lit, pixels), silent=None, filled=None)
        if (patches := Patches.of(noise, COARSE, _PATCHES, fewest=0)) is not None:
            return Estimate(_model(noise, patches, floor), pixels)
    return Estimate(NoiseModel.white(float(np.nanvar(region, dtype=float)), sample.ndim - 1), pixels)


def between_exposures(sample: np.ndarray, second: np.ndarray, luma: Estimate | None) -> Estimate:
    """The scene cancels in the difference of two exposures."""
    difference = (sample - second) * math.sqrt(0.5)
    pixels = prepared(sample - difference * math.sqrt(0.5), luma and luma.pixels)
    if pixels is not None:
        noise = prepared(difference, pixels)
        if noise is not None and (patches := Patches.of(noise, COARSE, _PATCHES, fewest=0)) is not None:
            bins, total = brightness_bins(patches), patches.powers[:, patches.modes.radius >= 2].mean(axis=1)
            levels = [patches.members(np.sort(total[members]), _STILL).mean() + TINY for members in bins]
            curve = normalised(patches, bins, np.array(levels, float))
            return Estimate(_model(noise, patches, Floor(curve, 0.0)), pixels)
    known = difference[~np.isnan(difference)]
    return Estimate(
        NoiseModel.white(float(known.var(dtype=float)) if known.size else 0.0, sample.ndim - 1), pixels
    )
