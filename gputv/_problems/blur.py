"""Convolution with a point spread function, through real FFTs."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backends.arrays import Array, namespace
from .._backends.base import Backend
from .._backends.grid import Grid
from .energy import Energy


def fast_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The next sizes with only small prime factors, which pocketfft and cuFFT both prefer."""
    from scipy.fft import next_fast_len

    return tuple(next_fast_len(n, real=True) for n in shape)


def laplacian_symbol(grid: Grid, periods: tuple[int, ...], counts: tuple[int, ...]) -> np.ndarray:
    """The eigenvalues of ``-laplacian`` at the first ``counts`` frequencies of each period."""
    terms = [
        (2 * np.sin(np.pi * np.arange(count) / period) / h) ** 2
        for period, count, h in zip(periods, counts, grid.spacing, strict=True)
    ]
    return sum(np.meshgrid(*terms, indexing="ij", sparse=True), np.zeros(()))


class Blur:
    """Circular convolution on a torus of size ``period``, for fields that sit in its corner.

    The origin of the PSF is at ``size // 2``. With a free boundary, the pixels that the image shows
    never reach across the seam, so any period that holds the unknown gives the same result.
    """

    def __init__(
        self, psf: np.ndarray, period: tuple[int, ...], dtype: np.dtype[Any], backend: Backend
    ) -> None:
        self.period, self._backend = period, backend
        self._axes = tuple(range(-len(period), 0))
        wrapped = np.zeros(period, dtype)
        places = [(np.arange(k) - k // 2) % n for k, n in zip(psf.shape, period, strict=True)]
        np.add.at(wrapped, np.ix_(*places), psf.astype(dtype))
        self.transfer = self.spectrum(backend.adopt(wrapped))

    def spectrum(self, field: Array) -> Array:
        return self._backend.transform("rfftn", field, s=self.period, axes=self._axes)

    def field(self, spectrum: Array) -> Array:
        """The field on the whole torus. Destroys ``spectrum``."""
        return self._backend.transform("irfftn", spectrum, s=self.period, axes=self._axes, overwrite_x=True)

    def forward(self, u: Array) -> Array:
        return self._filtered(u, self.transfer)

    def adjoint(self, v: Array) -> Array:
        return self._filtered(v, self.transfer.conj())

    def _filtered(self, field: Array, transfer: Array) -> Array:
        spectrum = self.spectrum(field)
        spectrum *= transfer
        return self._backend.xp.ascontiguousarray(
            self.field(spectrum)[corner(field.shape[-len(self.period) :])]
        )


def corner(shape: tuple[int, ...]) -> tuple[Any, ...]:
    return (..., *map(slice, shape))


def blurs(energy: Energy, backend: Backend, dtype: np.dtype[Any] | None = None) -> list[Blur]:
    """The operator of each data term, or none if the problem has no blur."""
    period = energy.grid.shape if energy.periodic else fast_shape(energy.grid.shape)
    dtype = energy.dtype if dtype is None else dtype
    return [Blur(fit.psf, period, dtype, backend) for fit in energy.fits if fit.psf is not None]


def gain(psf: np.ndarray) -> float:
    """An upper bound on the operator norm of a blur."""
    return float(np.abs(psf).sum())


def first_guess(energy: Energy) -> Array:
    """The data on the grid of the unknown, continued from its edges."""
    fit = energy.fits[0]
    xp = namespace(fit.data)
    u = xp.where(xp.isnan(fit.data), fit.summary.mean, fit.data).astype(energy.dtype)
    return xp.ascontiguousarray(xp.pad(u, [(0, 0), (0, 0), *energy.margins], mode="edge"))
