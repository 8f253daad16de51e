"""Factors that a caller puts on each pixel's term of the energy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._backends.arrays import Array, namespace, to_host
from .._backends.pointwise import assign
from .summary import Range, samples

_NEGLIGIBLE = 1e-3  # the share of a map's large values below which others do not count as typical


class Map(NamedTuple):
    field: Array  # a scalar field of the image's size
    least: float  # of its positive values
    greatest: float
    typical: float  # what the steps are chosen for
    contrast: float = 1.0  # the factor by which a sample of it strays from that
    vanishes: bool = False  # whether it has zeros
    emphasis: float = 1.0  # its value where most of the energy is, over the typical one

    @classmethod
    def of(cls, field: Array, found: Range) -> Map:
        """``found`` is the range of its positive values, which is incomplete if it has zeros."""
        values, least = to_host(samples(field)[0]).astype(float), min(found.low, found.high) or 1.0
        values = values[values > 0] if values.any() else np.array([found.high or 1.0])
        values = values[values >= _NEGLIGIBLE * np.quantile(values, 0.9)]
        typical = float(np.exp(np.log(values).mean()))
        contrast = float(max(values.max() / typical, typical / values.min()))
        emphasis = float(np.average(values / typical, weights=values / values.max()))
        return cls(field, least, found.high, typical, contrast, found.incomplete, emphasis)

    @property
    def depth(self) -> float:
        """How far its positive values fall, from 1 for a constant towards 0."""
        return self.least / self.typical


EVEN = Map(None, 1.0, 1.0, 1.0)  # stands for no map


def converted(found: Map, dtype: np.dtype[Any]) -> Map:
    return found if found.field is None else found._replace(field=found.field.astype(dtype))


def cut(found: Map, index: tuple[Any, ...]) -> Map:
    return found if found.field is None else found._replace(field=found.field[index])


def continued(field: Array, margins: Sequence[tuple[int, int]]) -> Array:
    """With its edges repeated across those margins. A stored field does that as it is read."""
    if hasattr(field, "continued"):
        return field.continued(tuple(before for before, _ in margins))
    sizes = field.shape[2:]
    shape = [before + n + after for n, (before, after) in zip(sizes, margins, strict=True)]
    result = namespace(field).empty((*field.shape[:2], *shape), field.dtype)
    assign(result[(..., *[slice(a, a + n) for (a, _), n in zip(margins, sizes, strict=True)])], field)
    for axis, ((before, _), n) in enumerate(zip(margins, sizes, strict=True), 2):
        lead = (slice(None),) * axis
        for margin, edge in ((slice(before), before), (slice(before + n, None), before + n - 1)):
            assign(result[(*lead, margin)], result[(*lead, slice(edge, edge + 1))])
    return result
