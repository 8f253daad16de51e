"""A few tiles of an image side by side, which stand for it in trial solves."""

from __future__ import annotations

import math

import numpy as np

from .._noise.sampling import PIXELS, block_pixels, box_sides

_RIM = 2  # pixels of a tile that its neighbours in the mosaic disturb


class Mosaic:
    """Chooses tiles from a sample, and cuts them from any array that is laid out like it.

    The tiles span the range from smooth to busy. They are laid in order of brightness, so that the seams
    between them are faint. ``share`` scales their number.
    """

    def __init__(self, sample: np.ndarray, whole: tuple[int, ...], share: float = 1.0) -> None:
        block = sample.shape[2:]
        volume = sum(n > 4 for n in block) >= 3
        budget = int(share * min(max(math.prod(whole) // 8, PIXELS // (2 if volume else 4)), PIXELS))
        wanted = (
            block
            if math.prod(whole) <= 1.25 * budget
            else box_sides(block, block_pixels(block) if volume else 1024)
        )
        self._counts = [max(n // side, 1) for n, side in zip(block, wanted, strict=True)]
        self._sides = [n // count for n, count in zip(block, self._counts, strict=True)]
        self._chosen = np.arange(len(sample) * math.prod(self._counts))
        if len(self._chosen) > 1:
            self._choose(self._tiles(sample), budget // math.prod(self._sides))
        rims = [_RIM * (2 * _RIM < side < n) for side, n in zip(self._sides, whole, strict=True)]
        inside = np.zeros(self._sides, bool)
        inside[tuple(slice(rim, side - rim) for rim, side in zip(rims, self._sides, strict=True))] = True
        self.inside = np.tile(inside, len(self._chosen))

    def _tiles(self, sample: np.ndarray) -> np.ndarray:
        """``(tiles, channels, *sides)``"""
        pairs, axes = list(zip(self._counts, self._sides, strict=True)), len(self._sides)
        split = sample[(slice(None), slice(None), *[slice(count * side) for count, side in pairs])]
        split = split.reshape(*sample.shape[:2], *[n for pair in pairs for n in pair])
        split = split.transpose(0, *range(2, 2 + 2 * axes, 2), 1, *range(3, 3 + 2 * axes, 2))
        return split[np.unravel_index(self._chosen, split.shape[: 1 + axes])]

    def _choose(self, tiles: np.ndarray, count: int) -> None:
        values = tiles.reshape(len(tiles), -1)[:, ::13].astype(float)
        known = ~np.isnan(values)
        sizes = known.sum(axis=1)
        means = np.where(known, values, 0).sum(axis=1) / np.maximum(sizes, 1)
        activity = np.where(known, abs(values - means[:, None]), 0).sum(axis=1)
        # Tiles that are constant or missing come out the same at any weight.
        telling = np.argsort(activity)[min(np.count_nonzero(activity == 0), len(tiles) - 1) :]
        count = min(max(count, 1), len(telling))
        chosen = telling[((np.arange(count) + 0.5) * (len(telling) / count)).astype(int)]
        self._chosen = chosen[np.argsort(means[chosen])]

    def cut(self, sample: np.ndarray) -> np.ndarray:
        """``(channels, *space)``, with the tiles along the last axis."""
        tiles = np.moveaxis(self._tiles(sample), 0, -2)
        return np.ascontiguousarray(tiles.reshape(*tiles.shape[:-2], -1))
