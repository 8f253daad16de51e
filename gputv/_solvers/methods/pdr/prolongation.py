"""Starts Douglas-Rachford from its state on a coarser grid."""

from __future__ import annotations

from typing import NamedTuple

from ...._backends.arrays import Array, namespace
from ...._backends.grid import Box, Grid, region
from ...steps.schedule import Steps
from .coarse import coarser, halved_axes
from .iteration import DouglasRachford

# Where a value of the coarse index i sits among the fine indices, less 2 i.
_CELL, _FACE, _NEXT_CELL = 0.5, 1.0, 1.5
_MARGIN = 6  # pixels that the differences and the interpolation reach together


def _interpolated(
    grid: Grid, halved: list[int], coarse: Array, places: dict[int, float], dual: bool
) -> Array:
    """Linearly. A dual is zero beyond the ends of an axis along which it is not at the cells."""
    xp = namespace(coarse)
    for axis in reversed(halved):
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


class _Prolongation(NamedTuple):
    grid: Grid
    steps: Steps
    anchored: bool
    coarse_grid: Grid
    coarse_steps: Steps
    primal: Array  # on the coarse grid
    shifted_dual: Array

    def _pair(self, outer: Box, grid: Grid) -> tuple[Array, Array]:
        """``x`` and ``y`` in a region that starts at even indices, whose grid is given."""
        halved, steps = halved_axes(self.grid), self.coarse_steps
        below = tuple(
            slice(s.start // 2, (s.stop + 1) // 2) if a in halved else s for a, s in enumerate(outer)
        )
        x, y = region(self.primal, below), region(self.shifted_dual, below)
        y = y + self.coarse_grid.stepped(self.coarse_grid.operator(x), steps.step1, steps.step2)
        unit, faces = min(coarser(self.grid).spacing), [{axis: _FACE} for axis in range(grid.axes)]
        primals: list[tuple[dict[int, float], float]] = [({}, 1.0)]
        duals = [(places, unit) for places in faces]
        if grid.order == 2:
            primals += [(places, 1 / unit) for places in faces]
            duals += [({axis: _NEXT_CELL}, unit**2) for axis in range(grid.axes)]
            duals += [({a: _FACE, b: _FACE}, unit**2) for a, b in grid.pairs()]
        x, y = (
            namespace(x).stack(
                [
                    _interpolated(grid, halved, factor * field[i], at, field is y)
                    for i, (at, factor) in enumerate(parts)
                ]
            )
            for field, parts in ((x, primals), (y, duals))
        )
        # No difference is taken at the last index, and a dual left there would only use up its ball.
        for axis in range(grid.axes):
            y[grid.dual_blocks[-1]][axis][grid.along(axis, slice(-1, None))] = 0
        return x, y

    def fields(self, box: Box) -> list[Array]:
        """That region of the primal, the shifted dual and any anchor."""
        outer = tuple(
            slice(max(part.start - _MARGIN, 0) // 2 * 2, min(part.stop + _MARGIN, n))
            for part, n in zip(box, self.grid.shape, strict=True)
        )
        grid, steps = self.grid._replace(shape=tuple(part.stop - part.start for part in outer)), self.steps
        x, y = self._pair(outer, grid)
        anchor = [x[:1] - grid.divergence(y) / steps.pointwise] if self.anchored else []
        y -= grid.stepped(grid.operator(x), steps.step1, steps.step2)
        inner = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True))
        return [region(field, inner) for field in (x, y, *anchor)]


def prolong(solver: DouglasRachford, below: DouglasRachford) -> None:
    work, anchored, coarse = solver.work, solver.linear.anchored, below.work
    prolongation = _Prolongation(
        work.grid,
        solver.schedule.at(0),
        anchored,
        coarse.grid,
        below.schedule.at(below.position),
        coarse["primal"],
        coarse["dual"],
    )
    work.compute(
        prolongation.fields, primal="primal", dual="dual", **{"anchor": "scalar"} if anchored else {}
    )
