"""The white floor: the white noise that shows between the details of any scene, at each brightness.

Each view of the image gives an upper bound, as `bounds` explains. Pairs of pixels fit between the modules of
a code, small patches between strokes, and the finest frequencies see through what is smooth. True noise gives
the same bound in two views. One that stands alone is partly scene, and is discounted.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import bounds
from .brightness import Bins
from .constants import Constants
from .model import EVEN, Curve
from .patches import Cut, Patches, cut, product, transformed
from .pixels import Pixels

# By the number of long axes: the sides of two sizes of small patch, and of the tiles for a Fourier transform.
_SIDES, _TILES = {1: (3, 6), 2: (2, 4), 3: (2, 3)}, {1: 256, 2: 32, 3: 16}
_PAIRS, _SMALL, _TILED = 8000, (6000, 3000), 16_000  # pairs, small patches, and pixels in tiles
_TIE = 1e-11  # a power that only equal values give
_PER_BIN = 600  # pixels


class Floor(NamedTuple):
    bins: Bins
    levels: np.ndarray  # the variance in each
    curve: Curve
    bound: float  # on the mean variance, with no discount
    pairs: float  # the same from pairs of pixels alone, along the axis where that is least

    @property
    def variance(self) -> float:
        return float(self.bins.shares @ self.levels)

    @property
    def trend(self) -> float:
        """The logarithm of the ratio of the variances in the darker and the brighter part of the image."""
        places = np.cumsum(self.bins.shares) - self.bins.shares / 2
        dark, bright = np.interp((0.15, 0.85), places, self.levels) + 1e-30
        return abs(math.log(bright / dark))


class _View(NamedTuple):
    powers: np.ndarray  # of each patch, the mean of ``freedom`` squared coefficients
    brightness: np.ndarray
    freedom: int
    overlap: float

    def untied(self) -> _View:
        """Rounding makes a few values equal by chance, and that is no peak."""
        kept = self.powers > _TIE
        return (
            self if kept.all() else self._replace(powers=self.powers[kept], brightness=self.brightness[kept])
        )


def _whole(found: Cut) -> Cut:
    """A filled pixel has no noise of its own."""
    return found if found.filled is None else found.only(found.filled == 0)


def _mean_over(powers: np.ndarray, band: np.ndarray) -> np.ndarray:
    return product(powers, (band / band.sum()).astype(np.float32)[:, None])[:, 0]


def _views(pixels: Pixels, fine: Patches, share: float) -> Iterator[_View]:
    """Pairs along each axis, two sizes of small patch, and the two finest bands of the fine patches."""
    long = np.array(fine.modes.shape) > 1
    for axis in np.flatnonzero(long):
        shape = tuple(1 + (other == axis) for other in range(len(long)))
        pairs = _whole(cut(pixels, shape, int(share * _PAIRS)))
        yield _View((pairs.values[:, 0] - pairs.values[:, 1]) ** 2 / 2, pairs.brightness, 1, 1.0).untied()
    for degree, (side, wanted) in enumerate(zip(_SIDES[long.sum()], _SMALL, strict=True)):
        shape = tuple(side if along else 1 for along in long)
        small = _whole(cut(pixels, shape, int(share * wanted)))
        band = np.indices(shape).sum(axis=0).ravel() > degree  # the larger may lie on a slope
        powers = _mean_over(transformed(small.values, shape) ** 2, band)
        yield _View(powers, small.brightness, int(band.sum()), small.overlap).untied()
    for band in fine.modes.finest_two:
        yield _View(_mean_over(fine.powers, band), fine.brightness, int(band.sum()), fine.overlap)


@functools.cache
def _window(side: int, axes: int) -> np.ndarray:
    hann = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2
    return functools.reduce(np.multiply.outer, [hann / np.linalg.norm(hann)] * axes).astype(np.float32)


def _between_peaks(pixels: Pixels, fine: Patches, curve: Curve, share: float) -> float:
    """The bound from the valleys of a Fourier spectrum, where a lattice or a weave leaves only noise."""
    import scipy.fft

    axes = sum(n > 1 for n in fine.modes.shape)
    side = _TILES[axes]
    shape = tuple(side if n > 1 else 1 for n in fine.modes.shape)
    tiles = _whole(cut(pixels, shape, math.ceil(share * _TILED / side**axes)))
    if not len(tiles.values):
        return math.inf
    own = pixels.brightness is pixels.values
    levels = curve(tiles.values[:, ::7]).mean(axis=1) if own else curve(tiles.brightness)
    centred = (tiles.values - tiles.values.mean(axis=1, keepdims=True)) / np.sqrt(levels)[:, None]
    modes = scipy.fft.rfftn(
        centred.reshape(-1, *[side] * axes) * _window(side, axes), axes=range(1, axes + 1)
    )
    inner = modes[..., 1:-1]  # these have two parts each
    sums = bounds.weighed(inner.real**2 + inner.imag**2, 2, 2 * tiles.overlap, np.zeros((), np.int32), 1)
    found = bounds.narrowest(sums, 0.0)
    return float(found.variance[0] * np.exp(found.error[0]))


def _doubts(found: bounds.Bounds, best: tuple[np.ndarray, ...], axes: int) -> np.ndarray:
    """For each bin: how far the next view is above the best, and how few patches that rests on."""
    # Pairs along all axes count as one view, since the same crests fool them all. So do the larger patches
    # and the finest band, which a texture's quietest places bring to much the same level.
    kinds = np.array([*[0] * axes, 1, 2, 2, 3])
    others = np.where(kinds[:, None] == kinds[best[0]], np.inf, found.variance).min(axis=0)
    with np.errstate(invalid="ignore"):
        apart = np.maximum(np.log(others / found.variance[best]), 0)
    doubts = apart + found.error[best] - 1.5 * found.chance[best]
    return np.where(np.isfinite(doubts), np.maximum(doubts, 0), 10.0)


def _is_scattered(fine: Patches, bins: Bins, levels: np.ndarray, constants: Constants) -> bool:
    """Whether the variance is that of bright points on a dark ground, which form no picture together.

    Photons would, and so these are likelier stars or dots.
    """
    variance = bins.shares @ levels
    by_chance = variance / len(fine.modes.radius)
    return bool(variance > 2 * levels.min() and fine.brightness.var() < constants.least_picture * by_chance)


def find_floor(pixels: Pixels, fine: Patches, constants: Constants, share: float = 1.0) -> Floor | None:
    """None if there are too few pixels for any bound. ``share`` scales the number of patches."""
    views, axes = list(_views(pixels, fine, share)), sum(n > 1 for n in fine.modes.shape)
    spread = max(views[axes].brightness, fine.brightness, key=len)
    bins = Bins.of(spread[:: len(spread) // 2048 | 1], int(fine.pixels / _PER_BIN))
    count = len(bins.middles)
    sums = [bounds.weighed(v.powers, v.freedom, v.overlap, bins.holding(v.brightness), count) for v in views]
    # Within a few steps of the rounding, noise is not Gaussian.
    found = bounds.narrowest(np.stack(sums, axis=1), 8 * pixels.step**2)
    best = (found.variance * np.exp(found.error)).argmin(axis=0), np.arange(count)
    if not (seen := np.isfinite(found.variance[best])).any():
        return None

    own = bins.through(found.variance[best], seen)
    levels = np.minimum(own, constants.floor_slack * bins.line_under(own * np.exp(found.error[best] / 2)))
    doubts = np.where(levels < own, 10.0, _doubts(found, best, axes))
    sure, bound = doubts <= doubts.min() + constants.looser, float(bins.shares @ levels)
    doubt = float(np.average(doubts[sure], weights=bins.shares[sure]))
    kept = np.maximum(1 - constants.discount * doubts, 0)
    levels = np.minimum(levels, bins.through(levels * kept, sure))
    if _is_scattered(fine, bins, levels, constants):
        levels, bound = np.full(count, levels.min()), float(own.min())
    curve = bins.curve(levels)

    bound = min(bound, _between_peaks(pixels, fine, curve, share))
    levels *= min(bound / (bins.shares @ levels + 1e-30), 1.0)
    levels *= np.clip(2 - 2 * doubt * math.sqrt(bound) / constants.most_doubt, 0, 1)
    pairs = bins.shares @ bins.line_under(np.minimum(found.variance[:axes].min(axis=0), 1.0))
    return Floor(bins, levels, curve if levels.any() else EVEN, bound, float(pairs))
