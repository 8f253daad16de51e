"""Exact TV denoising of a signal, in linear time, by Johnson's dynamic programme (2013).

Take the least energy of the samples up to ``i`` as a function of the last of them. Its derivative is
increasing and piecewise linear, and the next sample's is that one clipped to ``±weight``, plus ``u - f``.
The two points where the clipping sets in bound ``u[i]``, which is otherwise ``u[i + 1]``.
"""

from __future__ import annotations

from collections import deque

import numpy as np


def denoised_line(signal: np.ndarray, weight: float) -> np.ndarray:
    """The minimiser of ``|u - signal|² / 2 + weight |diff(u)|₁``, in float64."""
    # Where each piece of the derivative ends, and how the next one's slope and level differ from its own.
    knots: deque[tuple[float, float, float]] = deque()
    u, highest, count = [], [], len(signal)
    for i, f in enumerate(signal.tolist()):
        before, after = weight if i else 0.0, weight if i + 1 < count else 0.0
        slope, level = 1.0, -f - before
        while knots and slope * knots[0][0] + level < -after:
            _, steeper, higher = knots.popleft()
            slope, level = slope + steeper, level + higher
        first = ((-after - level) / slope, slope, level + after)
        slope, level = 1.0, before - f
        while knots and slope * knots[-1][0] + level > after:
            _, steeper, higher = knots.pop()
            slope, level = slope - steeper, level - higher
        last = (max((after - level) / slope, first[0]), -slope, after - level)
        knots.appendleft(first)
        knots.append(last)
        u.append(first[0])
        highest.append(last[0])
    for i in reversed(range(count - 1)):
        u[i] = min(max(u[i + 1], u[i]), highest[i])
    return np.array(u)
