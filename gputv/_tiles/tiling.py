"""How an image is cut into tiles, and how many iterations a tile runs between visits to the disk."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._backends.grid import Box
from .._diagnostics.errors import ResourceError
from .._diagnostics.messages import Keyword
from .._problems.sizes import format_size

VISIT = 10.0  # what loading and storing a tile costs, in iterations
_TASK = 2e6  # what scheduling it costs, in pixel iterations
LARGEST = 1 << 27  # pixels; larger tiles gain nothing
# Bytes of a budget that are left for the libraries and for freed blocks that the allocator keeps.
RESERVE = 25_000_000


class Tiling(NamedTuple):
    shape: tuple[int, ...]
    core: tuple[int, ...]

    def boxes(self, within: Box | None = None) -> Iterator[Box]:
        """The cores, or those that meet a region."""
        spans = [(0, n) for n in self.shape] if within is None else [(s.start, s.stop) for s in within]
        return itertools.product(
            *[
                [slice(start, min(start + side, n)) for start in range(a // side * side, b, side)]
                for (a, b), side, n in zip(spans, self.core, self.shape, strict=True)
            ]
        )


class TileLayout(NamedTuple):
    tiling: Tiling
    halo: int  # the most that one round may need on each side
    iterations: int  # in one round
    workers: int


def _outer(shape: tuple[int, ...], core: tuple[int, ...], halo: int) -> int:
    # One more pixel lets a tile start at an even index, which keeps the colours of the sweeps.
    return math.prod(min(n, side + 2 * halo + 1) for n, side in zip(shape, core, strict=True))


def equal_cores(
    shape: tuple[int, ...], margins: Sequence[int], pixels: float, grain: Sequence[int] | None = None
) -> tuple[int, ...] | None:
    """The largest that fit with a margin along each axis. Short axes stay whole.

    They are multiples of ``grain`` where one fits.
    """
    core = list(shape)
    for rank, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        side, n, unit = (
            int(pixels ** (1 / (len(shape) - rank)) + 1e-9),
            shape[axis],
            grain[axis] if grain else 1,
        )
        if side < n:
            if (most := side - margins[axis]) < 4:
                return None
            unit = unit if unit <= most else 1
            core[axis] = unit * math.ceil(n / math.ceil(n / (most // unit * unit)) / unit)
        pixels /= min(n, core[axis] + margins[axis])
    return tuple(core)


def plan_tiles(
    shape: tuple[int, ...],
    budget: int,
    pixel_bytes: int,
    reach: int,
    check_reach: int,
    workers: int,
    shared: bool,
) -> TileLayout:
    """The quickest plan within ``budget``, which ``workers`` either share or each have.

    An iteration reaches ``reach`` pixels, and a check may need ``check_reach``.
    """
    needed = pixel_bytes * math.prod(min(n, 2 * max(reach + 2, check_reach) + 6) for n in shape)
    # The reserve never squeezes tiles down to where halos are most of the work.
    usable = max(budget - RESERVE, min(budget, max(RESERVE, 8 * needed)))
    best: tuple[float, TileLayout] | None = None
    for count in range(workers, 0, -1) if shared else [workers]:
        pixels = min(usable / pixel_bytes / (count if shared else 1), LARGEST)
        for iterations in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32):
            halo = max(iterations * reach + 2, check_reach)
            share = math.prod(shape) / count * (1 + 2 * halo / max(shape))
            most = pixels if shared else min(pixels, max(share, (4 * halo + 5) ** len(shape)))
            core = equal_cores(shape, [2 * halo + 1] * len(shape), most)
            if core is None:
                continue
            tiles = math.prod(math.ceil(n / side) for n, side in zip(shape, core, strict=True))
            cost = (
                _outer(shape, core, halo)
                * (1 + VISIT / iterations)
                * tiles
                / (count if shared else min(count, tiles))
            )
            cost += tiles * _TASK / iterations
            if best is None or cost < best[0]:
                best = (cost, TileLayout(Tiling(shape, core), halo, iterations, min(count, tiles)))
    if best is None:
        given = Keyword("memory", format_size(budget), f"memory={format_size(budget)}")
        cause = f" is too small for one tile of this problem, which needs {format_size(needed)}"
        raise ResourceError((given, cause), parameter="memory")
    return best[1]
