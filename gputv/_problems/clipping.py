"""Finds clipped highlights. A blur does not explain them, so deblurring them as they are rings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from .._backends.arrays import Array, namespace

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
    peak = float(block.max())
    return float(namespace(block).where(block == block, block, -math.inf).max()) if math.isnan(peak) else peak


def clipping(blocks: Iterable[Array], spatial: tuple[int, ...]) -> Clipping | None:
    """Values that pile up in patches at a sensor's white, which is the greatest value of all the blocks."""
    white, size, count, below, pairs = -math.inf, 0, 0, 0, 0
    for block in blocks:
        size, peak = size + block.size, _peak(block)
        if peak > white:
            white, count, below, pairs = peak, 0, 0, 0
        if white not in _WHITES or (white == 1 and block.dtype.kind != "f"):
            continue
        clipped = block == white
        count += int(clipped.sum())
        below += int((block > white * (1 - 1.5 / 255)).sum()) - int(clipped.sum())
        for axis in spatial:
            along = clipped.swapaxes(0, axis)
            pairs += int((along[1:] & along[:-1]).sum())
    found = _FEWEST <= count <= _MOST * size and count > 2 * below and 2 * pairs >= count
    return Clipping(white, count) if found else None
