"""Arrays that may live on the host or on a GPU."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .device.transfers import download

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


def total(array: Array) -> float:
    return float(array.sum(dtype=np.float64))


def inner(a: Array, b: Array) -> float:
    return total(a * b)


def norm(array: Array) -> float:
    return float(inner(array, array) ** 0.5)
