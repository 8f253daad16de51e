"""Reads one solve's share of a weight map or a confidence, as a field."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._backends.arrays import Array, device_of, ends, namespace
from ..._problems.summary import Range
from ..checking.maps import UserMap
from .source import Reader, Source


@dataclass(frozen=True, eq=False)
class MapSource:
    """It has the methods of a `Source` that a store uses."""

    image: Source
    given: UserMap
    divides: bool  # whether stages divide by its positive values, as by a confidence

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.shape

    def places(self, region: tuple[slice, ...]) -> list[tuple[Array, tuple[slice, ...]]]:
        return [(self.given.array, self.given.within(self.image.places(region)[0][1]))]

    def without_arrays(self) -> MapSource:
        return replace(self, image=self.image.without_arrays(), given=self.given._replace(array=None))

    def field(self, block: Array) -> tuple[Array, Range]:
        """With every channel of the solve. The range leaves out zeros, as if they were missing."""
        xp, dtype, channels = namespace(block), self.image.dtype, self.shape[1]
        field = self.image.layout.to_field(block, self.given.axes)[:, :channels]
        if self.divides:
            # A value that would underflow is raised to one that counts for as little.
            least = math.sqrt(np.finfo(dtype).tiny)
            field = xp.where(field > 0, xp.maximum(field.astype(dtype), least), dtype.type(0))
        field = xp.ascontiguousarray(
            xp.tile(field, (1, channels // field.shape[1], *[1] * (field.ndim - 2))), dtype
        )
        low, high = ends(field)
        return field, Range(low or ends(xp.where(field > 0, field, np.inf))[0], high, low == 0)

    def load_whole(self, reader: Reader) -> tuple[Array, Range]:
        with device_of(block := reader(*self.places(())[0])):
            return self.field(block)
