"""Pointwise work on a large host array, in bands whose temporaries stay in cache."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

from ..._backends.grid import Box
from ..._system.threads import get_threads

_T = TypeVar("_T")

_PIXELS, _FEWEST = 1 << 16, 8  # of a band, and the bands that pay for starting threads


def bands(shape: tuple[int, ...]) -> list[Box]:
    """Regions that cover a grid. A small one has none."""
    rows = max(_PIXELS // math.prod(shape[1:]), 1)
    rest = [slice(None)] * (len(shape) - 1)
    found = [(slice(start, start + rows), *rest) for start in range(0, shape[0], rows)]
    return found if len(found) >= _FEWEST else []


def for_each(function: Callable[[Box], _T], regions: list[Box]) -> list[_T]:
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(get_threads()) as pool:
        return list(pool.map(function, regions))
