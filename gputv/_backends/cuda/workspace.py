"""Workspaces whose stages are kernel launches. They wait for the device only when totals are wanted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, to_host_all
from ..base import Backend, Workspace
from ..device.source import as_bytes
from ..grid import Grid
from ..kernel import Operation, Stage
from ..stacked import StackedBatch, value_table
from .launch import Launcher
from .planning import Target, plan

_SHARED_OPT_IN = 97  # cudaDevAttrMaxSharedMemoryPerBlockOptin
_WIDEST = 1 << 24  # a window of wider rows would overflow the 32-bit offsets of a fused kernel
_LARGEST_TABLE = 1 << 16  # stages times items


def most_shared(backend: Backend) -> int:
    """The bytes of shared memory that a block may ask for."""
    return int(backend.xp.cuda.runtime.deviceGetAttribute(_SHARED_OPT_IN, backend.device))


class _Launches:
    """Binds the kernels of one workspace to its fields, and keeps what they need besides."""

    def __init__(self, backend: Backend, grid: Grid, dtype: np.dtype[Any], items: int | None = None) -> None:
        self._xp, self._grid, self._dtype, self._items = backend.xp, grid, dtype, items
        assert backend.device is not None
        self._device = backend.device
        real = "float" if dtype == np.float32 else "double"
        shared = most_shared(backend) if grid.shape[-1] < _WIDEST else 0
        self._target = Target(real, grid.axes, grid.order, grid.channels, shared, items is not None)
        self._launchers: dict[tuple[tuple[Operation, ...], frozenset[str]], list[Launcher]] = {}
        self._spare: dict[str, Array] = {}  # scratch fields, and the second buffers of stored ones
        self._reported: list[tuple[list[str], Array]] = []

    def of(self, group: Sequence[Stage], fields: dict[str, Array]) -> list[Launcher]:
        key = (tuple(operation for operation, _ in group), frozenset(fields))
        if key not in self._launchers:
            self._launchers[key] = [
                Launcher(self._xp, self._device, launch, self._grid, self._dtype, self._items)
                for launch in plan(self._target, *key)
            ]
        return self._launchers[key]

    def buffer(self, name: str, shape: tuple[int, ...]) -> Array:
        axis = int(self._items is not None)
        if name not in self._spare or self._spare[name].shape[axis] < shape[0]:
            self._spare[name] = self._xp.empty((self._items, *shape)[1 - axis :], self._dtype)
        return self._spare[name]

    def bind(self, launcher: Launcher, fields: dict[str, Array]) -> np.ndarray:
        """The argument of its next launch. Leaves ``fields`` as they will be after that."""
        shapes, totals = launcher.shapes, launcher.new_totals()
        read = {name: fields[name] if name in fields else self.buffer(name, shapes[name]) for name in shapes}
        write = {name: self.buffer(f"{name}'", shapes[name]) for name in launcher.plan.doubled}
        arguments = launcher.bound(read, write, totals)
        for name, array in write.items():
            (fields if name in fields else self._spare)[name], self._spare[f"{name}'"] = array, read[name]
        if totals is not None:
            self._reported.append((launcher.plan.reports, totals))
        return arguments

    def totals(self) -> list[np.ndarray]:
        """Of each stage that has reported, with any items along the last axis."""
        reported, self._reported = self._reported, []
        return [
            (np.sum if kind == "sums" else np.max)(blocks[..., index, :], axis=-2).T
            for (kinds, _), blocks in zip(reported, to_host_all([t for _, t in reported]), strict=True)
            for index, kind in enumerate(kinds)
        ]


class CudaWorkspace(Workspace):
    """A group waits for the next, which shares its launch if it is a single stage that reports nothing."""

    def __init__(self, backend: Backend, grid: Grid, dtype: np.dtype[Any]) -> None:
        super().__init__(backend, grid, dtype)
        self._launches = _Launches(backend, grid, dtype)
        self._waiting: list[Stage] = []

    def _schedule(self, group: Sequence[Stage]) -> None:
        if len(group) > 1 or group[0][0].kernel.reports:
            self.flush()
        self._waiting += group

    def flush(self) -> None:
        group, self._waiting = self._waiting, []
        if group:
            self._launch(group, 1)

    def repeat(self, group: Sequence[Stage], count: int) -> None:
        self.flush()
        self._launch(group, count)

    def _launch(self, group: Sequence[Stage], count: int) -> None:
        """Buffers take turns, so two rounds of arguments serve for any number."""
        launchers, table, first = self._launches.of(group, self.fields), value_table(group, count), 0
        rounds = [
            [self._launches.bind(launcher, self.fields) for launcher in launchers]
            for _ in range(min(count, 2 + count % 2))
        ]
        packed = []
        for launcher, bound in zip(launchers, zip(*rounds, strict=True), strict=True):
            # As bytes, since NumPy copies records a member at a time.
            arguments = np.frombuffer(bytearray(b"".join(bound[:2])) * -(-count // 2), bound[0].dtype, count)
            steps = len(launcher.plan.operations)
            with np.errstate(over="ignore"):
                arguments["steps"]["values"], first = table[:, first : first + steps], first + steps
            packed.append((launcher, as_bytes(arguments)))
        for index in range(count):
            for launcher, arguments in packed:
                launcher(arguments[index : index + 1])

    def _collect(self) -> None:
        self.flush()
        self._totals += [tuple(totals.tolist()) for totals in self._launches.totals()]

    def release(self) -> None:
        super().release()
        self._launches = _Launches(self.backend, self.grid, self.dtype)


class CudaBatch(StackedBatch):
    """Each group is one launch for all items. The values of many groups go up in one table."""

    def __init__(self, backend: Backend, grid: Grid, dtype: np.dtype[Any], items: int) -> None:
        super().__init__(backend, grid, dtype, items)
        self._launches = _Launches(backend, grid, dtype, items)
        self._depth = _LARGEST_TABLE // items

    def keep(self, items: Sequence[int]) -> None:
        super().keep(items)
        self._launches = _Launches(self.backend, self.grid, self.dtype, self.items)

    def _run(self, groups: list[tuple[Sequence[Stage], int]]) -> None:
        stages = [stage for group, _ in groups for stage in group]
        table = value_table(stages, self.items, self.dtype).swapaxes(0, 1)
        table, first = self.backend.adopt(np.ascontiguousarray(table)), 0
        mirrored: dict[str, int] = {}  # the first item from which a field's two buffers are equal
        for group, active in groups:
            for launcher in self._launches.of(group, self.fields):
                for name in set(launcher.plan.doubled) & set(self.fields):
                    if active < mirrored.get(name, self.items):
                        second = self._launches.buffer(f"{name}'", launcher.shapes[name])
                        second[active:] = self.fields[name][active:]
                    mirrored[name] = active
                mirrored |= {n: max(mirrored[n], active) for n in launcher.plan.written if n in mirrored}
                arguments = self._launches.bind(launcher, self.fields)
                arguments["table"] = table.data.ptr + first * table.strides[0]
                launcher(as_bytes(arguments), active)
                first += len(launcher.plan.operations)

    def _collect(self) -> None:
        self.flush()
        self._totals += map(tuple, self._launches.totals())
