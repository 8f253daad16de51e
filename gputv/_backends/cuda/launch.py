"""Packs the arguments of a plan's kernel. CuPy checks nothing about them, so this does."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import schedule
from ..arrays import Array
from ..device.source import compiled
from ..grid import Grid
from ..kernel import SLOTS, TOTALS, VALUES
from .planning import SHARED_BYTES, LaunchPlan


@functools.cache
def argument_type(dtype: np.dtype[Any], steps: int) -> np.dtype[Any]:
    """``Launch<T, steps>`` of ``kernels/cuda/site.cuh``."""
    slots = [("read", "u8", SLOTS), ("write", "u8", SLOTS), ("parts", "i4", SLOTS)]
    binding = np.dtype([*slots, ("values", dtype, VALUES)], align=True)
    members: list[Any] = [(name, "i8", 3) for name in ("shape", "counted_begin", "counted_end")]
    members += [("depth", "i8"), ("counted_frames", "i8", 2)]
    members += [("plane", "i8"), ("channels", "i8"), ("chunk", "i8"), ("tiles", "u4", 3), ("blocks", "u4")]
    members += [("items", "i8"), ("table", "u8"), ("totals", "u8"), ("inverse_spacing", dtype, 4)]
    return np.dtype([*members, ("steps", binding, (steps,))], align=True)


class Launcher:
    """One kernel, on one grid and device. In a batch, fields have a leading axis of ``items``."""

    def __init__(
        self,
        cupy: Any,
        device: int,
        plan: LaunchPlan,
        grid: Grid,
        dtype: np.dtype[Any],
        items: int | None = None,
    ) -> None:
        self._cupy, self._device, self.plan, self._dtype = cupy, device, plan, dtype
        self._leading = () if items is None else (items,)
        (self._kernel,) = compiled("fused", (plan.name,), plan.checks)
        if plan.shared > SHARED_BYTES:
            self._kernel.max_dynamic_shared_size_bytes = plan.shared
        self._threads, self._shared = (plan.window.threads,), plan.shared
        self._arguments = np.zeros(1, argument_type(dtype, len(plan.operations)))
        record = self._arguments[0]
        frames, depth, *sides = (1, 1, *grid.shape)[-4:]
        record["shape"], record["depth"], record["items"] = (frames * depth, *sides), depth, items or 1
        record["chunk"], record["tiles"], self.blocks = plan.tiling((frames * depth, *sides))
        record["blocks"] = self.blocks
        record["counted_frames"], *counted = ((0, 1), (0, 1), *grid.counted)[-4:]
        record["counted_begin"], record["counted_end"] = zip(*counted, strict=True)
        record["plane"], record["channels"] = grid.size // grid.channels, grid.channels
        record["inverse_spacing"][: grid.axes] = [1 / h for h in grid.spacing]
        self.shapes = {  # the least that each field in global memory needs
            name: max(map(grid.field_shape, access.kinds))
            for name, access in schedule.accesses(plan.operations).items()
            if name in plan.read or name in plan.written
        }
        ranks: dict[str | None, int] = {name: rank for rank, name in enumerate(self.shapes, 1)}
        self._ranks = np.array(
            [[ranks.get(name, 0) for name in (*o.fields, *[None] * SLOTS)[:SLOTS]] for o in plan.operations]
        )

    def _address(self, name: str, array: Array, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
        if not isinstance(array, self._cupy.ndarray) or array.dtype != dtype:
            raise TypeError(f"the field {name!r} must be a CuPy array of {dtype}")
        shape, axis = (*self._leading, *shape), len(self._leading)
        others = array.shape[:axis] == shape[:axis] and array.shape[axis + 1 :] == shape[axis + 1 :]
        if not others or array.shape[axis] < shape[axis] or not array.flags.c_contiguous:
            raise ValueError(f"the field {name!r} must be contiguous, with shape {shape}, not {array.shape}")
        if array.device.id != self._device:
            raise ValueError(f"the field {name!r} is on device {array.device.id}, not {self._device}")
        return int(array.data.ptr)

    def new_totals(self) -> Array | None:
        shape = (*self._leading, self.blocks, len(self.plan.reports), TOTALS)
        return self._cupy.empty(shape, np.float64) if shape[-2] else None

    def bound(
        self, read: Mapping[str, Array], write: Mapping[str, Array], totals: Array | None
    ) -> np.ndarray:
        """The argument, without its values. ``write`` holds the second buffer of each doubled field."""
        if set(write) != set(self.plan.doubled) or bool(self.plan.reports) != (totals is not None):
            raise ValueError("the buffers are not those that this kernel writes")
        rows = [(0, 0, 0)]
        for name, shape in self.shapes.items():
            source = self._address(name, read[name], shape, self._dtype)
            parts = read[name].shape[len(self._leading)]
            if name in write and not parts == write[name].shape[len(self._leading)] == shape[0]:
                raise ValueError(f"both buffers of the field {name!r} must have the shape {shape}")
            target = self._address(name, write[name], shape, self._dtype) if name in write else source
            rows.append((source, target, parts))
        arguments = self._arguments.copy()
        steps = arguments["steps"][0]
        steps["read"], steps["write"], steps["parts"] = np.array(rows, np.uint64).T[:, self._ranks]
        if totals is not None:
            shape = (self.blocks, len(self.plan.reports), TOTALS)
            arguments["totals"] = self._address("totals", totals, shape, np.dtype(np.float64))
        return arguments

    def __call__(self, arguments: np.ndarray, items: int = 1) -> None:
        """Runs on the current stream. The argument is copied at once."""
        self._kernel((items * self.blocks,), self._threads, (arguments,), shared_mem=self._shared)
