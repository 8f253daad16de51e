"""Launches ``kernels/cuda/tally.cu``."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .source import compiled, launch
from .views import contiguous

NAMES = tuple(f"gputv::tally<{name}>" for name in ("float", "double", "bool"))
ARGUMENT = np.dtype(
    [("sources", "u8", 3), ("factors", "u8"), ("out", "u8"), ("length", "i8"), ("blocks", "i8")]
)

_MOST_BLOCKS, _BLOCK = 1024, 1 << 14  # the last is the fewest values that get a block
_TYPES = "fd?"


def _launch(sources: list[Any], factors: Any, rows: int, blocks: int) -> Any:
    first = sources[0]
    out = sys.modules["cupy"].empty((3, rows, blocks), np.float64)
    addresses = [source.data.ptr for source in sources], 0 if factors is None else factors.data.ptr
    kernel = compiled("tally", NAMES)[_TYPES.index(first.dtype.char)]
    launch(kernel, rows * blocks, ARGUMENT, (*addresses, out.data.ptr, first.size // rows, blocks))
    return out


def tally(array: Any, factors: Any, rows: int) -> Any:
    """``(3, rows)`` in float64, on the device: the sums, the least values and the greatest.

    The rows are equal parts of the array in C order. ``factors``, if given, multiply the terms of the sums.
    """
    cupy = sys.modules["cupy"]
    with array.device:
        if factors is not None and (factors.shape, factors.dtype) != (array.shape, array.dtype):
            array, factors = array * factors, None
        dtype = array.dtype if array.dtype.char in _TYPES else np.promote_types(array.dtype, np.float32)
        array = contiguous(array, dtype)
        factors = None if factors is None else contiguous(factors, dtype)
        if not array.size:
            return cupy.zeros((3, rows))
        blocks = max(min(array.size // _BLOCK, _MOST_BLOCKS) // rows, 1)
        found = _launch([array] * 3, factors, rows, blocks)
        return (found if blocks == 1 else _launch(list(found), None, rows, 1))[..., 0]
