"""Arrays that may live on the host or on a GPU."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .device.tally import tally
from .device.transfers import download, upload
from .device.views import contiguous

# A NumPy or CuPy array. The two share no base class.
Array: TypeAlias = Any


def on_device(array: object) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def namespace(array: Array) -> Any:
    """The module, NumPy or CuPy, whose functions take ``array``."""
    return sys.modules["cupy"] if on_device(array) else np


def to_host(array: Array) -> np.ndarray:
    return download([array])[0] if on_device(array) else np.asarray(array)


def to_host_all(arrays: Sequence[Array]) -> list[np.ndarray]:
    """Arrays that are all in one place. A GPU is waited for once."""
    return download(arrays) if arrays and on_device(arrays[0]) else list(map(np.asarray, arrays))


def device_of(array: Array) -> contextlib.AbstractContextManager[object]:
    """The context in which to work on it. CuPy refuses an array that is not on the current GPU."""
    return array.device if on_device(array) else contextlib.nullcontext()


def beside(array: Array, other: Array) -> Array:
    """``array`` on the device of ``other``."""
    if not on_device(other):
        return to_host(array)
    with other.device:
        return moved(array)


def moved(array: Array) -> Array:
    """To the current GPU, unless it is there."""
    if not on_device(array):
        return upload(np.asarray(array))
    cupy = namespace(array)
    if array.device == cupy.cuda.Device():
        return array
    with array.device:
        array, theirs = contiguous(array), cupy.cuda.get_current_stream()
        written = theirs.record()
    ours = cupy.cuda.get_current_stream()
    ours.wait_event(written)
    copy, copied = cupy.asarray(array), ours.record()
    with array.device:
        theirs.wait_event(copied)  # before it changes or frees the original
    return copy


def wait_for(array: object) -> None:
    """Until what this thread has queued on its GPU is done, so that another thread may go on with it."""
    if on_device(array):
        with device_of(array):
            namespace(array).cuda.get_current_stream().synchronize()


def row_sums(array: Array, rows: int) -> Array:
    """In float64, of that many equal parts in C order. Like the next three, it does not wait for a GPU."""
    if on_device(array):
        return tally(array, None, rows)[0]
    if array.dtype == bool:
        return np.array([np.count_nonzero(row) for row in array.reshape(rows, -1)], np.float64)
    return array.reshape(rows, -1).sum(axis=1, dtype=np.float64)


def channel_sums(field: Array) -> Array:
    """Of a scalar field, shaped to broadcast over it."""
    return row_sums(field, field.shape[1]).reshape(1, -1, *[1] * (field.ndim - 2))


def row_ends(array: Array, rows: int) -> Array:
    """The least values of those parts, and the greatest. A NaN wins."""
    if on_device(array):
        return tally(array, None, rows)[1:]
    parts = array[None] if rows == 1 else array.reshape(rows, -1)
    axes = tuple(range(1, parts.ndim))
    return np.array([parts.min(axis=axes), parts.max(axis=axes)])


def product_sum(a: Array, b: Array) -> Array:
    """A quick inner product, as an array of one float64."""
    if on_device(a):
        return tally(a, b, 1)[0]
    return np.einsum("...i,...i->...", a, b).sum(dtype=float).reshape(1)


def ends(array: Array) -> tuple[float, float]:
    (low,), (high,) = to_host(row_ends(array, 1)).tolist()
    return float(low), float(high)


def total(array: Array) -> float:
    return float(to_host(row_sums(array, 1))[0] if on_device(array) else array.sum(dtype=np.float64))


def count(mask: Array) -> int:
    return int(total(mask) if on_device(mask) else np.count_nonzero(mask))


def inner(a: Array, b: Array) -> float:
    return float(to_host(product_sum(a, b))[0]) if on_device(a) else total(a * b)


def norm(array: Array) -> float:
    return float(inner(array, array) ** 0.5)
