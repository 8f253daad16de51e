"""A repeatable sample of a large image."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._backends.arrays import Array, to_host


def blocks(data: Array, budget: int) -> list[np.ndarray]:
    """Equal blocks, evenly spread, with about ``budget`` pixels in all. A small field is one block."""
    shape = tuple(data.shape[2:])
    if math.prod(shape) <= 1.25 * budget:
        return [to_host(data[(..., *[slice(0, n) for n in shape])])]
    sides, volume = list(shape), 4096.0 if len(shape) == 2 else 16384.0
    for rank, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        sides[axis] = min(shape[axis], round(volume ** (1 / (len(shape) - rank))))
        volume /= sides[axis]
    counts = [1] * len(shape)
    while math.prod(counts) * math.prod(sides) < budget:
        axis = max(range(len(shape)), key=lambda a: shape[a] / sides[a] / (counts[a] + 1))
        counts[axis] += 1
    # Each block sits at a random place in its own cell, which does not lock on to a periodic scene.
    rng, result = np.random.default_rng(0), []
    for cell in itertools.product(*map(range, counts)):
        starts = [
            int(min(i * n / count + rng.random() * max(n / count - side, 0), n - side))
            for i, n, count, side in zip(cell, shape, counts, sides, strict=True)
        ]
        result.append(
            to_host(data[(..., *[slice(a, a + side) for a, side in zip(starts, sides, strict=True)])])
        )
    return result
