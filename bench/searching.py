"""Finds how many iterations reach an accuracy."""

from __future__ import annotations

from collections.abc import Callable


def least_count(enough: Callable[[int], bool], most: int = 1 << 14) -> int | None:
    """The least iteration count that is enough, to within 2%."""
    high = 8
    while not enough(high):
        if (high := 2 * high) > most:
            return None
    low = high // 2
    while high - low > max(1, high // 50):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
