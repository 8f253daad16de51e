"""The cosine spectra of small patches, and their means over the quietest.

Patches are ranked by one half of the frequencies, and measured at the other. The halves are the two
colours of a chequerboard, between which stationary noise has no correlation. So choosing quiet patches
avoids the scene without favouring those where the noise happens to be small.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .pixels import Pixels

# Added to powers before they are divided, in units of the span squared. A JPEG's chroma is exactly flat in
# places, so there it is about what rounding to 8 bits adds.
TINY, _TINY_IN_CHROMA = 1e-9, 1e-6
# Sides by the number of long axes. Fine patches fit between details, and coarse ones resolve the spectrum.
FINE, COARSE = {1: 16, 2: 8, 3: 4}, {1: 64, 2: 16, 3: 8}
_MOST_SILENT, _MOST_FILLED = 0.25, 0.4  # shares of a patch
_SERIAL_PRODUCT = 1 << 18  # multiplications
_FEWEST = 8  # patches that would not overlap


@functools.cache
def _cosines(side: int) -> np.ndarray:
    """The DCT, changed a little so that a linear ramp shows only at the lowest frequency."""
    rows = np.cos(np.pi / side * np.outer(np.arange(side), np.arange(side) + 0.5))
    ramp = rows @ (np.arange(side) - (side - 1) / 2)
    rows[2:] -= np.outer(ramp[2:] / ramp[1], rows[1])
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


class Frequencies(NamedTuple):
    """Of a patch's modes, flattened."""

    shape: tuple[int, ...]
    radius: np.ndarray  # the index in a 16 x 16 patch that is as far towards the finest mode
    halves: np.ndarray  # two rows of 0 and 1
    finest_two: tuple[np.ndarray, np.ndarray]  # whether a mode is among the finest sixth, or the next


@functools.cache
def frequencies(shape: tuple[int, ...]) -> Frequencies:
    indices = np.indices(shape).reshape(len(shape), -1)
    axes = sum(side > 1 for side in shape)
    radius = 16 * np.sqrt(2 / axes * ((indices / np.array(shape)[:, None]) ** 2).sum(axis=0))
    odd = indices.sum(axis=0) % 2
    finest, fine = radius >= np.quantile(radius, [[0.84], [0.62]], method="lower")
    return Frequencies(shape, radius, np.array([odd, 1 - odd], np.float32), (finest, fine & ~finest))


def _patch_shape(block: tuple[int, ...], sides: dict[int, int]) -> tuple[int, ...] | None:
    """As many axes as leave coarse patches room to move, or failing that as are long enough for any."""
    for needed, fewest in (({count: 2 * side for count, side in COARSE.items()}, 2), (COARSE, 1), (sides, 1)):
        for count in range(min(len(block), max(sides)), fewest - 1, -1):
            longest = sorted(range(len(block)), key=block.__getitem__)[-count:]
            if min(block[axis] for axis in longest) >= needed[count]:
                return tuple(sides[count] if axis in longest else 1 for axis in range(len(block)))
    return None


class Cut(NamedTuple):
    """Patches in which noise can show, with a row for each."""

    values: np.ndarray
    brightness: np.ndarray
    filled: np.ndarray | None  # the share of its pixels that were missing
    overlap: float  # how many patches hold each pixel

    def only(self, chosen: np.ndarray) -> Cut:
        filled = None if self.filled is None else self.filled[chosen]
        return Cut(self.values[chosen], self.brightness[chosen], filled, self.overlap)


def cut(pixels: Pixels, shape: tuple[int, ...], wanted: int) -> Cut:
    """About ``wanted`` patches of that shape, evenly spread."""
    block, side, size = pixels.values.shape[1:], max(shape), math.prod(shape)
    if any(n < k for n, k in zip(block, shape, strict=True)):
        return Cut(np.empty((0, size), np.float32), np.empty(0, np.float32), None, 1.0)
    long = [k > 1 or n > 16 for n, k in zip(block, shape, strict=True)]
    # An odd stride does not lock on to the blocks of a JPEG or to a colour filter.
    stride = int(max((pixels.values.size / wanted) ** (1 / sum(long)) - 0.5, side / 8)) | 1
    every = (slice(None), *[slice(None, None, stride if along else 1) for along in long])

    def rows(sample: np.ndarray) -> np.ndarray:
        windows = sliding_window_view(sample, (1, *shape))[every]
        if shape[-1] > 1 and sample.strides[-1] == sample.itemsize:
            windows = windows.view(f"V{shape[-1] * sample.itemsize}")  # NumPy copies short rows faster so
        return np.ascontiguousarray(windows).view(sample.dtype).reshape(-1, size)

    def means(patches: np.ndarray) -> np.ndarray:
        return product(patches.astype(np.float32, copy=False), np.full((size, 1), 1 / size, np.float32))[:, 0]

    values = rows(pixels.values)
    level = means(values)
    brightness = level if pixels.brightness is pixels.values else means(rows(pixels.brightness))
    usable, filled = ~np.isnan(level + brightness), None
    if pixels.silent is not None:
        usable &= means(rows(pixels.silent)) < _MOST_SILENT
    if pixels.filled is not None:
        filled = means(rows(pixels.filled))
        usable &= filled < _MOST_FILLED
        if np.count_nonzero(usable & (filled == 0)) > np.count_nonzero(usable) / 3:
            usable &= filled == 0
    found = Cut(values, brightness, filled, max(side / stride, 1.0) ** sum(k > 1 for k in shape))
    return found if usable.all() else found.only(usable)


class Patches(NamedTuple):
    modes: Frequencies
    powers: np.ndarray  # a row for each patch
    brightness: np.ndarray
    overlap: float
    tiny: float
    values: np.ndarray  # as they were cut

    @classmethod
    def of(cls, pixels: Pixels, sides: dict[int, int], wanted: int, fewest: int = _FEWEST) -> Patches | None:
        """About ``wanted`` patches, or None if too few can tell about the noise."""
        if (shape := _patch_shape(pixels.values.shape[1:], sides)) is None:
            return None
        values, brightness, filled, overlap = cut(pixels, shape, wanted)
        if len(values) < max(fewest * overlap / 2, 1):
            return None
        modes, powers = frequencies(shape), transformed(values, shape)
        powers *= powers
        powers[:, 0] = 0
        if filled is not None:  # a filled pixel lacks the fine part of its noise
            powers *= (1 - filled[:, None]) ** -np.minimum(modes.radius / 8, 1)
        tiny = TINY if pixels.brightness is pixels.values else _TINY_IN_CHROMA
        return cls(modes, powers, brightness, overlap, tiny, values)

    @property
    def number(self) -> int:
        return len(self.powers)

    @property
    def pixels(self) -> float:
        """How many different ones they hold."""
        return self.powers.size / self.overlap

    @property
    def fewest(self) -> int:
        """That a mean should be taken over."""
        return math.ceil(6 * math.sqrt(self.overlap))

    def typical(self) -> np.ndarray:
        """The median power at each frequency."""
        some = np.sort(self.powers[:: max(self.number // 100, 1)].T)
        return some[:, some.shape[1] // 2] + np.float32(self.tiny)

    def activity(self, variance: np.ndarray) -> np.ndarray:
        """What the patches are ranked by, in each half of the frequencies: ``(2, patches)``."""
        weights = (self.modes.halves * (self.modes.radius >= 2) / self.typical()).astype(np.float32)
        sums = product(self.powers, weights.T.copy()).T / variance
        # An edge through the middle of a patch shows in one half only. Noise is never that lopsided.
        return np.maximum(sums, sums[::-1] / 4)

    def members(self, order: np.ndarray, shares: tuple[float, float]) -> np.ndarray:
        """The patches between those shares of an order, but never only a few."""
        least = min(self.fewest, len(order))
        first = min(int(shares[0] * len(order)), len(order) - least)
        return order[first : max(int(shares[1] * len(order)), first + least)]

    def spectra(
        self, activity: np.ndarray, variance: np.ndarray, shares: Sequence[tuple[float, float]]
    ) -> np.ndarray:
        """The mean of ``powers / variance`` over each share of the patches, counted from the quietest."""
        chosen = np.zeros((2, len(shares), self.number), np.float32)
        for rows, order in zip(chosen, np.argsort(activity), strict=True):
            for row, share in zip(rows, shares, strict=True):
                members = self.members(order, share)
                row[members] = 1 / (variance[members] * len(members))
        flat = chosen.reshape(-1, self.number)
        step = max(_SERIAL_PRODUCT // (len(flat) * len(self.modes.radius)), 1)
        pieces = [flat[:, at : at + step] @ self.powers[at : at + step] for at in range(0, self.number, step)]
        means = np.sum(pieces, axis=0).reshape(2, len(shares), -1)
        return (means * self.modes.halves[::-1, None]).sum(axis=0, dtype=np.float64)


def product(tall: np.ndarray, small: np.ndarray) -> np.ndarray:
    """``tall @ small`` in pieces that BLAS runs on one thread. Others would spin beside the next solve."""
    rows = max(_SERIAL_PRODUCT // small.size, 1)
    whole, result = len(tall) // rows * rows, np.empty((len(tall), small.shape[1]), np.float32)
    np.matmul(
        tall[:whole].reshape(-1, rows, len(small)),
        small,
        out=result[:whole].reshape(-1, rows, small.shape[1]),
    )
    result[whole:] = tall[whole:] @ small
    return result


@functools.cache
def _all_cosines(side: int, axes: int) -> np.ndarray:
    return np.ascontiguousarray(functools.reduce(np.kron, [_cosines(side)] * axes).T)


def transformed(patches: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Small patches take one product, and large ones one for each axis."""
    side, axes = max(shape), sum(n > 1 for n in shape)
    at_once = axes if side**axes <= 64 else 1
    result = product(patches.reshape(-1, side**at_once), _all_cosines(side, at_once))
    for done in range(at_once, axes):
        result = _cosines(side) @ result.reshape(-1, side, side**done)
    return result.reshape(patches.shape)
