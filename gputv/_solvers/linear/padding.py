"""The padding: the part of the torus that the image does not show.

An FFT solves the linear equation as if the padding were observed too. The right solution is the one whose
target on the padding equals its own blurred image there. By Woodbury's identity that target solves an
equation on the padding alone, whose matrix is the convolution with the symbol ``leak``.

The padding is a union of bands, one across each axis. In a band the equation separates into a small Toeplitz
matrix for each frequency of the other axes. Solving the bands in turn and then back again is a symmetric
Schwarz sweep, which never overshoots, and so keeps the preconditioner feasible.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._backends.arrays import Array, to_host
from ..._backends.base import Backend
from ..._backends.fourier import Band

_LINES = 512  # matrices that are inverted together, in cache
_DAMPING = 4.0


def _real_inverses(columns: np.ndarray, dtype: np.dtype[Any]) -> np.ndarray:
    """The inverses of Hermitian Toeplitz matrices with these first columns, as a `Band` takes them.

    Levinson's recursion finds the first column of each inverse, and Trench's formula gives each row from the
    one above. The matrices run along the last axis of ``columns``.
    """
    width = len(columns)
    first, error = np.zeros_like(columns), columns[0].real.copy()
    first[0] = 1
    for n in range(1, width):
        reflection = np.einsum("ij,ij->j", columns[n:0:-1], first[:n]) / error
        first[1 : n + 1] -= reflection * first[n - 1 :: -1].conj()
        error *= 1 - abs(reflection) ** 2
    inverses = np.empty((columns.shape[1], width, width), dtype)
    scaled, last = (
        first.conj() / (2 * error),
        first[:0:-1] / (2 * error),
    )  # the basis I + iJ is not normalised
    row = scaled
    for i in range((width + 1) // 2):
        if i:
            above, row = row, first[i] * scaled
            row[1:] += above[:-1] - first[width - i].conj() * last
        # The inverse equals its conjugate turned half round, so each row gives two.
        inverses[:, i] = (row.real - row.imag[::-1]).T
        inverses[:, -1 - i] = (row.real[::-1] + row.imag).T
    return inverses


def _opposite_rows(shape: tuple[int, ...]) -> np.ndarray:
    """The rows of a spectrum in pairs of opposite frequencies, each pair once."""
    rows = np.arange(math.prod(shape[:-1]), dtype=np.longlong).reshape(shape[:-1])
    pairs = np.stack([rows, rows[np.ix_(*[-np.arange(n) % n for n in rows.shape])]], axis=-1).reshape(-1, 2)
    return pairs[pairs[:, 0] <= pairs[:, 1]]


def _band(leak: np.ndarray, period: tuple[int, ...], axis: int, width: int, backend: Backend) -> Band:
    from scipy.fft import rfft

    size, pairs = period[axis], _opposite_rows(leak.shape)
    if axis < leak.ndim - 1:
        lines = np.moveaxis(leak, axis, -1).reshape(-1, size)
    else:
        rows = leak.reshape(-1, leak.shape[-1])
        lines = np.hstack([rows[pairs[:, 0]], rows[pairs[:, 1], size - rows.shape[1] : 0 : -1]])
    inverses, lags = np.empty((len(lines), width, width), leak.dtype), np.arange(width)
    for start in range(0, len(lines), _LINES):
        block = slice(start, start + _LINES)
        found = rfft(lines[block].astype(np.float64)).T[np.minimum(lags, size - lags)] / size
        columns = np.where(2 * lags[:, None] <= size, found.conj(), found)
        # A larger matrix is as feasible, and the rounding of its inverse cannot make it overshoot.
        columns[0] *= 1 + _DAMPING * width * float(np.finfo(leak.dtype).eps)
        inverses[block] = _real_inverses(columns, leak.dtype)
    return Band(axis, backend.adopt(inverses), backend.adopt(pairs))


def sweep(leak: Array, image: tuple[int, ...], period: tuple[int, ...], backend: Backend) -> list[Band]:
    """The bands, in the order in which they are solved."""
    leak = to_host(leak)
    widths = {axis: side - n for axis, (n, side) in enumerate(zip(image, period, strict=True)) if side > n}
    bands = [_band(leak, period, axis, width, backend) for axis, width in widths.items()]
    return bands + bands[-2::-1]
