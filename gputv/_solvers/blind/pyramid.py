"""A picture at each scale, through the window that shows its blur best."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from ..._backends.base import Backend
from ..._backends.grid import Box
from .alternation import Alternation

RATIO = math.sqrt(2)  # between scales
_MOST_COARSE = 0.01  # of the range. More is likelier to be texture than noise.
_OUTLYING = 8.0  # times the range, as hot pixels are
_OVERVIEW = 192  # pixels across


def noise_level(picture: np.ndarray) -> float:
    """From its finest detail, which blur leaves to the noise. Constant parts have none."""
    detail = abs(np.diff(np.diff(picture, 2, 0), 2, 1))
    detail = detail[detail > 1e-6]
    return float(np.median(detail)) / (6 * 0.6745) if detail.size else 0.0


def _resized(values: np.ndarray, scale: float) -> np.ndarray:
    if scale == 1:
        return values.astype(np.float32)
    size = [max(round(n * scale), 1) for n in values.shape[::-1]]
    return np.array(
        Image.fromarray(values.astype(np.float32)).resize((size[0], size[1]), Image.Resampling.BILINEAR)
    )


def richest(overview: np.ndarray, usable: np.ndarray, shape: tuple[int, ...], sides: list[int]) -> Box:
    """The box of those sides with the most edges in every direction, in a picture of that shape."""
    spans = [max(round(side * m / n), 1) for side, m, n in zip(sides, overview.shape, shape, strict=True)]
    padded, sums = np.pad(overview, 1, "edge"), []
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
        steps = abs(np.roll(padded, (down, right), (0, 1)) - padded)[1:-1, 1:-1] / math.hypot(down, right)
        sums.append(ndimage.uniform_filter(steps**1.5 * usable, spans, mode="constant"))
    # Shake turns the camera too, so the blur in the middle is the nearest to that of all parts.
    places = np.meshgrid(*[np.linspace(-1, 1, m) for m in overview.shape], indexing="ij", sparse=True)
    merit = (np.min(sums, axis=0) + 1e-12) * (1 - 0.2 * sum(place**2 for place in places))
    box = []
    for i, m, n, side in zip(
        np.unravel_index(merit.argmax(), merit.shape), merit.shape, shape, sides, strict=True
    ):
        start = max(min(round((i + 0.5) * n / m - side / 2), n - side), 0)
        box.append(slice(start, start + side))
    return tuple(box)


class View(NamedTuple):
    """A window of the picture at one scale."""

    values: np.ndarray
    missing: np.ndarray
    clipped: np.ndarray
    sigma: float

    def alternation(self, reach: int, backend: Backend) -> Alternation:
        least = np.where(self.missing, -np.inf, np.where(self.clipped, self.values, np.inf))
        return Alternation(self.values, least.astype(np.float32), reach, backend)

    @property
    def known(self) -> np.ndarray:
        """With NaN where it is missing."""
        return np.where(self.missing, np.float32(np.nan), self.values)


class Pyramid:
    """Its values span about 1, whatever those of the picture."""

    def __init__(self, picture: np.ndarray, clipped: np.ndarray) -> None:
        self.shape, self._missing, self._clipped = picture.shape, np.isnan(picture), clipped
        some = picture.ravel()[:: picture.size >> 17 | 1]
        some = picture[~self._missing] if np.isnan(some).all() else some[~np.isnan(some)]
        low, high = np.percentile(some, [0.5, 99.5]) if some.size else (0, 0)
        self.span = float(high - low) or float(np.ptp(picture[~self._missing]) if some.size else 0)
        with np.errstate(over="ignore"):
            self._values = ((picture - low) / (self.span or 1)).astype(np.float32)
        self._missing |= abs(self._values) > _OUTLYING
        self._sigma = noise_level(
            self._values[tuple(slice(max(n // 2 - 512, 0), n // 2 + 512) for n in self.shape)]
        )
        if some.size and self._missing.any():
            nearest = ndimage.distance_transform_edt(
                self._missing, return_distances=False, return_indices=True
            )
            self._values = self._values[tuple(nearest)]
        scale = min(_OVERVIEW / max(self.shape), 1.0)
        self._overview = _resized(self._values, scale)
        self._usable = ndimage.minimum_filter(1 - _resized(self._missing | clipped, scale), 3)

    def view(self, level: int, side: int) -> View:
        """Reduced by `RATIO` that many times, with about that side at most."""
        scale = RATIO**-level
        shortest = min(*self.shape, round(side / scale))
        sides = [min(n, max(round((side / scale) ** 2 / shortest), shortest)) for n in self.shape]
        box = richest(self._overview, self._usable, self.shape, sides)
        values, missing, clipped = (
            _resized(a[box], scale) for a in (self._values, self._missing, self._clipped)
        )
        # A camera's noise is coarser than a pixel. It shows between every other, and outlasts a reduction.
        coarse = min(noise_level(values if level else values[::2, ::2]), _MOST_COARSE)
        return View(
            values, missing > 0.3, clipped > 0.1, max(self._sigma * scale * (0.67 if level else 1), coarse)
        )
