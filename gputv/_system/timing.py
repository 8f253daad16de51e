"""Timing on a noisy machine: rivals take turns, and each keeps its best time."""

from __future__ import annotations

import functools
import math
import sys
import time
from collections.abc import Callable


def finish() -> None:
    """Waits for a GPU, whose work goes on after a call has returned."""
    if (cupy := sys.modules.get("cupy")) and cupy.is_available():
        cupy.cuda.Device().synchronize()


def race(*rivals: Callable[[], object], rounds: int = 3, seconds: float = 0.3) -> list[float]:
    """The least time of each. In every round, a quick one repeats for that many seconds."""
    best = [math.inf] * len(rivals)
    for _ in range(rounds):
        for index, rival in enumerate(rivals):
            deadline = time.perf_counter() + seconds
            while (began := time.perf_counter()) < deadline:
                rival()
                finish()
                best[index] = min(best[index], time.perf_counter() - began)
    return best


def per_iteration(
    runs: list[Callable[[int], object]], few: int, many: int, rounds: int = 3, seconds: float = 0.3
) -> list[float]:
    """The time that each further iteration adds, which leaves out set-up and the last check."""
    times = race(
        *[functools.partial(run, count) for run in runs for count in (few, many)],
        rounds=rounds,
        seconds=seconds,
    )
    return [(long - short) / (many - few) for short, long in zip(times[::2], times[1::2], strict=True)]
