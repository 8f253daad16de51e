"""Convolution with a point spread function, through real FFTs."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backends.arrays import Array, namespace
from .._backends.base import Backend
from .._backends.grid import Grid
from .._backends.pointwise import accumulate, assign
from .energy import Energy
from .maps import continued

_WIDEST_PADDING = 8
_FRAME_ARRAYS, _FRAME_NUMBERS = 12, 1 << 28


def fast_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The next sizes with only small prime factors, which pocketfft and cuFFT both prefer."""
    from scipy.fft import next_fast_len

    return tuple(next_fast_len(n, real=True) for n in shape)


def laplacian_symbol(
    grid: Grid, periods: tuple[int, ...], counts: tuple[int, ...], dtype: np.dtype[Any], backend: Backend
) -> Array:
    """The eigenvalues of ``-laplacian`` at the first ``counts`` frequencies of each period."""
    terms = [
        ((2 * np.sin(np.pi * np.arange(count) / period) / h) ** 2).astype(dtype)
        for period, count, h in zip(periods, counts, grid.spacing, strict=True)
    ]
    first, *others = map(backend.adopt, np.meshgrid(*terms, indexing="ij", sparse=True))
    return functools.reduce(accumulate, others, assign(backend.xp.empty(counts, dtype), first))


class Blur:
    """Circular convolution on a torus of size ``period``, for fields that sit in its corner.

    The origin of the PSF is at ``size // 2``, and the result is moved back by ``shift``. With a free
    boundary, the pixels that the image shows never reach across the seam, so any period that holds the
    unknown gives the same result.
    """

    def __init__(
        self,
        psf: np.ndarray,
        period: tuple[int, ...],
        dtype: np.dtype[Any],
        backend: Backend,
        shift: Sequence[int] | None = None,
    ) -> None:
        self.fourier, self._xp = backend.fourier(period, dtype), backend.xp
        wrapped = np.zeros(period, dtype)
        sides = zip(psf.shape, shift or [0] * psf.ndim, period, strict=True)
        places = [(np.arange(k) - k // 2 - back) % n for k, back, n in sides]
        np.add.at(wrapped, np.ix_(*places), psf.astype(dtype))
        self.transfer = self.fourier.spectrum(backend.adopt(wrapped))

    def _filtered(self, field: Array, shape: tuple[int, ...] | None, adjoint: bool) -> Array:
        spectrum = self.fourier.spectrum(field)
        self.fourier.filter(spectrum, self.transfer, adjoint)
        return self.fourier.field(spectrum, self._xp.empty(shape or field.shape, field.dtype))

    def forward(self, u: Array, shape: tuple[int, ...] | None = None) -> Array:
        """The corner of that shape, or of the shape of ``u``."""
        return self._filtered(u, shape, False)

    def adjoint(self, v: Array, shape: tuple[int, ...] | None = None) -> Array:
        return self._filtered(v, shape, True)


def free_period(image: tuple[int, ...], psf: tuple[int, ...], spacing: tuple[float, ...]) -> tuple[int, ...]:
    """Opposite margins drag on each other across the seam, so padding keeps them apart.

    Along an axis without differences, nothing would determine the padding.
    """
    padded = fast_shape(
        tuple(n + k - 1 + min(k // 2, _WIDEST_PADDING) for n, k in zip(image, psf, strict=True))
    )
    return tuple(n if h == math.inf else side for n, side, h in zip(image, padded, spacing, strict=True))


def period_of(energy: Energy) -> tuple[int, ...]:
    image, psf = energy.fits[0].data.shape[2:], tuple(a + b + 1 for a, b in energy.margins)
    return image if energy.periodic else free_period(image, psf, energy.spacing)


def blurs(
    energy: Energy, backend: Backend, dtype: np.dtype[Any] | None = None, to_image: bool = False
) -> list[Blur]:
    """The operator of each data term, or none if the problem has no blur.

    With ``to_image``, the pixels that the image shows come first, without the margins before them.
    """
    dtype = energy.dtype if dtype is None else dtype
    shift = [before for before, _ in energy.margins] if to_image else None
    return [
        Blur(fit.psf, period_of(energy), dtype, backend, shift) for fit in energy.fits if fit.psf is not None
    ]


def haze(psf: np.ndarray) -> float:
    """The share of the light that is far fainter than the peak: 0.1 for a Gaussian, 0.9 in widefield."""
    return float(psf[psf < psf.max() / 20].sum())


def gain(psf: np.ndarray) -> float:
    """An upper bound on the operator norm of a blur."""
    return float(np.abs(psf).sum())


def first_guess(energy: Energy) -> Array:
    """The data on the grid of the unknown, continued from its edges."""
    fit = energy.fits[0]
    xp, u = namespace(fit.data), fit.data
    if fit.summary.incomplete:
        u = xp.where(xp.isnan(u), fit.summary.mean, u).astype(energy.dtype)
    return continued(u, energy.margins)


def frame_size(image: tuple[int, ...], period: tuple[int, ...]) -> int:
    """How many numbers it takes to solve the frame: the part of the torus that the image does not show."""
    return sum(
        (side - n) ** 2 * math.prod(period) // (2 * side) for n, side in zip(image, period, strict=True)
    )


def frame_fits(image: tuple[int, ...], period: tuple[int, ...]) -> bool:
    """It fails to only for a large volume under a PSF of much its own size."""
    return frame_size(image, period) <= max(_FRAME_ARRAYS * math.prod(period), _FRAME_NUMBERS)


def has_frame(energy: Energy) -> bool:
    """Whether the linear step takes the frame as unobserved. Otherwise the margins creep."""
    return len(energy.fits) == 1 and frame_fits(energy.fits[0].data.shape[2:], period_of(energy))
