"""Where tiles overlap, and what each hands to those after it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._backends.grid import Box
from ..tiling import Tiling

Index: TypeAlias = tuple[int, ...]  # of a tile, along each axis


def within(box: Box, outer: Box) -> Box:
    """The same region, counted from the start of another."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True))


def common(first: Box, second: Box) -> Box:
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)
    )


def sides(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


class Seams(NamedTuple):
    """A tile's image counts on its core. Its dual fades into its neighbour's over ``blend`` pixels each way.

    Once a tile is solved, the joined fields are complete up to ``blend`` before the end of its core. The
    certificate needs ``reach`` around a pixel, so the region that a tile judges trails its core by both.
    """

    tiling: Tiling
    halo: tuple[int, ...]
    blend: tuple[int, ...]  # at most the halo
    reach: int

    @property
    def counts(self) -> Index:
        return tuple(-(-n // side) for n, side in zip(*self.tiling, strict=True))

    @property
    def overlap(self) -> float:
        """The pixels of all tiles with their halos, over those of the image."""
        each = zip(self.counts, self.halo, self.tiling.shape, strict=True)
        return math.prod(1 + 2 * halo * (count - 1) / n for count, halo, n in each)

    @property
    def largest(self) -> int:
        """The most pixels that a tile reads."""
        first_few = itertools.product(*[range(min(count, 3)) for count in self.counts])
        return max(math.prod(sides(self.read(index))) for index in first_few)

    def indices(self) -> Iterator[Index]:
        """Each comes after all that hand it something."""
        return itertools.product(*map(range, self.counts))

    def neighbours(self, index: Index, step: int) -> list[Index]:
        """Those after it, or with a step of -1 before it, across faces, edges and corners."""
        around = itertools.product(
            *[(i, i + step) if 0 <= i + step < n else (i,) for i, n in zip(index, self.counts, strict=True)]
        )
        return [other for other in around if other != index]

    def _moved(self, index: Index, starts: list[int], stops: list[int]) -> Box:
        """Its core, with each side that is a seam moved by so much."""
        box = []
        for i, n, side, start, stop in zip(index, *self.tiling, starts, stops, strict=True):
            end = (i + 1) * side
            box.append(slice(max(i * side + start, 0) if i else 0, min(end + stop, n) if end < n else n))
        return tuple(box)

    def core(self, index: Index) -> Box:
        return self._moved(index, [0] * len(index), [0] * len(index))

    def solved(self, index: Index) -> Box:
        """It starts at even indices, which keeps the colours of the sweeps."""
        box = self._moved(index, [-h for h in self.halo], list(self.halo))
        return tuple(slice(part.start // 2 * 2, part.stop) for part in box)

    def shared(self, index: Index) -> Box:
        """Where its dual counts."""
        return self._moved(index, [-b for b in self.blend], list(self.blend))

    def joined(self, index: Index) -> Box:
        return self._moved(index, [-b - 2 * self.reach for b in self.blend], [-b for b in self.blend])

    def judged(self, index: Index) -> Box:
        """These cover the image once."""
        back = [-b - self.reach for b in self.blend]
        return self._moved(index, back, back)

    def read(self, index: Index) -> Box:
        pairs = zip(self.solved(index), self.joined(index), strict=True)
        return tuple(slice(min(a.start, b.start), a.stop) for a, b in pairs)

    def fades(self, index: Index) -> Iterator[tuple[int, slice, np.ndarray]]:
        """For each seam of a tile: its axis, the indices that it blends, and this tile's share of each."""
        for axis, (i, n, side, blend) in enumerate(zip(index, *self.tiling, self.blend, strict=True)):
            for seam, rises in ((i * side, True), ((i + 1) * side, False)):
                if blend and 0 < seam < n:
                    span = slice(seam - blend, min(seam + blend, n))
                    t = (np.arange(span.stop - span.start) + 0.5) / (2 * blend)
                    share = t * t * (3 - 2 * t)  # TGV's dual is differenced twice, so its fade is smooth
                    yield axis, span, share if rises else 1 - share
