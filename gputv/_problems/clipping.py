"""Finds clipped highlights. A blur does not explain them, so deblurring them as they are rings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from .._backends.arrays import Array, count, ends, namespace, on_device

_WHITES = {1.0, *(2.0**bits - 1 for bits in (8, 10, 12, 14, 15, 16))}
_FEWEST = 10
_MOST = 0.1  # of all values. More are a white ground, such as paper, that the rest cannot stand in for.


class ClippingWarning(UserWarning):
    """An image with clipped highlights was deblurred as it is."""


class Clipping(NamedTuple):
    white: float
    values: int  # how many

    def marks(self, block: Array) -> Array:
        return block == self.white


def _peak(block: Array) -> float:
    peak = ends(block)[1] if on_device(block) else float(block.max())
    return _peak(namespace(block).where(block == block, block, -math.inf)) if math.isnan(peak) else peak


def clipping(blocks: Iterable[Array], spatial: tuple[int, ...]) -> Clipping | None:
    """Values that pile up in patches at a sensor's white, which is the greatest value of all the blocks."""
    white, size, marked, below, pairs = -math.inf, 0, 0, 0, 0
    for block in blocks:
        size, peak = size + block.size, _peak(block)
        if peak > white:
            white, marked, below, pairs = peak, 0, 0, 0
        if white not in _WHITES or (white == 1 and block.dtype.kind != "f"):
            continue
        clipped = block == white
        marked += (here := count(clipped))
        below += count(block > white * (1 - 1.5 / 255)) - here
        for axis in spatial:
            along = clipped.swapaxes(0, axis)
            pairs += count(along[1:] & along[:-1])
    found = _FEWEST <= marked <= _MOST * size and marked > 2 * below and 2 * pairs >= marked
    return Clipping(white, marked) if found else None
