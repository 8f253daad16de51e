"""The compiled form of `Fourier`, which keeps each bundle of lines in cache through all its steps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .arrays import Array
from .fourier import Band, Equation, Fourier

_LONGEST = 1 << 16  # beyond it, a bundle of lines is far larger than any cache
_FEWEST_LINES = 4  # with fewer, most lanes would be idle


def suits(period: tuple[int, ...]) -> bool:
    """Whether the sizes have no prime factor above 5, and there are lines enough."""
    smooth = all(n <= _LONGEST and pow(30, 16, n) == 0 for n in period)
    return smooth and len(period) <= 3 and math.prod(period) >= _FEWEST_LINES * max(period)


class NativeFourier(Fourier):
    def __init__(self, plain: Fourier, torus: Any) -> None:
        """``torus`` has three axes, so an image is a volume of one slice."""
        vars(self).update(vars(plain))
        self._torus, self._lacking = torus, 3 - len(self.period)

    def _volume(self, array: Array, *leading: int) -> Array:
        if not array.flags.c_contiguous:
            raise ValueError("a field or spectrum must be contiguous")
        return array.reshape(*leading, *[1] * self._lacking, *array.shape[-len(self.period) :])

    def _parts(self, equation: Equation) -> list[Array]:
        gain, leak, residual, target = equation
        return [self._volume(gain), self._volume(leak), self._volume(residual, -1), self._volume(target, -1)]

    def spectrum(self, field: Array, factor: float = 1.0, spare: Array | None = None) -> Array:
        if spare is None:
            shape = (*field.shape[: -len(self.period)], *self.shape)
            spare = np.empty(shape, np.promote_types(self.dtype, np.complex64))
        field = np.ascontiguousarray(field, self.dtype)
        self._torus.forward(self._volume(field, -1), self._volume(spare, -1), factor)
        return spare

    def field(self, spectrum: Array, out: Array) -> Array:
        self._torus.inverse(self._volume(spectrum, -1), self._volume(out, -1))
        return out

    def fill_band(self, equation: Equation, band: Band) -> None:
        self._torus.fill_band(*self._parts(equation), band.axis + self._lacking, band.inverses, band.pairs)

    def settle(self, equation: Equation, inverse: Array, out: Array, kept: float, added: float) -> None:
        self._torus.settle(*self._parts(equation), self._volume(inverse), self._volume(out, -1), kept, added)
