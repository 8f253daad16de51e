"""Stages: the named operations that every back end provides.

A `Kernel` pairs an operation's array form, which is its specification, with what a scheduler must
know about it. The compiled form is the C++ template of the same name in ``kernels/pixel``. A kernel is
bound to fields, which gives an `Operation`, and that is given values, which gives a `Stage`::

    sweep = half_sweep("trial", "rhs", None, "trial")
    work.submit([sweep(colour=0, anchoring=1.0, step1=3.0, step2=0.0, omega=1.0)])
"""

from __future__ import annotations

import functools
import importlib
import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

Totals: TypeAlias = tuple[float, ...]
Margin: TypeAlias = tuple[int, int]  # pixels behind and ahead, along every axis

SLOTS, VALUES, TOTALS = 7, 12, 3  # the most that a stage has, as in kernels/pixel/arithmetic.h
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
    """``plain(grid, *fields, **values)`` gives the names. A value is a number, or a named tuple of them."""

    name: str
    slots: tuple[Slot, ...]
    reports: Literal["sums", "maxima"] | None
    plain: Callable[..., Any]
    compiled: bool = True  # if not, every back end runs the array form, in a group of its own
    periodic: bool = False  # whether its reach wraps around the image

    def __reduce_ex__(self, protocol: Any) -> Any:
        # Kernels are compared by identity, which must survive the trip to a worker.
        if self.compiled:
            return _imported, (self.plain.__module__, self.plain.__name__)
        return super().__reduce_ex__(protocol)

    def __call__(self, *fields: str | None) -> Operation:
        """Bind the slots to named fields. An optional one is left empty by None, or by coming last."""
        return Operation(self, fields + (None,) * (len(self.slots) - len(fields)))

    @functools.cached_property
    def _groups(self) -> dict[str, Any]:
        """For each value, its named tuple or None."""
        return {
            name: parameter.annotation if hasattr(parameter.annotation, "_fields") else None
            for name, parameter in inspect.signature(self.plain, eval_str=True).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY
        }

    @functools.cached_property
    def names(self) -> str:
        """Of its fields and its values, in the order that the compiled form must declare them."""
        fields = list(inspect.signature(self.plain).parameters)[1 : 1 + len(self.slots)]
        values = [", ".join(group._fields) if group else name for name, group in self._groups.items()]
        return f"{', '.join(fields)}; {', '.join(values)}"

    @property
    def one_colour(self) -> bool:
        """Whether it writes only the red pixels or the black."""
        return "colour" in self._groups

    def packed(self, values: Mapping[str, Any]) -> tuple[float, ...]:
        if values.keys() != self._groups.keys():
            raise TypeError(f"{self.name} takes the values {list(self._groups)}, not {list(values)}")
        numbers: list[float] = []
        for name, group in self._groups.items():
            value = values[name]
            if group is None:
                numbers.append(value)
            elif type(value) is group:
                numbers += value
            else:
                raise TypeError(f"{self.name} takes a {group.__name__} as {name}, not {value!r}")
        return tuple(numbers)

    def unpacked(self, numbers: Sequence[float]) -> dict[str, Any]:
        rest = iter(numbers)
        return {
            name: group(*itertools.islice(rest, len(group._fields))) if group else next(rest)
            for name, group in self._groups.items()
        }


def _imported(module: str, name: str) -> Kernel:
    return getattr(importlib.import_module(module), name)


class Operation(NamedTuple):
    kernel: Kernel
    fields: tuple[str | None, ...]

    def __call__(self, **values: Any) -> Stage:
        return self, self.kernel.packed(values)

    def bound(self) -> list[tuple[str, Slot]]:
        return [(f, s) for f, s in zip(self.fields, self.kernel.slots, strict=True) if f]


# An operation with its packed values. A plain tuple, since solvers make several in each iteration.
Stage: TypeAlias = tuple[Operation, tuple[float, ...]]


def kernel(
    *slots: Slot, reports: Literal["sums", "maxima"] | None = None
) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a function as the array form of a stage.

    A stage that reports returns arrays of per-pixel terms, which the back end reduces.
    """
    return lambda plain: Kernel(plain.__name__.title().replace("_", ""), slots, reports, plain)
