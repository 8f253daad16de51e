"""Coarser copies of a problem, whose solutions start the finer ones.

Sweeps carry information a few pixels in an iteration. A strong weight or a wide hole needs it from far away,
and on a grid of half the resolution it goes twice as far for a quarter of the work.
"""

from __future__ import annotations

import math

import numpy as np

from ...._backends.arrays import Array, namespace
from ...._backends.grid import Grid
from ...._problems.energy import Energy
from ...._problems.summary import summarise
from ...steps.rules import family, strength

# By order: the strength from which a coarser grid saves more than it costs.
_STRONG = {1: 2.0, 2: 3.0}
_FEWEST = 64  # pixels of a grid that is worth halving
# Where a value of the coarse index i sits among the fine indices, less 2 i.
_CELL, _FACE, _NEXT_CELL = 0.5, 1.0, 1.5


def _halved(grid: Grid) -> list[int]:
    """Only the finest axes, so that coarse pixels tend to cubes."""
    long = {axis: h for axis, (n, h) in enumerate(zip(grid.shape, grid.spacing, strict=True)) if n > 1}
    return [axis for axis, h in long.items() if h < 1.5 * min(long.values())]


def _spacing(grid: Grid) -> tuple[float, ...]:
    halved = _halved(grid)
    spacing = [2 * h if axis in halved else h for axis, h in enumerate(grid.spacing)]
    finest = min(spacing[axis] for axis in halved)
    return tuple(h if n > 1 else finest for h, n in zip(spacing, grid.shape, strict=True))


def _coarser(grid: Grid) -> Grid:
    halved = _halved(grid)
    shape = tuple((n + 1) // 2 if axis in halved else n for axis, n in enumerate(grid.shape))
    return grid._replace(shape=shape, spacing=_spacing(grid))


def _means(grid: Grid, field: Array) -> Array:
    """Over the pixels of each coarse one."""
    for axis in _halved(grid):
        pairs = field[grid.along(axis, slice(1, None, 2))]
        field = field[grid.along(axis, slice(None, None, 2))].copy()
        paired = field[grid.along(axis, slice(grid.shape[axis] // 2))]
        paired += pairs
        paired *= 0.5
    return field


def levels(energy: Energy) -> int:
    """How many coarser grids the problem wants."""
    fit, regulariser, kind = energy.fits[0], energy.regulariser, family(energy, False)
    if kind not in ("gaussian", "missing") or energy.constrained or regulariser.shift is not None:
        return 0
    if fit.summary.bulk and not fit.quadratic:
        return 0  # its steps follow the outliers
    reach = strength(energy) / _STRONG[regulariser.order]
    if reach < 1 and not fit.summary.incomplete:
        return 0
    known = None
    if fit.summary.incomplete:
        known = (~namespace(fit.data).isnan(fit.data)).astype(np.float32)
    grid, count = energy.grid, 0
    hidden = [0.0 if known is None else 1 - float(known.mean())]  # the share of each grid's pixels
    while math.prod(grid.shape) >= _FEWEST:
        if known is not None:
            known = _means(grid, known)
            hidden.append(float((known == 0).mean()))
        # Holes count until they are too narrow to hide a whole pixel.
        if reach < 2**count and not hidden[-1]:
            break
        grid, count = _coarser(grid), count + 1
    specks = count == 1 and reach < 1 and hidden[1] < hidden[0] / 4
    return 0 if specks else count


def coarsened(energy: Energy) -> Energy:
    """In a unit of length that makes its finest spacing 1."""
    (fit,), grid = energy.fits, energy.grid
    xp, data, incomplete = namespace(fit.data), _means(grid, fit.data), fit.summary.incomplete
    if incomplete:
        # The mean of part of a pixel is biased by the slope, so it serves only where few are known whole.
        unknown = xp.isnan(fit.data)
        shares = _means(grid, (~unknown).astype(data.dtype))
        partial = _means(grid, xp.where(unknown, 0, fit.data)) / xp.where(shares > 0, shares, np.nan)
        whole, some = ((~xp.isnan(field)).sum(axis=tuple(range(2, data.ndim))) for field in (data, partial))
        data = data if bool((whole > 0.75 * some).all()) else partial
        incomplete = bool(xp.isnan(data).any())
    summary = summarise(data, fit.summary.low, fit.summary.high, incomplete)
    fits = (fit._replace(data=data, summary=summary),)
    return energy._replace(fits=fits, spacing=_spacing(grid)).in_unit_spacing()


def _interpolated(grid: Grid, coarse: Array, places: dict[int, float], dual: bool) -> Array:
    """Linearly. A dual is zero beyond the ends of an axis along which it is not at the cells."""
    xp = namespace(coarse)
    for axis in reversed(_halved(grid)):
        place, count = places.get(axis, _CELL), grid.shape[axis]
        first, last = (coarse[grid.along(axis, end)] for end in (slice(1), slice(-1, None)))
        ends = 0 if dual and axis in places else 1
        padded = xp.concatenate([ends * first, coarse, ends * last], axis=axis - grid.axes)
        shape = list(coarse.shape)
        shape[axis - grid.axes] = count
        coarse = xp.empty(shape, coarse.dtype)
        for odd in (0, 1):
            position, length = 1 + (odd - place) / 2, (count + 1 - odd) // 2
            start, share = int(position), position % 1
            before, after = (padded[grid.along(axis, slice(i, i + length))] for i in (start, start + 1))
            coarse[grid.along(axis, slice(odd, None, 2))] = before + share * (after - before)
    return coarse


def refine(grid: Grid, coarse: tuple[Array, Array], x: Array, y: Array) -> None:
    """Set ``x`` and ``y`` on ``grid`` from a primal and a dual of the `coarsened` problem."""
    unit, faces = min(_spacing(grid)), [{axis: _FACE} for axis in range(grid.axes)]
    primals: list[tuple[dict[int, float], float]] = [({}, 1.0)]
    duals = [(places, unit) for places in faces]
    if grid.order == 2:
        primals += [(places, 1 / unit) for places in faces]
        duals += [({axis: _NEXT_CELL}, unit**2) for axis in range(grid.axes)]
        duals += [({a: _FACE, b: _FACE}, unit**2) for a, b in grid.pairs()]
    for fine, source, parts in ((x, coarse[0], primals), (y, coarse[1], duals)):
        for part, (places, factor) in enumerate(parts):
            fine[part] = _interpolated(grid, factor * source[part], places, dual=fine is y)
    # No difference is taken at the last index, and a dual left there would only use up its ball.
    for axis in range(grid.axes):
        y[axis + (grid.order - 1) * grid.axes][grid.along(axis, slice(-1, None))] = 0
