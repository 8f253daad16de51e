"""What the compiled back ends share of a batch: fields with an axis of items, and a table of values."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .base import Backend, Batch, Workspace
from .grid import Grid
from .kernel import VALUES, Stage


def value_table(stages: Sequence[Stage], count: int, dtype: Any = float) -> np.ndarray:
    """``(count, stages, VALUES)``, from values that are numbers, or arrays of that length."""
    table = np.zeros((len(stages), VALUES, count), dtype)
    for rows, (_, values) in zip(table, stages, strict=True):
        for index, value in enumerate(values):
            rows[index] = value
    return table.transpose(2, 0, 1)


class StackedBatch(Batch, ABC):
    """Groups wait until they have ``_depth`` stages."""

    _depth: int

    def __init__(self, backend: Backend, grid: Grid, dtype: np.dtype[Any], items: int) -> None:
        super().__init__(backend, grid, dtype, items)
        self._queue: list[tuple[Sequence[Stage], int]] = []
        self._queued = 0

    def allocate(self, **kinds: str) -> None:
        # The allocator keeps one large block for the next batch, where it would give back several small ones.
        shapes = {
            n: (self.items, *self.grid.field_shape(k)) for n, k in kinds.items() if n not in self.fields
        }
        block, start = self.backend.xp.empty(sum(map(math.prod, shapes.values())), self.dtype), 0
        for name, shape in shapes.items():
            self.fields[name] = block[start : (start := start + math.prod(shape))].reshape(shape)

    def __getitem__(self, name: str) -> Array:
        return Workspace.__getitem__(self, name)

    def __setitem__(self, name: str, array: Array) -> None:
        Workspace.__setitem__(self, name, array)

    def keep(self, items: Sequence[int]) -> None:
        self.flush()
        self.fields = {name: field[list(items)] for name, field in self.fields.items()} if items else {}
        self.items = len(items)

    def submit(self, group: Sequence[Stage]) -> None:
        if self._queued + len(group) > self._depth:
            self.flush()
        self._queue.append((group, self.active))
        self._queued += len(group)

    def flush(self) -> None:
        groups, self._queue, self._queued = self._queue, [], 0
        if groups:
            self._run(groups)

    @abstractmethod
    def _run(self, groups: list[tuple[Sequence[Stage], int]]) -> None:
        """Each group on that many of the first items."""

    def totals(self) -> list[Any]:
        return Workspace.totals(self)
