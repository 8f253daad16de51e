"""Values that a file stores as ``(value - offset) / slope``, most often in integers."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._diagnostics.errors import FileError

_MOST_LEVELS = 1 << 20  # from zero, for float32 to tell each from the next with room to spare


class Packing(NamedTuple):
    stored: np.dtype[Any]
    slope: float
    offset: float
    blank: float | None = None  # the stored value that means NaN

    @property
    def dtype(self) -> np.dtype[Any]:
        """Of the values."""
        far = self.stored.kind in "iu" and abs(self.offset / self.slope) > _MOST_LEVELS
        return np.promote_types(self.stored, np.float64 if far else np.float32)

    def unpacked(self, block: np.ndarray) -> np.ndarray:
        values = (block * np.float64(self.slope) + self.offset).astype(self.dtype)
        if self.blank is not None:
            values[block == self.blank] = np.nan
        return values

    def _levels(self) -> tuple[float, float]:
        """The least and the greatest stored value that is not the blank."""
        limits = np.iinfo(self.stored)
        low, high = limits.min + (self.blank == limits.min), limits.max - (self.blank == limits.max)
        return float(low), float(high) if float(high) <= high else math.nextafter(high, 0)

    def packed(self, values: np.ndarray) -> np.ndarray:
        exact = (values - np.float64(self.offset)) / self.slope
        if self.stored.kind not in "iu":
            return (exact if self.blank is None else np.nan_to_num(exact, nan=self.blank)).astype(self.stored)
        block = np.clip(np.rint(np.nan_to_num(exact)), *self._levels()).astype(self.stored)
        if self.blank is not None:
            blank = int(self.blank)
            hit = block == blank
            block[hit] = np.where(exact[hit] < blank, blank - 1, blank + 1)
            block[np.isnan(exact)] = blank
        return block

    def holding(self, blocks: Iterable[np.ndarray]) -> Packing:
        """This one, unless it would saturate these values, as deblurring may make it."""
        if self.stored.kind not in "iu":
            return self
        ends = np.array([(np.fmin.reduce(b, axis=None), np.fmax.reduce(b, axis=None)) for b in blocks], float)
        low, high = float(np.fmin.reduce(ends[:, 0])), float(np.fmax.reduce(ends[:, 1]))
        first, last = self._levels()
        least, most = sorted((value - self.offset) / self.slope for value in (low, high))
        if not (least < first - 0.5 or most > last + 0.5):
            return self
        # Headers hold these in float32, and the spare level at each end absorbs that rounding.
        slope = float(np.float32(max((high - low) / (last - first - 2), abs(self.slope))))
        return self._replace(slope=slope, offset=float(np.float32(low - (first + 1) * slope)))


def packing_of(stored: np.dtype[Any], slope: Any, offset: Any, blank: float | None = None) -> Packing | None:
    """None if the stored values are the values."""
    slope, offset = float(slope), float(offset)
    if not (slope and math.isfinite(slope + offset)):
        raise FileError(f"its scaling, by {slope:g} from {offset:g}, gives no values")
    return None if (slope, offset) == (1, 0) else Packing(stored.newbyteorder("="), slope, offset, blank)
