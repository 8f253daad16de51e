"""The one place that launches kernels. CuPy checks nothing about their arguments, so this does."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..grid import Grid
from ..kernel import SLOTS, TOTALS, VALUES
from .planning import THREADS, Plan
from .source import OPTIONS, source


@functools.cache
def argument_type(dtype: np.dtype[Any], steps: int) -> np.dtype[Any]:
    """``Launch<T, steps>`` of ``kernels/cuda/site.cuh``."""
    binding = np.dtype([("read", "u8", SLOTS), ("write", "u8", SLOTS), ("values", dtype, VALUES)], align=True)
    extents = [(name, "i8", 3) for name in ("shape", "counted_begin", "counted_end")]
    scalars = [("plane", "i8"), ("channels", "i8"), ("totals", "u8")]
    return np.dtype(
        [*extents, *scalars, ("inverse_spacing", dtype, 4), ("steps", binding, (steps,))], align=True
    )


@functools.cache
def compiled(cupy: Any, file: str, name: str, checks: str) -> Any:
    module = cupy.RawModule(code=source(file) + checks, options=OPTIONS, name_expressions=[name])
    return module.get_function(name)


class Launcher:
    """One kernel, on one grid and device."""

    def __init__(self, cupy: Any, device: int, plan: Plan, grid: Grid, dtype: np.dtype[Any]) -> None:
        self._cupy, self._device, self._plan, self._dtype = cupy, device, plan, dtype
        self._function = compiled(cupy, plan.file, plan.name, plan.checks)
        self.blocks = plan.blocks(grid.shape)
        self._arguments = np.zeros(1, argument_type(dtype, len(plan.operations)))
        record, axes = self._arguments[0], grid.axes
        record["shape"][:axes] = grid.shape
        record["counted_begin"][:axes], record["counted_end"][:axes] = zip(*grid.counted, strict=True)
        record["plane"], record["channels"] = grid.size // grid.channels, grid.channels
        record["inverse_spacing"][:axes] = [1 / h for h in grid.spacing]
        self._read, self._write, self._values = (
            record["steps"][name] for name in ("read", "write", "values")
        )
        self.shapes: dict[str, tuple[int, ...]] = {}  # the least that each field in global memory needs
        for operation in plan.operations:
            for name, slot in operation.bound():
                if name not in plan.on_chip:
                    self.shapes[name] = max(self.shapes.get(name, ()), grid.field_shape(slot.kind))

    def _address(self, name: str, array: Array, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
        if not isinstance(array, self._cupy.ndarray) or array.dtype != dtype:
            raise TypeError(f"the field {name!r} must be a CuPy array of {dtype}")
        if array.shape[1:] != shape[1:] or array.shape[0] < shape[0] or not array.flags.c_contiguous:
            raise ValueError(f"the field {name!r} must be contiguous, with shape {shape}, not {array.shape}")
        if array.device.id != self._device:
            raise ValueError(f"the field {name!r} is on device {array.device.id}, not {self._device}")
        return int(array.data.ptr)

    def __call__(
        self,
        read: Mapping[str, Array],
        write: Mapping[str, Array],
        values: Sequence[Sequence[float]],
        totals: Array | None,
    ) -> None:
        """``write`` holds the second buffer of each doubled field. Runs on the current stream."""
        operations = self._plan.operations
        if len(values) != len(operations) or any(len(row) > VALUES for row in values):
            raise ValueError(f"expected {len(operations)} rows of at most {VALUES} values")
        reports = operations[0].kernel.reports is not None
        if set(write) != set(self._plan.doubled) or reports != (totals is not None):
            raise ValueError("the buffers are not those that this kernel writes")
        sources = {
            name: self._address(name, read[name], shape, self._dtype) for name, shape in self.shapes.items()
        }
        targets = sources | {
            name: self._address(name, array, self.shapes[name], self._dtype) for name, array in write.items()
        }
        for table, addresses in ((self._read, sources), (self._write, targets)):
            table[...] = [
                [addresses.get(name or "", 0) for name in (*o.fields, *[None] * SLOTS)[:SLOTS]]
                for o in operations
            ]
        self._values[...] = [(*row, *[0.0] * (VALUES - len(row))) for row in values]
        if totals is not None:
            self._arguments["totals"] = self._address(
                "totals", totals, (self.blocks, TOTALS), np.dtype(np.float64)
            )
        # An array of one element is passed by value, and copied at the launch.
        self._function((self.blocks,), (THREADS,), (self._arguments,))
