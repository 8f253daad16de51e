"""Bins of brightness, and the curve through a variance for each."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .model import EVEN, Curve

_MOST = 8
_CHANCE = 0.15  # the logarithm of a ratio of variances that even noise may show between bins


class Bins(NamedTuple):
    edges: np.ndarray
    middles: np.ndarray
    shares: np.ndarray  # of the image
    ends: tuple[float, float]

    @classmethod
    def of(cls, brightness: np.ndarray, wanted: int) -> Bins:
        """Halfway between equal counts and equal widths, so that a few bright objects get bins too."""
        ordered, count, wanted = np.sort(brightness), len(brightness), min(max(wanted, 1), _MOST)
        low, high = ordered[count // 500], ordered[-1 - count // 500]
        position = (np.arange(count) / count + (ordered - low) / (high - low + 1e-9)) / 2
        cuts = np.searchsorted(position, np.arange(1, wanted) / wanted).clip(0, count - 1)
        cuts = np.unique([0, *np.searchsorted(ordered, ordered[cuts]), count])  # equal values stay together
        middles = ordered[(cuts[1:] + cuts[:-1]) // 2].astype(float)
        return cls(ordered[cuts[1:-1]], middles, np.diff(cuts) / count, (ordered[0], ordered[-1]))

    def holding(self, brightness: np.ndarray) -> np.ndarray:
        return (brightness >= self.edges[:, None]).sum(axis=0, dtype=np.int32)

    def through(self, levels: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Those that are not ``known`` follow their neighbours."""
        return np.interp(self.middles, self.middles[known], levels[known])

    def line_under(self, levels: np.ndarray) -> np.ndarray:
        """The straight line that is highest on average and exceeds no level, but never below the least."""
        mean = self.shares @ self.middles
        x, darkest = self.middles - mean, self.ends[0] - mean
        slopes = ((levels[:, None] - levels) / (x[:, None] - x + 1e-12)).reshape(-1, 1)
        if len(x) <= 3:  # too few to contradict one another, but noise grows no faster than the light
            slopes = np.minimum(slopes, (levels / (x - darkest + 1e-12)).min())
        heights = (levels - slopes * x).min(axis=1)
        return np.maximum(heights.max() + slopes[heights.argmax()] * x, levels.min())

    def curve(self, levels: np.ndarray) -> Curve:
        if not levels.min() > 0 or math.log(levels.max() / levels.min()) < _CHANCE:
            return EVEN
        # The line goes on to the extremes of brightness, where a dark background would else be misjudged.
        x, outer, inner = self.middles, [0, -1], [1, -2]
        slopes = (levels[inner] - levels[outer]) / (x[inner] - x[outer])
        reach = np.clip(
            levels[outer] + slopes * (self.ends - x[outer]), levels[outer] / 4, levels[outer] * 1.5
        )
        knots = np.concatenate([self.ends[:1], x, self.ends[1:]])
        return Curve(knots, np.concatenate([reach[:1], levels, reach[1:]]) / (self.shares @ levels))
