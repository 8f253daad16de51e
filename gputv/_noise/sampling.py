"""A repeatable sample of a large image."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from .._backends.arrays import Array, device_of, namespace, to_host

PIXELS = 1 << 18  # in a sample
SEED = 0x6770757476  # one that a simulated image is unlikely to share


def block_pixels(shape: tuple[int, ...]) -> int:
    """With four long axes, a block of the usual size would be nearly all rim."""
    return 4096 if sum(n > 4 for n in shape) < 4 else 20736


def box_sides(shape: tuple[int, ...], pixels: float) -> list[int]:
    """A box within ``shape`` that has about that many pixels, and is as near a cube as it can be."""
    sides = list(shape)
    for rank, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        sides[axis] = min(shape[axis], round(pixels ** (1 / (len(shape) - rank))))
        pixels /= sides[axis]
    return sides


@functools.lru_cache(maxsize=32)
def places(
    shape: tuple[int, ...], budget: int = PIXELS, apart: tuple[int, ...] = ()
) -> list[tuple[slice, ...]]:
    """Equal blocks, evenly spread, with about ``budget`` pixels in all. A small field is taken whole.

    A block has one index along each axis that is ``apart``, since the next may show another scene.
    """
    part = tuple(1 if axis in apart else n for axis, n in enumerate(shape))
    if math.prod(shape) <= 1.25 * budget:
        corners = itertools.product(*[range(0, n, side) for n, side in zip(shape, part, strict=True)])
        return [tuple(slice(a, a + side) for a, side in zip(corner, part, strict=True)) for corner in corners]
    sides, counts = box_sides(part, block_pixels(part)), [1] * len(shape)
    while math.prod(counts) * math.prod(sides) < budget:
        axis = max(range(len(shape)), key=lambda a: shape[a] / sides[a] / (counts[a] + 1))
        counts[axis] += 1
    # Each block sits at a random place in its own cell, which does not lock on to a periodic scene.
    cells = np.array(list(itertools.product(*map(range, counts))))
    pitch = np.divide(shape, counts)
    slack = np.random.default_rng(0).random(cells.shape) * np.maximum(pitch - sides, 0)
    starts = np.minimum(cells * pitch + slack, np.subtract(shape, sides)).astype(int).tolist()
    return [tuple(slice(a, a + side) for a, side in zip(start, sides, strict=True)) for start in starts]


def gathered(field: Array, regions: list[tuple[slice, ...]]) -> np.ndarray:
    """Those regions on the host, as ``(blocks, channels, *space)``. Further components count as channels."""
    blocks = [field[(..., *region)] for region in regions]
    with device_of(blocks[0]):
        stacked = to_host(blocks[0][None] if len(blocks) == 1 else namespace(blocks[0]).stack(blocks))
    return stacked.reshape(len(blocks), -1, *stacked.shape[3:])


def sampled(field: Array, budget: int = PIXELS, apart: tuple[int, ...] = ()) -> np.ndarray:
    return gathered(field, places(tuple(field.shape[2:]), budget, apart))


def without_outliers(sample: np.ndarray, inliers: tuple[float, float] | None) -> np.ndarray:
    """With NaN for the values beyond ``inliers``."""
    if inliers is None:
        return sample
    return np.where((sample < inliers[0]) | (sample > inliers[1]), np.nan, sample)
