"""Makes warnings point at the caller's own line."""

from __future__ import annotations

import inspect


def caller_level() -> int:
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gputv."):
        frame, level = frame.f_back, level + 1
    return level
