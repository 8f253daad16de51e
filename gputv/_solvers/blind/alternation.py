"""Alternates a cartoon of the scene with the PSF that blurs it into the picture, at one scale.

The cartoon minimises ``|psf * u - f|² + weight |grad u|₀`` by half-quadratic splitting, after Xu, Zheng and
Jia, "Unnatural L0 sparse representation for natural image deblurring", CVPR 2013. Both steps work on a torus.
Its padding, and any missing or clipped pixel, takes what the blurred cartoon predicts there.
"""

from __future__ import annotations

import numpy as np

from ..._backends.base import Backend
from ..._backends.fourier import corner
from ..._backends.grid import Grid, whole
from ..._problems.convolution import Blur, fast_shape, laplacian_symbol

_SINGLE = np.dtype(np.float32)
_STIFFEST = 10.0  # the last coupling of the splitting
_RIDGE, _SMOOTHING = 1.0, 5.0  # on the PSF and on its gradient, for a picture whose range is 1
_DESCENTS = 25


def _joined(picture: np.ndarray, period: tuple[int, ...]) -> np.ndarray:
    """On the torus, with ramps from each edge to the opposite one."""
    for axis, side in enumerate(period):
        rows = np.moveaxis(picture, axis, 0)
        ramp = np.linspace(0, 1, side - len(rows) + 2, dtype=_SINGLE)[1:-1, None]
        picture = np.moveaxis(np.concatenate([rows, (1 - ramp) * rows[-1] + ramp * rows[0]]), 0, axis)
    return np.ascontiguousarray(picture)


def _gradient(u: np.ndarray, out: np.ndarray) -> np.ndarray:
    np.subtract(u[1:], u[:-1], out=out[0, :-1])
    np.subtract(u.ravel()[1:], u.ravel()[:-1], out=out[1].ravel()[:-1])
    out[0, -1], out[1, :, -1] = u[0] - u[-1], u[:, 0] - u[:, -1]
    return out


def _gradient_adjoint(edges: np.ndarray) -> np.ndarray:
    down, right = edges
    back = -down
    back -= right
    back[1:] += down[:-1]
    back[:, 1:] += right[:, :-1]
    back[0] += down[-1]
    back[:, 0] += right[:, -1]
    return back


class Alternation:
    def __init__(self, picture: np.ndarray, least: np.ndarray, reach: int, backend: Backend) -> None:
        """``least`` is inf where a pixel is known, and elsewhere a lower bound. ``reach`` is the PSF's."""
        self._shape, self._backend = picture.shape, backend
        period = fast_shape(tuple(n + 2 * reach for n in picture.shape))
        self._fourier, self._data = backend.fourier(period, _SINGLE), _joined(picture, period)
        self._least = np.pad(
            least,
            [(0, side - n) for side, n in zip(period, picture.shape, strict=True)],
            constant_values=-np.inf,
        )
        self._unknown, self._spectrum = self._least < np.inf, self._fourier.spectrum(self._data)
        grid = Grid(period, 1, (1.0, 1.0), 1)
        self._laplacian = laplacian_symbol(grid, period, whole(self._fourier.shape), _SINGLE, backend)
        self._edges = np.empty((2, *period), _SINGLE)

    def _field(self, spectrum: np.ndarray) -> np.ndarray:
        spectrum = spectrum.astype(np.complex64)
        return self._fourier.field(spectrum, np.empty(self._fourier.period, _SINGLE))

    def _predict(self, blurred: np.ndarray) -> np.ndarray:
        predicted = self._field(blurred)
        np.copyto(self._data, np.maximum(predicted, self._least), where=self._unknown)
        self._spectrum = self._fourier.spectrum(self._data)
        return predicted

    def _cartoon(self, psf: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
        """Its spectrum, and what it predicts of the picture."""
        transfer = Blur(psf, self._fourier.period, _SINGLE, self._backend).transfer
        passed, pulled, u = abs(transfer) ** 2, transfer.conj() * self._spectrum, self._data
        for turn in range(max(int(np.log2(_STIFFEST / weight)), 2)):
            coupling, edges = weight * 2 ** (turn + 1), _gradient(u, self._edges)
            edges *= edges[0] ** 2 + edges[1] ** 2 > weight / coupling
            cartoon = self._fourier.spectrum(_gradient_adjoint(edges), coupling)
            cartoon += pulled
            cartoon *= 1 / (passed + coupling * self._laplacian)
            u = self._field(cartoon)
            if turn == 1:
                self._predict(transfer * cartoon)
                pulled = transfer.conj() * self._spectrum
        return cartoon, self._predict(transfer * cartoon)

    def energy(self, psf: np.ndarray, weight: float) -> float:
        """What the alternation lowers, within the picture."""
        self._cartoon(psf, weight)
        cartoon, predicted = self._cartoon(psf, weight)
        inner = corner(tuple(n - 1 for n in self._shape))
        steps = np.sum(_gradient(self._field(cartoon), self._edges)[inner] ** 2, axis=0)
        return float(
            np.sum((predicted - self._data)[inner] ** 2) + np.minimum(_STIFFEST * steps, weight).sum()
        )

    def refitted(self, psf: np.ndarray, weight: float) -> np.ndarray:
        """One turn. The new PSF fits the gradients in least squares, and is not negative."""
        cartoon = self._cartoon(psf, weight)[0]
        sharpened = self._laplacian * cartoon.conj()
        lags = np.ix_(*[np.arange(1 - n, n) for n in psf.shape])
        target = self._field(sharpened * self._spectrum)[np.ix_(*[np.arange(n) - n // 2 for n in psf.shape])]
        # The normal equation is Toeplitz, so a small torus holds it.
        period = fast_shape(tuple(max(2 * n - 1, 8) for n in psf.shape))
        small, normal = self._backend.fourier(period, _SINGLE), np.zeros(period, _SINGLE)
        normal[lags] = self._field(sharpened * cartoon)[lags]
        normal[0, 0] += _RIDGE + 4 * _SMOOTHING
        normal[[0, 0, 1, -1], [1, -1, 0, 0]] -= _SMOOTHING
        symbol = small.spectrum(normal).real
        step = 1 / abs(symbol).max()
        symbol, target = step * symbol, step * target
        ahead = psf = psf.astype(_SINGLE)
        for turn in range(_DESCENTS):  # FISTA
            applied = small.field(small.spectrum(ahead) * symbol, np.empty_like(psf))
            earlier, psf = psf, np.maximum(ahead - applied + target, 0)
            ahead = psf + turn / (turn + 3) * (psf - earlier)
        return psf
