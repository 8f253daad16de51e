"""Moves pixels between a caller's arrays and stored fields, a tile at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._backends.arrays import Array, beside, device_of, to_host, wait_for
from .._backends.grid import Box
from .._problems.summary import Range
from .fields import Field, Stored, Streamed
from .scheduler import Scheduler
from .sharing import portable
from .tiling import Tiling

_MODULUS = 1 << 64

Measure: TypeAlias = Callable[[list[Array]], Any]


class _Region(NamedTuple):
    array: Array
    place: tuple[slice, ...]


def _deferred(array: Array, place: tuple[slice, ...]) -> Any:
    """What a task is given in place of that region."""
    return array[place] if hasattr(array, "dask") else _Region(array, place)


def _read(deferred: Any) -> np.ndarray:
    return to_host(deferred.array[deferred.place] if isinstance(deferred, _Region) else deferred)


def _checksum(field: np.ndarray, core: Box, shape: tuple[int, ...]) -> int:
    """A sum of the values' bits, each weighted by its place, so that it is the same for any tiling."""
    bits = field[0].view(f"u{field.dtype.itemsize}")
    total = bits if bits.itemsize == 4 else bits ^ (bits >> np.uint64(32))
    for part, n in zip([slice(0, len(bits)), *core][::-1], [len(bits), *shape][::-1], strict=True):
        index = np.arange(part.start + n, part.stop + n, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        weights = (index ^ (index >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9) | np.uint64(1)
        total = np.einsum("...i,i->...", total, weights, dtype=np.uint64)
    return int(total)


def _import_tile(
    convert: Callable[..., tuple[Array, Range]], target: Stored, is_summed: bool, core: Box, *blocks: Any
) -> tuple[Range, int]:
    field, found = convert(*map(_read, blocks))
    if not isinstance(target, Streamed):
        target.write(core, field)
    return found, _checksum(field, core, target.tiling.shape) if is_summed else 0


def import_field(
    places: Callable[[Box], list[tuple[Array, tuple[slice, ...]]]],
    convert: Callable[..., tuple[Array, Range]],
    target: Stored,
    scheduler: Scheduler,
    limit: int,
    is_summed: bool,
) -> tuple[Range, int]:
    """The range of a field and perhaps its checksum. It is stored too, unless it is streamed.

    ``places`` says where a tile's blocks are, and ``convert`` makes the field of them.
    """
    arrays = [portable(array) for array, _ in places(())]
    calls = [
        (
            convert,
            target,
            is_summed,
            core,
            *[_deferred(array, place) for array, (_, place) in zip(arrays, places(core), strict=True)],
        )
        for core in target.tiling.boxes()
    ]
    local = scheduler.runs_locally(*arrays)
    ranges, sums = zip(*scheduler.run(_import_tile, calls, limit, local), strict=True)
    found = Range.over(ranges)
    return found, sum(sums) % _MODULUS


@dataclass(frozen=True)
class Delivered:
    """Stands for an image whose cores go straight into the result."""

    finish: Callable[[list[Array]], Array]
    place: Callable[[Box], tuple[slice, ...]]
    out: Array

    def write(self, core: Box, values: np.ndarray) -> None:
        with device_of(self.out):
            self.out[self.place(core)] = beside(self.finish([values]), self.out)


def _export_tile(
    fields: list[Field],
    finish: Callable[..., Array],
    measure: Measure | None,
    box: Box,
    target: _Region,
    *original: Any,
) -> Any:
    parts = [field.read(box) for field in fields]
    measured = measure and measure(parts)
    block = finish(parts, *map(_read, original))
    with device_of(target.array):
        target.array[target.place] = beside(block, target.array)
    wait_for(target.array)
    return measured


def export_fields(
    fields: list[Field],
    finish: Callable[..., Array],
    measure: Measure | None,
    originals: list[Array],
    tiling: Tiling,
    chunks: tuple[int, ...],
    place: Callable[[Box], tuple[slice, ...]],
    out: Array,
    scheduler: Scheduler,
    limit: int,
) -> list[Any]:
    """Write the result. Tasks take whole ``chunks`` of ``out``, so that no two touch the same one.

    ``finish`` gets a region of each field, and then of each of ``originals``, which are like ``out``.
    Returns what ``measure`` finds in each region of the fields.
    """
    out, originals = portable(out), [portable(array) for array in originals]
    shrink = len(fields) ** (1 / len(chunks))
    core = tuple(
        max(math.floor(side / shrink / chunk), 1) * chunk
        for side, chunk in zip(tiling.core, chunks, strict=True)
    )
    calls = [
        (
            fields,
            finish,
            measure,
            box,
            _Region(out, place(box)),
            *[_deferred(array, place(box)) for array in originals],
        )
        for box in Tiling(tiling.shape, core).boxes()
    ]
    return scheduler.run(_export_tile, calls, limit, local=scheduler.runs_locally(out, *originals))
