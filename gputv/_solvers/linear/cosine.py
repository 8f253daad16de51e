"""Exact inverses of operators that the discrete cosine transform diagonalises."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._backends.arrays import Array
from ..._backends.base import Backend
from ..._backends.grid import Grid
from ..._problems.blur import laplacian_symbol


def neumann_symbol(grid: Grid) -> np.ndarray:
    """The eigenvalues of ``-laplacian``."""
    return laplacian_symbol(grid, tuple(2 * n for n in grid.shape), grid.shape)


class CosineSolver:
    """Divides by ``symbol`` in the cosine basis, and drops the modes where that is zero."""

    def __init__(self, symbol: np.ndarray, axes: int, dtype: np.dtype[Any], backend: Backend) -> None:
        inverse = np.divide(1, symbol, out=np.zeros_like(symbol), where=symbol != 0)
        self._inverse, self._backend = backend.adopt(inverse.astype(dtype)), backend
        self._options = {"axes": tuple(range(-axes, 0)), "norm": "ortho"}

    @classmethod
    def laplacian(cls, grid: Grid, dtype: np.dtype[Any], backend: Backend) -> CosineSolver:
        return cls(neumann_symbol(grid), grid.axes, dtype, backend)

    def __call__(self, field: Array) -> Array:
        modes = self._backend.transform("dctn", field, **self._options)
        modes *= self._inverse
        return self._backend.transform("idctn", modes, overwrite_x=True, **self._options)
