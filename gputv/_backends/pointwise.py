"""Copies and scaled sums of arrays and views. On a GPU one kernel serves them all, so little is compiled."""

from __future__ import annotations

from typing import Any

import numpy as np

from .arrays import Array, namespace, on_device
from .device import views


def _is_combined(out: Array, source: Array | float) -> bool:
    return on_device(out) and views.suits(out, *[source] * on_device(source))


def assign(out: Array, source: Array | float, factor: float = 1.0) -> Array:
    """``out[...] = factor * source``. They may be one array, but must not otherwise overlap."""
    if _is_combined(out, source):
        views.combine(out, source, factor, adds=False)
    elif factor == 1:
        out[...] = source
    else:
        namespace(out).multiply(source, factor, out=out)
    return out


def accumulate(out: Array, source: Array | float, factor: float = 1.0) -> Array:
    """``out += factor * source``, likewise."""
    if _is_combined(out, source):
        views.combine(out, source, factor, adds=True)
    elif factor == -1:
        out -= source
    else:
        out += source if factor == 1 else factor * source
    return out


def copied(array: Array, dtype: np.dtype[Any]) -> Array:
    """In C order."""
    return assign(namespace(array).empty(array.shape, dtype), array)
