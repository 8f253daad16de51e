"""Coarser copies of a problem, whose solutions start the finer ones.

Sweeps carry information a few pixels in an iteration. A strong weight or a wide hole needs it from far away,
and on a grid of half the resolution it goes twice as far for a quarter of the work. Fields are only read a
region at a time, so tiles take the same steps.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ...._backends.arrays import Array, namespace, row_sums, to_host_all
from ...._backends.base import Workspace
from ...._backends.grid import Box, Grid, region
from ...._problems.energy import Energy
from ...._problems.maps import Map
from ...._problems.summary import summarise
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


class _Holes(NamedTuple):
    """Counts for each channel, over whole blocks of 4 pixels along the halved axes."""

    missing: np.ndarray  # in coarse pixels' worth
    hidden: np.ndarray  # coarse pixels of which nothing is known
    complete: np.ndarray  # and those of which everything is
    pixels: np.ndarray
    blocks: np.ndarray  # of which nothing is known


def _holes(data: Array, work: Workspace) -> _Holes:
    grid, halved, counts = work.grid, halved_axes(work.grid), np.zeros((5, work.grid.channels))
    ends = [n - n % 4 if axis in halved and n > 4 else n for axis, n in enumerate(grid.shape)]
    for box in work.regions():
        box = tuple(slice(part.start, min(part.stop, end)) for part, end in zip(box, ends, strict=True))
        if all(part.start < part.stop for part in box):
            part = region(data, box)
            unknown = _means(grid, namespace(part).isnan(part).astype(np.float32))
            masks = (unknown, unknown == 1, unknown == 0, unknown >= 0, _means(grid, unknown) == 1)
            counts += to_host_all([row_sums(mask, grid.channels) for mask in masks])
    return _Holes(*counts)


def may_coarsen(energy: Energy) -> bool:
    """Whether it has a strong weight or missing pixels, and is of a kind that a coarser grid can start."""
    summary, regulariser = energy.summary, energy.regulariser
    if family(energy, False) not in ("gaussian", "missing") or not (summary.incomplete or is_strong(energy)):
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


def coarsened(energy: Energy, work: Workspace) -> tuple[Energy, Workspace] | None:
    """The problem on a grid of finest spacing 1, and a workspace for it, unless it would not help."""
    term, partial = energy.direct, False
    if term.summary.incomplete:
        holes = _holes(term.data, work)
        wide = holes.blocks.any() or 4 * holes.hidden.sum() > holes.missing.sum()
        if not (wide or is_strong(energy)):
            return None
        # The mean of part of a pixel is biased by the slope, so it serves only where few are known whole.
        partial = not (holes.complete > 0.75 * (holes.pixels - holes.hidden)).all()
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
