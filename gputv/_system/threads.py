"""How many CPU threads a solve may use."""

from __future__ import annotations

import contextlib
import operator
import os
from collections.abc import Iterator
from contextvars import ContextVar

from .._diagnostics.errors import ParameterError
from .cores import usable_cores

_setting: int | None = None
_local: ContextVar[int | None] = ContextVar("threads", default=None)


def set_threads(count: int | None) -> None:
    """Set the number of CPU threads for later solves. ``None`` restores the default."""
    global _setting
    if count is not None and operator.index(count) < 1:
        raise ParameterError(f"the thread count must be at least 1 or None, not {count}", parameter="count")
    _setting = None if count is None else operator.index(count)


def get_threads() -> int:
    """The count given to `set_threads`, else ``GPUTV_THREADS``, else the cores this process has."""
    if count := _local.get() or _setting:
        return count
    if text := os.environ.get("GPUTV_THREADS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise ParameterError(f"GPUTV_THREADS must be a whole number of at least 1, not {text!r}")
        return int(text)
    return usable_cores()


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Keep this thread's solves on this thread, because a scheduler fills the other cores."""
    token = _local.set(1)
    try:
        yield
    finally:
        _local.reset(token)
