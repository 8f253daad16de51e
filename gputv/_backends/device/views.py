"""Launches ``kernels/cuda/views.cu``."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .source import THREADS, compiled, launch

NAMES = ("gputv::combine",)

_AXES = 5
_VIEW = np.dtype([("start", "u8"), ("strides", "i8", _AXES), ("size", "i8")])
ARGUMENT = np.dtype(
    [
        ("to", _VIEW),
        ("from", _VIEW),
        ("shape", "i8", _AXES),
        ("count_adds", "i8", 2),
        ("factor_constant", "f8", 2),
    ]
)


def suits(*arrays: Any) -> bool:
    return all(array.dtype.char in "fd" and array.ndim <= _AXES for array in arrays)


def _view(array: Any) -> tuple[Any, ...]:
    if array.device != sys.modules["cupy"].cuda.Device():
        raise ValueError(f"the array is on device {array.device.id}, which is not the current one")
    return array.data.ptr, (*[0] * _AXES, *array.strides)[-_AXES:], array.itemsize


def combine(out: Any, source: Any, factor: float, adds: bool) -> None:
    """``source`` is a number, or an array that broadcasts. It may be ``out``, but must not overlap it."""
    if not out.size:
        return
    constant = isinstance(source, int | float)
    view = (0, 0, 0) if constant else _view(sys.modules["cupy"].broadcast_to(source, out.shape))
    shape, numbers = (*[1] * _AXES, *out.shape)[-_AXES:], (factor, factor * source if constant else 0.0)
    members = (_view(out), view, shape, (out.size, adds), numbers)
    launch(compiled("views", NAMES)[0], -(-out.size // THREADS), ARGUMENT, members)


def contiguous(array: Any, dtype: Any = None) -> Any:
    """As ``cupy.ascontiguousarray``."""
    cupy, dtype = sys.modules["cupy"], np.dtype(dtype or array.dtype)
    if array.flags.c_contiguous and array.dtype == dtype:
        return array
    if not suits(array) or dtype.char not in "fd":
        return cupy.ascontiguousarray(array, dtype)
    combine(result := cupy.empty(array.shape, dtype), array, 1.0, False)
    return result
