"""Works out, from what stages read and write, how a list of them can share one pass."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .kernel import Margin, Operation


class Access(NamedTuple):
    kinds: set[str]
    incoming: bool  # read before it is written
    written: bool


def accesses(operations: Sequence[Operation]) -> dict[str, Access]:
    found: dict[str, Access] = {}
    for operation in operations:
        for field, slot in sorted(operation.bound(), key=lambda pair: pair[1].reach is None):
            seen = found.get(field, Access(set(), slot.reach is not None, False))
            found[field] = Access(seen.kinds | {slot.kind}, seen.incoming, seen.written or slot.written)
    return found


def margins(operations: Sequence[Operation]) -> tuple[list[Margin], Margin]:
    """How far beyond a tile each stage must run for the tile to be exact, and the input halo."""
    needed: dict[str, Margin] = {}
    result = []
    for operation in reversed(operations):
        margin = _widest([needed.get(f, (0, 0)) for f, slot in operation.bound() if slot.written])
        for field, slot in operation.bound():
            if slot.reach is not None:
                wider = (margin[0] + slot.reach[0], margin[1] + slot.reach[1])
                needed[field] = _widest([needed.get(field, (0, 0)), wider])
        result.append(margin)
    return result[::-1], _widest(list(needed.values()))


def lags(operations: Sequence[Operation]) -> list[int]:
    """How many rows each stage trails the front of a wavefront.

    A stage waits for the rows that it reads, and for earlier stages to finish with those it writes.
    """
    ready: dict[str, int] = {}
    free: dict[str, int] = {}
    result = []
    for operation in operations:
        lag = 0
        for field, slot in operation.bound():
            lag = max(lag, ready.get(field, 0) + (slot.reach[1] if slot.reach else 0))
            if slot.written:
                lag = max(lag, free.get(field, 0))
        for field, slot in operation.bound():
            if slot.reach is not None:
                free[field] = max(free.get(field, 0), lag + slot.reach[0])
            if slot.written:
                ready[field] = lag
        result.append(lag)
    return result


def _widest(candidates: list[Margin]) -> Margin:
    return max((m[0] for m in candidates), default=0), max((m[1] for m in candidates), default=0)
