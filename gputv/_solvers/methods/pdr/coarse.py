"""Coarser copies of a problem, whose solutions start the finer ones.

Sweeps carry information a few pixels in an iteration. A strong weight or a wide hole needs it from far away,
and on a grid of half the resolution it goes twice as far for a quarter of the work. Fields are only read a
region at a time, so tiles take the same steps.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...._backends.arrays import Array, namespace, row_sums, to_host_all
from ...._backends.base import Workspace
from ...._backends.grid import Box, Grid, region
from ...._problems.energy import Energy
from ...._problems.maps import Map
from ...._problems.summary import summarise
from ...._problems.values import any_item
from ...steps.rules import family, is_strong

_FEWEST = 64  # pixels of a grid that is worth halving


def halved_axes(grid: Grid) -> list[int]:
    """Only the finest, so that coarse pixels tend to cubes."""
    long = {
        axis: h
        for axis, (n, h) in enumerate(zip(grid.shape, grid.spacing, strict=True))
        if n > 1 and h < math.inf
    }
    return [axis for axis, h in long.items() if h < 1.5 * min(long.values())]


def coarser(grid: Grid) -> Grid:
    halved = halved_axes(grid)
    shape = tuple((n + 1) // 2 if axis in halved else n for axis, n in enumerate(grid.shape))
    spacing = [2 * h if axis in halved else h for axis, h in enumerate(grid.spacing)]
    finest = min(spacing[axis] for axis in halved)
    return grid._replace(
        shape=shape, spacing=tuple(h if n > 1 else finest for h, n in zip(spacing, grid.shape, strict=True))
    )


def _means(grid: Grid, field: Array) -> Array:
    """Over the pixels of each coarse one, for a region that starts at even indices."""
    for axis in halved_axes(grid):
        pairs = field[grid.along(axis, slice(1, None, 2))]
        field = field[grid.along(axis, slice(None, None, 2))].copy()
        both = field[grid.along(axis, slice(pairs.shape[2 + axis]))]
        both += pairs
        both *= 0.5
    return field


class HoleCounts(NamedTuple):
    """Counts for each channel, over whole blocks of 4 pixels along the halved axes.

    A missing pixel whose weight is zero needs no value, and counts only if a neighbour's difference has it.
    """

    pixels: int  # of one channel
    merged: int  # the pixels of a coarse one
    missing: np.ndarray
    links: np.ndarray  # differences between two missing pixels
    hidden: np.ndarray  # coarse pixels of which nothing is known
    broken: np.ndarray  # and those of which not everything is
    blocks: np.ndarray  # of which nothing is known

    @property
    def are_wide(self) -> bool:
        return bool(self.blocks.any() or 4 * self.merged * self.hidden.sum() > self.missing.sum())

    @property
    def share(self) -> float:
        """Of the pixels, where one that is alone counts for little, since the certificate can confine it."""
        return float((2 * self.links + 0.1 * self.missing).mean()) / max(self.pixels, 1)

    @property
    def leave_few_whole(self) -> bool:
        """Of the coarse pixels of which anything is known."""
        coarse = self.pixels / self.merged
        return not (coarse - self.broken > 0.75 * (coarse - self.hidden)).all()


def _merged(grid: Grid, mask: Array, combine: Callable[[Array, Array], Array]) -> Array:
    """Over the pixels of each coarse one. A last one without a partner is dropped."""
    for axis in halved_axes(grid):
        if (n := mask.shape[2 + axis]) > 1:
            mask = combine(*[mask[grid.along(axis, slice(odd, n - n % 2, 2))] for odd in (0, 1)])
    return mask


def holes_of(energy: Energy, grid: Grid, regions: Iterable[Box]) -> HoleCounts:
    halved, weights = halved_axes(grid), energy.regulariser.weight_map
    ends = [n - n % 4 if axis in halved and n > 4 else n for axis, n in enumerate(grid.shape)]
    counts = np.zeros((5, grid.channels))
    for box in regions:
        box = tuple(slice(part.start, min(part.stop, end)) for part, end in zip(box, ends, strict=True))
        if all(part.start < part.stop for part in box):
            data = region(energy.direct.data, box)
            unknown = linking = namespace(data).isnan(data)
            if weights.vanishes:
                wider = tuple(slice(max(part.start - 1, 0), part.stop) for part in box)
                own = (..., *[slice(min(part.start, 1), None) for part in box])
                weighted = region(weights.field, wider) > 0
                linking = unknown & weighted[own]
                unknown = unknown & grid.with_earlier(weighted, grid.linked)[own]
            # Every other difference stands for two, since none of those lies between two tiles.
            links = sum(
                2
                * row_sums(
                    linking[grid.along(a, slice(0, -1, 2))] & unknown[grid.along(a, slice(1, None, 2))],
                    grid.channels,
                )
                for a in grid.linked
                if unknown.shape[2 + a] > 1
            )
            hidden = _merged(grid, unknown, operator.and_)
            masks = hidden, _merged(grid, unknown, operator.or_), _merged(grid, hidden, operator.and_)
            missing, *others = (row_sums(mask, grid.channels) for mask in (unknown, *masks))
            counts += to_host_all([missing, 0 * missing + links, *others])
    return HoleCounts(math.prod(ends), 2 ** len(halved), *counts)


def with_specks(energy: Energy, holes: HoleCounts) -> Energy:
    """With what they tell its steps, unless they are wide."""
    return energy if holes.are_wide else energy.with_term(summary=energy.summary._replace(specks=holes.share))


def may_coarsen(energy: Energy) -> bool:
    """Whether it has a strong weight or missing pixels, and is of a kind that a coarser grid can start."""
    summary, regulariser = energy.summary, energy.regulariser
    if family(energy, False) not in ("gaussian", "missing"):
        return False
    if not (summary.incomplete or any_item(is_strong(energy))):
        return False
    if (
        energy.constrained
        or regulariser.shift is not None
        or (summary.inliers and not energy.direct.quadratic)
    ):
        return False  # the steps follow multipliers or outliers
    grid = energy.grid
    return math.prod(grid.shape[axis] for axis in grid.linked) >= _FEWEST


def _coarse_data(grid: Grid, data: Array, partial: bool, box: Box) -> list[Array]:
    """If ``partial``, a coarse pixel is known when any of its pixels is."""
    halved = halved_axes(grid)
    fine = tuple(slice(2 * s.start, 2 * s.stop) if axis in halved else s for axis, s in enumerate(box))
    part = region(data, fine)
    if not partial:
        return [_means(grid, part)]
    xp = namespace(part)
    shares = _means(grid, (~xp.isnan(part)).astype(part.dtype))
    return [_means(grid, xp.where(xp.isnan(part), 0, part)) / xp.where(shares > 0, shares, np.nan)]


def coarsened(energy: Energy, work: Workspace, partial: bool) -> tuple[Energy, Workspace]:
    """The problem on a grid of finest spacing 1, and a workspace for it.

    The mean of part of a pixel is biased by the slope, so it serves only if ``partial``.
    """
    term = energy.direct
    grid = coarser(work.grid)
    rough = energy.replace(spacing=grid.spacing).in_unit_spacing()
    below = work.on(grid._replace(spacing=rough.spacing))
    below.compute(functools.partial(_coarse_data, work.grid, term.data, partial), data="scalar")
    summary = summarise(below["data"], term.summary.low, term.summary.high, term.summary.incomplete)

    def averaged(found: Map, name: str | None) -> Map:
        if name is None:
            return found
        below.compute(functools.partial(_coarse_data, work.grid, found.field, False), **{name: "scalar"})
        return found._replace(field=below[name])

    regulariser = rough.regulariser
    regulariser = regulariser.replace(weight_map=averaged(regulariser.weight_map, regulariser.map_slot))
    term = term._replace(
        data=below["data"], summary=summary, confidence=averaged(term.confidence, term.map_slot)
    )
    return rough.replace(terms=(term,), regulariser=regulariser), below
