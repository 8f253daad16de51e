"""The coarser levels of a multiscale image."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._backends.arrays import Array
from .pieces import ScratchFiles, bands

_COARSEST = 256  # pixels on a side


def factors(shape: tuple[int, ...], steps: np.ndarray, spatial: list[bool]) -> Iterator[np.ndarray]:
    """For each level, how many of the finest pixels make one. A coarse axis waits for the others."""
    found = np.ones(len(shape), int)
    while True:
        yield found
        sides = np.where(spatial, np.ceil(shape / found), 1)
        if sides.max() <= _COARSEST:
            return
        sizes = np.where(sides > 1, steps * found, np.inf)
        found = found * np.where(sizes < math.sqrt(2) * sizes.min(), 2, 1)


def block_sides(before: tuple[int, ...], after: tuple[int, ...], ratios: np.ndarray) -> np.ndarray:
    """How many pixels make one along each axis. It is whole if the ``ratios`` of the scales say so."""
    sides = []
    for n, m, ratio in zip(before, after, ratios, strict=True):
        whole = max(round(ratio), 1)
        sides.append(whole if m in (n // whole, -(-n // whole)) else n / m)
    return np.array(sides, float)


def _edges(before: int, after: int, side: float) -> np.ndarray:
    """Where each block starts, and where the last ends."""
    return np.minimum((np.arange(after + 1) * side + 1e-9).astype(int), before)


def _sums(block: np.ndarray, starts: list[np.ndarray]) -> np.ndarray:
    for axis, places in enumerate(starts):
        if len(places) != block.shape[axis]:
            block = np.add.reduceat(block, places, axis, np.promote_types(block.dtype, float))
    return block


def reduced(
    pixels: Array, shape: tuple[int, ...], sides: np.ndarray, nodata: Any, scratch: ScratchFiles
) -> Array:
    """The means of blocks, without their unknown pixels."""
    dtype, edges = pixels.dtype, list(map(_edges, pixels.shape, shape, sides))
    result = np.empty(shape, dtype) if isinstance(pixels, np.ndarray) else scratch.array(shape, dtype)
    for box in bands(shape, shrink=math.prod(pixels.shape) / math.prod(shape)):
        own = [edge[part.start : part.stop + 1] for edge, part in zip(edges, box, strict=True)]
        block = np.asarray(pixels[tuple(slice(edge[0], max(edge[-1], edge[-2] + 1)) for edge in own)])
        known = ~np.isnan(block) if nodata is None else ~np.isnan(block) & (block != nodata)
        starts = [edge[:-1] - edge[0] for edge in own]
        counts = _sums(known, starts)
        means = _sums(np.where(known, block, 0), starts) / np.maximum(counts, 1)
        means = np.where(counts > 0, means, np.nan if nodata is None else nodata)
        result[box] = (means if dtype.kind in "fc" else np.rint(means)).astype(dtype)
    return result
