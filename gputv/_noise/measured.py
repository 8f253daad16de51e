"""The noise model where the caller has set noise apart: in a flat region, or by a second exposure."""

from __future__ import annotations

import math

import numpy as np

from .._diagnostics.errors import ParameterError
from .._diagnostics.messages import Name
from .brightness import Bins
from .constants import FITTED
from .estimate import Estimate, estimate, in_image_units
from .model import EVEN, Curve, NoiseModel
from .patches import COARSE, TINY, Patches
from .pixels import Pixels, prepared
from .spectrum import rings_of

_PATCHES = 1500
_STILL = (0.0, 0.9)  # the share of patches that is used. The rest may hold dust, or something that moved.
_MARGIN = 1.1  # on the variance, since that share also leaves out the tails of the noise
_PER_BIN = 20  # patches that would not overlap


def _in_units(sample: np.ndarray, pixels: Pixels) -> np.ndarray:
    return ((sample - pixels.centre) / pixels.span).astype(np.float32)


def _model(noise: Pixels, patches: Patches, curve: Curve) -> NoiseModel:
    variance = curve(patches.brightness)
    (power,) = patches.spectra(patches.activity(variance), variance, [_STILL])
    # The lowest ring also holds uneven lighting and drift.
    power = rings_of(patches).levelled(power, least_slope=1.0, low=1)
    return in_image_units(noise, patches.modes.shape, power, curve)._replace(margin=_MARGIN)


def in_flat_region(
    sample: np.ndarray, region: np.ndarray, luma: Estimate | None, lit: np.ndarray
) -> Estimate:
    """``region`` has NaN outside it, and ``lit`` is its brightness. The whole ``sample`` gives the curve."""
    if np.count_nonzero(~np.isnan(region)) < 16:
        raise ParameterError(
            (Name("flat"), " covers fewer than 16 known pixels"), "choose a region of 32 x 32 or more", "flat"
        )
    if (pixels := prepared(sample, luma and luma.pixels)) is not None:
        blind = estimate(sample, luma, FITTED).model
        knots, variance = (
            blind.curve if blind.kept is None and not blind.doubtful else EVEN
        )  # or it is texture's
        values = ((region - np.nanmean(region)) / pixels.span).astype(np.float32)
        noise = pixels._replace(values=values, brightness=_in_units(lit, pixels), silent=None, filled=None)
        if (patches := Patches.of(noise, COARSE, _PATCHES, fewest=0)) is not None:
            return Estimate(_model(noise, patches, Curve(_in_units(knots, pixels), variance)), pixels)
    return Estimate(NoiseModel.white(float(np.nanvar(region, dtype=float)), sample.ndim - 1), pixels)


def _curve(noise: Patches) -> Curve:
    bins = Bins.of(noise.brightness, int(noise.number / max(noise.overlap, 2) / _PER_BIN))
    index, total = bins.holding(noise.brightness), noise.powers[:, noise.modes.radius >= 2].mean(axis=1)
    levels = [noise.members(np.sort(total[index == i]), _STILL).mean() for i in range(len(bins.middles))]
    return bins.curve(np.array(levels, float) + TINY)


def between_exposures(sample: np.ndarray, second: np.ndarray, luma: Estimate | None) -> Estimate:
    """The scene cancels in the difference of two exposures."""
    difference = (sample - second) * math.sqrt(0.5)
    pixels = prepared(sample - difference * math.sqrt(0.5), luma and luma.pixels)
    if pixels is not None:
        noise = prepared(difference, pixels)
        if noise is not None and (patches := Patches.of(noise, COARSE, _PATCHES, fewest=0)) is not None:
            return Estimate(_model(noise, patches, _curve(patches)), pixels)
    known = difference[~np.isnan(difference)]
    return Estimate(
        NoiseModel.white(float(known.var(dtype=float)) if known.size else 0.0, sample.ndim - 1), pixels
    )
