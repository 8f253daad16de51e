"""Runs stages on a GPU."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, on_device
from ..base import Backend, Workspace
from ..grid import Grid
from ..kernel import TOTALS, Stage
from .launch import Launcher
from .planning import Plan, Target, plan


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, device: int) -> None:
        self.xp, self.device = importlib.import_module("cupy"), device

    def workspace(self, grid: Grid, dtype: np.dtype[Any]) -> Workspace:
        return _CudaWorkspace(self, grid, dtype)

    def transform(self, name: str, array: Array, **options: Any) -> Array:
        return getattr(importlib.import_module("cupyx.scipy.fft"), name)(array, **options)

    def adopt(self, array: Array) -> Array:
        return array if on_device(array) and array.device.id == self.device else self.xp.asarray(array)

    def active(self) -> contextlib.AbstractContextManager[object]:
        return self.xp.cuda.Device(self.device)

    def free_memory(self) -> int:
        with self.active():
            pool = self.xp.get_default_memory_pool()
            free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
            return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)


class _CudaWorkspace(Workspace):
    """Launches at once, and waits for the device only when totals are wanted."""

    backend: CudaBackend

    def __init__(self, backend: CudaBackend, grid: Grid, dtype: np.dtype[Any]) -> None:
        super().__init__(backend, grid, dtype)
        self._target = Target(
            "float" if dtype == np.float32 else "double", grid.axes, grid.order, grid.channels
        )
        self._launchers: dict[Plan, Launcher] = {}
        self._spare: dict[str, Array] = {}  # scratch fields, and the second buffers of stored ones
        self._pending: list[tuple[str, Array]] = []

    def _buffer(self, name: str, shape: tuple[int, ...]) -> Array:
        if name not in self._spare or self._spare[name].shape[0] < shape[0]:
            self._spare[name] = self.backend.xp.empty(shape, self.dtype)
        return self._spare[name]

    def _schedule(self, group: Sequence[Stage]) -> None:
        xp, done = self.backend.xp, 0
        for launch in plan(self._target, tuple(operation for operation, _ in group), frozenset(self.fields)):
            if launch not in self._launchers:
                self._launchers[launch] = Launcher(xp, self.backend.device, launch, self.grid, self.dtype)
            launcher, count = self._launchers[launch], len(launch.operations)
            read = {
                name: self.fields[name] if name in self.fields else self._buffer(name, shape)
                for name, shape in launcher.shapes.items()
            }
            write = {name: self._buffer(name, read[name].shape) for name in launch.doubled}
            reports = launch.operations[0].kernel.reports
            totals = xp.empty((launcher.blocks, TOTALS), np.float64) if reports else None
            launcher(read, write, [values for _, values in group[done : done + count]], totals)
            done += count
            for name in launch.doubled:
                self.fields[name], self._spare[name] = write[name], read[name]
            if reports:
                self._pending.append((reports, totals))

    def flush(self) -> None:
        for kind, blocks in self._pending:
            self._totals.append(
                tuple(map(float, (np.sum if kind == "sums" else np.max)(blocks.get(), axis=0)))
            )
        self._pending = []
