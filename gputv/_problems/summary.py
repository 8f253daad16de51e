"""The few numbers about an image that steps and certificates need."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._backends.arrays import Array, row_ends, to_host_all
from .values import Number, most

_SAMPLE_SIZE, _SAMPLE_OF_FEW = 1024, 256  # pixels: the most, and the fewest of an image that has them
_FEW = 0.02  # the share of pixels that may be outliers, beside any that sit at the extremes
_FENCE = 8.0  # an outlier is this many times as far from the median as all but those few


class Range(NamedTuple):
    """The exact extremes of the known values. With none known, ``low`` exceeds ``high``."""

    low: float
    high: float
    incomplete: bool
    summary: Summary | None = None  # if it was taken beside those of other images

    @classmethod
    def over(cls, parts: Sequence[Range]) -> Range:
        return cls(min(r.low for r in parts), max(r.high for r in parts), any(r.incomplete for r in parts))


class Summary(NamedTuple):
    low: float  # the least known value, exactly
    high: float
    incomplete: bool  # whether any pixel is missing
    mean: float  # this and the rest come from a sample, and leave outliers out
    spread: float  # mean distance from the mean
    roughness: float  # mean distance between neighbours
    inliers: tuple[float, float] | None = (
        None  # where there are outliers, a range that holds the other values
    )
    specks: float = math.inf  # how much is missing, as a share, once that is known to form no wide hole

    @property
    def ordinary(self) -> tuple[float, float]:
        """The range without outliers."""
        return self.inliers or (self.low, self.high)

    def without_outliers(self) -> Summary:
        return self._replace(low=self.ordinary[0], high=self.ordinary[1], inliers=None)

    @property
    def span(self) -> float:
        return self.ordinary[1] - self.ordinary[0]


def _fences(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of a sample: its centre, and how far most values reach from that.

    The reach is 0 unless ``low`` or ``high`` is far beyond it.
    """
    inner = (values > low[:, None]) & (values < high[:, None])  # saturation can cover more than a few
    sizes, rows = np.count_nonzero(inner, axis=1), np.arange(len(values))
    values = np.where(inner, values, np.inf)
    values.sort()
    centre = values[rows, np.minimum(sizes // 2, values.shape[1] - 1)]
    distances = abs(values - centre[:, None])
    distances.sort()
    reach = distances[rows, np.maximum(sizes - 1 - np.ceil(_FEW * sizes).astype(int), 0)]
    enough = 2 * sizes >= max(values.shape[1], 16)
    return centre, np.where(enough & (np.maximum(centre - low, high - centre) > _FENCE * reach), reach, 0)


def _inliers(values: np.ndarray, low: float, high: float) -> tuple[float, float] | None:
    """The range of a sample's ordinary values, with a margin, if ``low`` or ``high`` is far beyond it."""
    if not values.size:
        return None
    centre, reach = (float(each[0]) for each in _fences(values[None], np.array([low]), np.array([high])))
    if not reach:
        return None
    inner = values[(values > low) & (values < high) & (abs(values - centre) <= _FENCE * reach)]
    return max(float(inner.min()) - reach, low), min(float(inner.max()) + reach, high)


@functools.lru_cache(maxsize=64)
def _lattice(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """The indices of a sample and of its neighbours. Every back end and tiling sees the same values."""
    strides, wanted = [1] * len(shape), min(max(math.prod(shape) / 4, _SAMPLE_OF_FEW), _SAMPLE_SIZE)
    for rank, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        # Odd strides do not lock on to patterns whose period is a power of two.
        strides[axis] = int(shape[axis] / max(wanted, 1) ** (1 / (len(shape) - rank))) | 1
        wanted /= math.ceil(shape[axis] / strides[axis])
    rows = (slice(None), slice(None), *[slice(s // 2, None, s) for s in strides[:-1]])
    ends = ((0, max(shape[-1] - 1, 1)), (min(shape[-1] - 1, 1), None))
    return [(*rows, slice(start, stop, strides[-1])) for start, stop in ends]


def _summary(
    found: Range, size: int, figures: Sequence[Number], inliers: tuple[float, float] | None = None
) -> Summary:
    """For the mean, spread and roughness of a sample of that size."""
    mean, spread, roughness = figures
    # A sample can miss all the detail of a sparse image, or of a tiny one.
    span = inliers[1] - inliers[0] if inliers else found.high - found.low
    spread = most(spread, span / min(4 * max(size, 1), 1000))
    return Summary(*found[:3], mean, spread, most(roughness, span / 1000), inliers)


def _with_care(here: np.ndarray, beside: np.ndarray, found: Range) -> Summary:
    """For a sample that may have missing pixels, outliers or values whose sums overflow."""
    size = here.size
    here, jumps = np.concatenate([here, beside], dtype=float), np.abs(here.astype(float) - beside)
    if found.incomplete:
        here, jumps = here[~np.isnan(here)], jumps[~np.isnan(jumps)]
    if inliers := _inliers(here, found.low, found.high):
        here, jumps = (
            here[(here >= inliers[0]) & (here <= inliers[1])],
            jumps[jumps <= inliers[1] - inliers[0]],
        )
    mean = float(here.sum()) / here.size if here.size else (found.low + found.high) / 2
    spread = float(np.abs(here - mean).sum()) / max(here.size, 1)
    return _summary(found, size, (mean, spread, float(jumps.sum()) / max(jumps.size, 1)), inliers)


def samples(data: Array) -> list[Array]:
    """Some pixels, and their neighbours."""
    return [data[index] for index in _lattice(data.shape[2:])]


def _plain_figures(pair: list[np.ndarray], ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of a sample: its mean, spread and roughness, and whether they need no more care."""
    here, beside = (sample.reshape(ends.shape[1], -1) for sample in pair)
    low, high = ends.astype(here.dtype)[..., None]
    size = here.shape[1]
    means = here.sum(axis=1, keepdims=True) / size
    figures = np.array(
        [means[:, 0], *[abs(here - other).sum(axis=1) / size for other in (means, beside)]], float
    )
    # With more than a few values on each side of the middle quarter, none can be beyond the fence.
    reach = (high - low) / _FENCE
    sides = ((here > low) & (here < means - reach), (here < high) & (here > means + reach))
    plain = np.minimum(*[side.sum(axis=1, dtype=np.int32) for side in sides]) > 2 * _FEW * size + 2
    if (doubtful := np.flatnonzero(~plain)).size:
        both = np.hstack([here[doubtful], beside[doubtful]])
        plain[doubtful] = _fences(both, low[doubtful, 0], high[doubtful, 0])[1] == 0
    return figures, plain & np.isfinite(figures.sum(axis=0))


def _summaries(pair: list[np.ndarray], ranges: Sequence[Range]) -> list[Summary]:
    here, beside = (sample.reshape(len(ranges), -1) for sample in pair)
    with np.errstate(all="ignore"):
        figures, plain = _plain_figures(pair, np.array([found[:2] for found in ranges]).T)
        return [
            _summary(found, here.shape[1], three) if plain[i] else _with_care(here[i], beside[i], found)
            for i, (found, three) in enumerate(zip(ranges, figures.T.tolist(), strict=True))
        ]


def summarise(data: Array, low: float, high: float, incomplete: bool) -> Summary:
    return _summaries(to_host_all(samples(data)), [Range(low, high, incomplete)])[0]


def summarised_ranges(data: Array) -> list[Range]:
    """Of complete scalar fields that are stacked along the first axis. A GPU is waited for once."""
    ends, *pair = to_host_all([row_ends(data, len(data)), *samples(data)])
    ranges = [Range(low, high, False) for low, high in ends.T.tolist()]
    if not np.isfinite(ends).all():
        return ranges
    return [r._replace(summary=summary) for r, summary in zip(ranges, _summaries(pair, ranges), strict=True)]


def stacked_summary(data: Array, low: Number, high: Number) -> tuple[Summary, np.ndarray]:
    """The same as one, with arrays for its numbers, and the items that it suits: those with no outliers."""
    with np.errstate(all="ignore"):
        figures, plain = _plain_figures(pair := to_host_all(samples(data)), np.array([low, high]))
        return _summary(Range(low, high, False), pair[0][0].size, list(figures)), plain
