"""Runs stages on a GPU."""

from __future__ import annotations

import contextlib
import importlib
from typing import Any

import numpy as np

from ..arrays import Array, on_device
from ..base import Backend, Batch, Workspace
from ..device.transfers import upload
from ..grid import Grid
from .workspace import CudaBatch, CudaWorkspace


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, device: int) -> None:
        self.xp, self.device = importlib.import_module("cupy"), device

    def workspace(self, grid: Grid, dtype: np.dtype[Any]) -> Workspace:
        return CudaWorkspace(self, grid, dtype)

    def batch(self, grid: Grid, dtype: np.dtype[Any], items: int) -> Batch:
        return CudaBatch(self, grid, dtype, items)

    def transform(self, name: str, array: Array, **options: Any) -> Array:
        return getattr(importlib.import_module("cupyx.scipy.fft"), name)(array, **options)

    def adopt(self, array: Array) -> Array:
        if not on_device(array):
            return upload(np.asarray(array))
        return array if array.device.id == self.device else self.xp.asarray(array)

    def active(self) -> contextlib.AbstractContextManager[object]:
        return self.xp.cuda.Device(self.device)

    def free_memory(self) -> int:
        with self.active():
            pool = self.xp.get_default_memory_pool()
            free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
            return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)
