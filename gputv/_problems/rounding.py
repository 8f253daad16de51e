"""Bounds as a dtype can hold them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np


def _at_least(bound: float, dtype: np.dtype[Any]) -> float:
    if math.isinf(bound):
        return bound
    if dtype.kind != "f":
        return float(math.ceil(bound))
    with np.errstate(over="ignore"):
        nearest = dtype.type(bound)
    return float(nearest if float(nearest) >= bound else np.nextafter(nearest, dtype.type(np.inf)))


def within(bounds: tuple[float, float], dtype: np.dtype[Any]) -> tuple[float, float]:
    """The widest range of values of that dtype within ``bounds``. If there are none, low exceeds high."""
    return _at_least(bounds[0], dtype), -_at_least(-bounds[1], dtype)


def around(bounds: tuple[float, float], dtype: np.dtype[Any]) -> tuple[float, float]:
    """The narrowest range of values of that dtype that holds ``bounds``."""
    return -_at_least(-bounds[0], dtype), _at_least(bounds[1], dtype)
