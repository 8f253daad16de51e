"""Stages: the named operations that every back end provides.

A `Kernel` pairs an operation's array form, which is its specification, with what a scheduler must
know about it. The compiled form is the C++ template of the same name in ``kernels/pixel``.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

Totals: TypeAlias = tuple[float, ...]
Margin: TypeAlias = tuple[int, int]  # pixels behind and ahead, along every axis

POINT, BEHIND, AHEAD, AROUND = (0, 0), (1, 0), (0, 1), (1, 1)


class Slot(NamedTuple):
    kind: str  # as in `grid.components`
    reach: Margin | None  # None if the field is not read
    written: bool


def reads(kind: str, reach: Margin = POINT) -> Slot:
    return Slot(kind, reach, False)


def writes(kind: str) -> Slot:
    return Slot(kind, None, True)


def updates(kind: str) -> Slot:
    return Slot(kind, POINT, True)


@dataclass(frozen=True, eq=False)
class Kernel:
    name: str
    slots: tuple[Slot, ...]
    reports: Literal["sums", "maxima"] | None
    plain: Callable[..., Any]
    compiled: bool = True  # if not, every back end runs the array form, in a group of its own
    periodic: bool = False  # whether its reach wraps around the image

    def __reduce_ex__(self, protocol: Any) -> Any:
        # Kernels are compared by identity, which must survive the trip to a worker.
        return (_declared, (self.name,)) if self.compiled else super().__reduce_ex__(protocol)

    def __call__(self, *fields: str | None) -> Operation:
        """Bind the slots to named fields. None leaves an optional slot empty."""
        return Operation(self, fields)


class Operation(NamedTuple):
    kernel: Kernel
    fields: tuple[str | None, ...]

    def bound(self) -> list[tuple[str, Slot]]:
        return [(f, s) for f, s in zip(self.fields, self.kernel.slots, strict=True) if f]


# An operation with its scalar arguments. A plain tuple, since solvers make one per stage and step.
Stage: TypeAlias = tuple[Operation, tuple[float, ...]]


DECLARED: dict[str, Kernel] = {}


def _declared(name: str) -> Kernel:
    importlib.import_module(".stages", __package__)
    return DECLARED[name]


def kernel(
    *slots: Slot, reports: Literal["sums", "maxima"] | None = None
) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare ``plain(grid, *fields, *values)`` as the array form of a stage.

    A stage that reports returns arrays of per-pixel terms, which the back end reduces.
    """

    def declare(plain: Callable[..., Any]) -> Kernel:
        name = plain.__name__.title().replace("_", "")
        return DECLARED.setdefault(name, Kernel(name, slots, reports, plain))

    return declare
