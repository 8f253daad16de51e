"""How the noise varies with brightness, and the most white noise that the image can hold.

Noise leaves many patches at one floor of power. Texture has no floor: the quieter the patches chosen,
the less there is of it. *Softness* is the logarithm of the power in moderately quiet patches over that in
the quietest, and is near zero for noise.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from .model import EVEN, Curve
from .patches import Patches, ranking

_BINS, _LEAST_IN_BIN = 8, 20
# The softness at which a bin's level counts by half. A camera's own filters and JPEG leave a soft floor,
# and show in a steep spectrum.
_SOFT, _SOFT_IF_STEEP = 0.12, 0.5
_SWING = (0.15, 0.3)  # a ramp from a curve that varies by chance to one that is believed
_TEXTURED = (0.1, 0.3)  # a ramp in the softness or the tilt of the middle frequencies
_QUIETEST = 0.04  # the share of patches that is quiet even where all is texture


class Floor(NamedTuple):
    curve: Curve
    variance: float  # of white noise, where the curve is 1
    tilt: float = 1.0  # in the quietest patches, the power at the middle frequencies over that at the finest
    instrument: float = 0.0  # from 0 to 1, that the level follows the brightness in much of the image


def ramp(value: float, start: float, end: float) -> float:
    """0 up to ``start``, 1 from ``end``, and linear between."""
    return min(max((value - start) / (end - start), 0.0), 1.0)


def in_middle(radius: np.ndarray) -> np.ndarray:
    return (radius >= 4) & (radius < 11)


def brightness_bins(patches: Patches) -> list[np.ndarray]:
    """Halfway between equal counts and equal widths, so that a few bright objects get bins too."""
    order, count = np.argsort(patches.brightness), patches.number
    ordered = patches.brightness[order]
    low, high = ordered[count // 200], ordered[-1 - count // 200]
    position = (np.arange(count) / count + (ordered - low) / (high - low + patches.tiny)) / 2
    cuts, least = [0], _LEAST_IN_BIN * max(patches.overlap, 2)
    for cut in np.searchsorted(position, np.arange(1, _BINS) / _BINS):
        if min(cut - cuts[-1], count - cut) >= least:
            cuts.append(int(cut))
    return [order[start:stop] for start, stop in itertools.pairwise([*cuts, count])]


def normalised(patches: Patches, bins: list[np.ndarray], levels: np.ndarray) -> Curve:
    """The curve through those levels at the middle of each bin."""
    knots = np.array([patches.brightness[members[len(members) // 2]] for members in bins], float)
    if len(bins) > 1:
        # The line goes on to the extremes of brightness, where a dark background would else be misjudged.
        ends = patches.brightness[[bins[0][0], bins[-1][-1]]]
        slopes = (levels[[1, -2]] - levels[[0, -1]]) / (knots[[1, -2]] - knots[[0, -1]] + 1e-30)
        reach = np.clip(
            levels[[0, -1]] + slopes * (ends - knots[[0, -1]]), levels[[0, -1]] / 4, levels[[0, -1]] * 1.5
        )
        knots, levels = np.r_[ends[0], knots, ends[1]], np.r_[reach[0], levels, reach[1]]
    return Curve(knots, levels / float(Curve(knots, levels)(patches.brightness).mean()))


def _within_bins(
    brightness: np.ndarray, middles: np.ndarray, owner: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """A line through each bin's level, at the gentler of the slopes beside it: edges can spoil one."""
    knots = brightness[middles]
    slopes = np.diff(levels) / (np.diff(knots) + 1e-30)
    slopes = np.pad(slopes, 1, "reflect")
    gentler = np.median([slopes[:-1], slopes[1:], 0 * levels], axis=0)
    return np.maximum(levels[owner] + gentler[owner] * (brightness - knots[owner]), levels[owner] / 4)


def _levels(
    patches: Patches, bins: list[np.ndarray], sums: np.ndarray, steep: float
) -> tuple[np.ndarray, ...]:
    """Each bin's level, softness and tilt: the logarithm of the middle band's power over the finest's.

    The first two are of the finest band, unless the middle one has a sharper floor, or one nearly as sharp
    and most of the power.

    ``sums`` has the activity of the patches, and then their power in each band.
    """
    levels, sizes = np.ones(len(bins)), np.array([len(members) for members in bins])
    owner, starts = np.repeat(np.arange(len(bins)), sizes), np.cumsum(sizes) - sizes
    least = np.minimum(patches.fewest, sizes // 2)
    quarter = np.maximum(sizes // 4, least)
    edges = starts + np.array([0 * sizes, quarter, np.maximum(sizes * 3 // 5, quarter + least)])
    inside = np.concatenate(bins)
    sums, brightness = sums[..., inside], patches.brightness[inside]
    sums[:, 0] = ranking(sums[:, 0])
    # The second round allows for the change of level within a bin.
    for first in (True, False):
        scaled = sums if first else sums / _within_bins(brightness, starts + sizes // 2, owner, levels)
        means = np.zeros((2, len(bins), sums.shape[1] - 1))
        for half in (0, 1):
            order = np.argsort(owner + scaled[half, 0] / (scaled[half, 0].max() + 1.0).astype(float))
            totals = np.add.reduceat(scaled[1 - half, 1:, order], edges.T.ravel())
            means += (
                totals.reshape(len(bins), 3, -1)[:, :2].swapaxes(0, 1) / np.diff(edges, axis=0)[..., None]
            )
        softness = np.log(means[1] / means[0])
        band = int(sizes @ (softness[:, 0] - softness[:, 1]) > (0.05 - 0.2 * steep) * patches.number)
        levels = levels * means[0, :, band]
    # A bin that stands far above both its neighbours holds the edges between them.
    levels[1:-1] = np.minimum(levels[1:-1], 1.5 * np.maximum(levels[:-2], levels[2:]))
    return levels, abs(softness[:, band]), np.log(means[0, :, 1] / means[0, :, 0])


def _curve(patches: Patches, activity: np.ndarray, typical: np.ndarray, steep: float) -> Curve:
    bins, modes = brightness_bins(patches), patches.modes
    if len(bins) == 1:
        return EVEN
    middle = ~modes.finest & (modes.radius >= 5)
    bands = np.array([activity, modes.finest / typical, middle / typical])
    levels, softness, tilts = _levels(
        patches, bins, patches.summed(bands) + patches.tiny * bands.sum(axis=1)[:, None] / 2, steep
    )
    # No scene has a flat spectrum, so there a soft floor is only uneven noise. Edges that are all alike leave
    # a sharp floor, but they tilt the spectrum, or stand far above the usual level or both ends.
    tilts += math.log(bands[1].sum() / bands[2].sum())
    softness *= np.clip(tilts / 0.5, 0.3, 1)
    softness = np.maximum(softness, 0.25 * (1 - steep) * (tilts - np.percentile(tilts, 25)))
    softness += np.maximum(np.log(levels / np.median(levels)) - 3.5, 0)
    softness += np.maximum(np.log(levels / max(levels[0], levels[-1])) - 2, 0)
    # A soft floor is only an upper bound. Such a bin follows its sharper neighbours, or else the lowest.
    sharp = np.clip(1.5 - softness / (_SOFT + steep * (_SOFT_IF_STEEP - _SOFT)), 0, 1)
    shares, index = sharp * [len(members) / patches.number for members in bins], np.arange(len(bins))
    say, doubt = shares * 0.3 ** abs(index[:, None] - index), 0.2 * (1.01 - shares.sum()) ** 4
    around = (say @ levels + doubt * levels.min()) / (say.sum(axis=1) + doubt)
    curve = normalised(patches, bins, np.minimum(levels, around * (levels / around) ** sharp))
    if not (clear := ramp(curve.swing, *_SWING)):
        return EVEN
    return normalised(patches, bins, curve.variance[1:-1] ** clear)


def _floor(patches: Patches, activity: np.ndarray, curve: Curve) -> Floor:
    """The finest power of many patches, unless fewer patches or other frequencies have clearly less."""
    modes, independent = patches.modes, patches.number / patches.overlap
    shares = [(0.0, _QUIETEST), (_QUIETEST, 3 * _QUIETEST), (0.0, 0.4), (0.0, 0.1), (0.1, 0.2)]
    levels = curve(patches.brightness)
    spectra = patches.spectra(activity, levels, shares) + 1e-30
    quietest, quiet, many = spectra[:3, modes.finest].mean(axis=1)
    softness = max(math.log(quiet / quietest), 0.0)

    def allowance(values: float) -> float:
        """Two standard errors of a mean of that many squares."""
        return 1 + 2 * math.sqrt(2 / values)

    least = quietest * math.exp(-softness) * allowance(_QUIETEST * independent * modes.finest.sum())
    # Only texture sets the quietest apart. It gives the middle frequencies a soft floor, and more power.
    middle = in_middle(modes.radius)
    sign = min(spectra[2, middle].mean() / spectra[3, middle].mean(), spectra[2, middle].mean() / many)
    variance = many - ramp(math.log(sign), *_TEXTURED) * max(many - least, 0.0)
    # The quietest frequencies of each of two groups, measured in the other.
    groups = spectra[3:, modes.radius >= 4]
    count = max(groups.shape[1] // 8, 1)
    lowest = np.take_along_axis(groups, np.argsort(groups[::-1])[:, :count], axis=1).mean()
    share = lowest / spectra[3:, modes.finest].mean() * allowance(0.2 * independent * count)
    tilt = (spectra[3, middle].mean() + patches.tiny) / (spectra[3, modes.finest].mean() + patches.tiny)
    low, high = np.percentile(levels[::4], [10, 90])
    instrument = ramp(math.log(high / low), 0.15, 0.3)
    return Floor(curve, float(variance * np.clip(share, 0.75, 1.0)), float(tilt), instrument)


def find_floor(patches: Patches, strict: bool = False) -> Floor:
    """A ``strict`` curve follows only sharp floors, even where the spectrum is steep."""
    modes, typical = patches.modes, patches.typical()
    activity = (modes.radius >= 2) / np.sqrt(typical)
    (quiet,) = patches.spectra(activity, np.ones(patches.number), [(0.0, 0.15)]) + patches.tiny
    middle = quiet[(modes.radius >= 5.5) & (modes.radius < 8)].mean()
    fall = math.log(middle / quiet[modes.radius >= min(16, 0.8 * modes.radius.max())].mean())
    curve = _curve(patches, activity, typical, 0.0 if strict else ramp(fall, 2.4, 3.2))
    return _floor(patches, activity, curve)
