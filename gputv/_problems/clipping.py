"""Finds clipped highlights. A blur does not explain them, so deblurring them as they are rings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from .._backends.arrays import Array, count, ends, namespace, on_device
from .._diagnostics.messages import Keyword, Notes

_WHITES = {1.0, *(2.0**bits - 1 for bits in (8, 10, 12, 14, 15, 16))}
_FEWEST = 10
_WIDE = 11  # pixels
TRUST = 0.002  # the confidence in a wide highlight. As a hole it would be filled with grey.
_MOST = 0.1  # of all values. More are a white ground, such as paper, that the rest cannot stand in for.


class ClippingWarning(UserWarning):
    """An image with clipped highlights was deblurred as it is."""


class Clipping(NamedTuple):
    white: float
    values: int  # how many
    is_wide: bool  # whether they form areas, and not only small lights

    def marks(self, block: Array) -> Array:
        return block == self.white

    def trust(self, channel: int | None, block: Array) -> Array:
        """A confidence. With a ``channel`` axis, a pixel that is clipped in any counts so in all."""
        xp, marked = namespace(block), self.marks(block)
        marked = (
            marked if channel is None else xp.broadcast_to(marked.any(channel, keepdims=True), block.shape)
        )
        return xp.where(marked, xp.float32(TRUST if self.is_wide else 0), xp.float32(1))

    def note(self, notes: Notes) -> None:
        fate = "hardly trusted" if self.is_wide else "taken as unknown"
        cause = f"{self.values} values are clipped at {self.white:g}, so they are {fate}; "
        notes.note(cause, Keyword("keep_clipped", True), " trusts them")


def _wide(clipped: Array, spatial: tuple[int, ...]) -> int:
    """About how many boxes of side `_WIDE` are wholly clipped."""
    for axis in (axis for axis in spatial if clipped.shape[axis] > 2 * _WIDE):
        along = clipped.swapaxes(0, axis)
        clipped = (
            along[: 1 - _WIDE] & along[_WIDE // 2 : 1 - _WIDE + _WIDE // 2] & along[_WIDE - 1 :]
        ).swapaxes(0, axis)
    return count(clipped)


def _peak(block: Array) -> float:
    peak = ends(block)[1] if on_device(block) else float(block.max())
    return _peak(namespace(block).where(block == block, block, -math.inf)) if math.isnan(peak) else peak


def clipping(blocks: Iterable[Array], spatial: tuple[int, ...], most: float = _MOST) -> Clipping | None:
    """Values that pile up in patches at a sensor's white, which is the greatest value of all the blocks."""
    white, size, marked, below, pairs, wide = -math.inf, 0, 0, 0, 0, 0
    for block in blocks:
        size, peak = size + block.size, _peak(block)
        if peak > white:
            white, marked, below, pairs, wide = peak, 0, 0, 0, 0
        if white not in _WHITES or (white == 1 and block.dtype.kind != "f"):
            continue
        clipped = block == white
        marked += (here := count(clipped))
        below += count(block > white * (1 - 1.5 / 255)) - here
        wide += _wide(clipped, spatial)
        for axis in spatial:
            along = clipped.swapaxes(0, axis)
            pairs += count(along[1:] & along[:-1])
    found = _FEWEST <= marked <= most * size and marked > 2 * below and 2 * pairs >= marked
    return Clipping(white, marked, wide >= _FEWEST) if found else None
