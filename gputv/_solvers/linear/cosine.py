"""Exact inverses of operators that the discrete cosine transform diagonalises."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._backends.arrays import Array
from ..._backends.base import Backend
from ..._backends.grid import Grid, region, slabs, whole
from ..._backends.pointwise import accumulate, assign, copied
from ..._problems.convolution import fast_shape, laplacian_symbol

_SLAB = 1 << 20  # values


def neumann_symbol(grid: Grid) -> np.ndarray:
    """The eigenvalues of ``-laplacian``."""
    return laplacian_symbol(
        grid, tuple(2 * n for n in grid.shape), whole(grid.shape), np.dtype(float), Backend()
    )


class CosineSolver:
    """Divides by ``symbol`` in the cosine basis, and drops the modes where that is zero."""

    def __init__(self, symbol: np.ndarray, axes: int, dtype: np.dtype[Any], backend: Backend) -> None:
        inverse = np.divide(1, symbol, out=np.zeros_like(symbol), where=symbol != 0)
        self._inverse, self._backend = backend.adopt(inverse.astype(dtype)), backend
        self._options = {"axes": tuple(range(-axes, 0)), "norm": "ortho"}

    def __call__(self, field: Array) -> Array:
        modes = self._backend.transform("dctn", field, **self._options)
        modes *= self._inverse
        return self._backend.transform("idctn", modes, overwrite_x=True, **self._options)


def _divide_by_symbol(grid: Grid, modes: Array, backend: Backend) -> None:
    """Of ``-laplacian``, a slab at a time. The modes where that is zero are dropped."""
    shape = modes.shape[1:]
    for box in slabs(whole(shape), 1 + min(modes.size // _SLAB, 7)):
        symbol = laplacian_symbol(grid, tuple(2 * n for n in shape), box, modes.dtype, backend)
        if not any(box[axis].start for axis in grid.linked):
            assign(symbol[tuple(slice(1 if a in grid.linked else None) for a in range(grid.axes))], math.inf)
        part = region(modes, box)
        part /= symbol


def cancel_divergence(grid: Grid, dual_p: Array, excess: Array, backend: Backend) -> None:
    """Take from ``dual_p`` a small field whose divergence is ``excess``, and destroy that.

    It must sum to zero over the axes that have differences.

    A transform of an awkward size is many times slower. So the excess in the last few layers of each axis is
    folded inwards, and the Poisson problem is solved on the fast size that is left.
    """
    xp, excess = backend.xp, excess[0]
    for axis in grid.linked:
        n, h = grid.shape[axis], grid.spacing[axis]
        kept = next(m for m in range(n, 0, -1) if fast_shape((m,)) == (m,))
        if kept == n:
            continue
        backwards, first = grid.along(axis, slice(None, None, -1)), 2 * kept - n
        folded = excess[grid.along(axis, slice(kept, None))][backwards]
        accumulate(excess[grid.along(axis, slice(first, kept))], folded)
        layers = copied(xp.moveaxis(folded, 1 + axis, -1), folded.dtype)
        carried = xp.moveaxis(xp.cumsum(layers, axis=-1), -1, 1 + axis)
        accumulate(dual_p[axis][grid.along(axis, slice(first, kept))], carried, h)
        beyond = carried[backwards][grid.along(axis, slice(1, None))]
        accumulate(dual_p[axis][grid.along(axis, slice(kept, -1))], beyond, h)
        dual_p, excess = dual_p[grid.along(axis, slice(kept))], excess[grid.along(axis, slice(kept))]
    options = {"axes": tuple(axis - grid.axes for axis in grid.linked), "overwrite_x": True}
    modes = backend.transform("dctn", excess, **options)
    _divide_by_symbol(grid, modes, backend)
    potential = backend.transform("idctn", modes, **options)
    for axis, h in enumerate(grid.spacing):
        head, tail = grid.along(axis, slice(None, -1)), grid.along(axis, slice(1, None))
        accumulate(dual_p[axis][head], potential[tail], 1 / h)
        accumulate(dual_p[axis][head], potential[head], -1 / h)
