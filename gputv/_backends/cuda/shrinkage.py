"""Launches ``kernels/cuda/shrinkage.cu``."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, moved
from ..device.source import compiled, launch
from ..shrinkage import MOST_AXES, Shrinkage, on_all_axes, packed

# By the values that each holds in shared memory. The less, the more blocks are at work together.
NAMES = {room: f"gputv::shrinkage::shrink<{room}>" for room in (1536, 3072, 6144)}
ARGUMENT = np.dtype(
    [
        ("arrays", "u8", 5),
        *[(name, "i8", MOST_AXES) for name in ("shape", "counts")],
        ("pixels", "i8"),
        *[(name, "i4", MOST_AXES) for name in ("sides", "shift")],
        ("channels_size", "i4", 2),
    ]
)

_THREADS = 64


def accumulate(
    noisy: Array, pilot: Array, how: Shrinkage, shifts: Sequence[Sequence[int]], sums: Array
) -> None:
    channels, size, numbers = len(noisy), math.prod(how.sides), moved(packed(how))
    shape, sides = on_all_axes(noisy.shape[1:], 1), on_all_axes(how.sides, 1)
    name = next(name for room, name in NAMES.items() if room >= 3 * (channels + 1) * size)
    arrays = [array.data.ptr for array in (noisy, pilot, numbers, sums[0], sums[1])]
    for shift in (on_all_axes(each, 0) for each in shifts):
        counts = [-(-(n + s) // side) for n, s, side in zip(shape, shift, sides, strict=True)]
        members = (arrays, shape, counts, math.prod(shape), sides, shift, (channels, size))
        launch(compiled("shrinkage", (name,))[0], math.prod(counts), ARGUMENT, members, threads=_THREADS)
