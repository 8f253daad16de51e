"""The base of the frozen values that make up an energy.

A batch makes thousands of them, so `replace` and `derived` stand in for the standard library's slower ones.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

_T = TypeVar("_T")
_NAMES: dict[type, tuple[str, ...]] = {}


def field_names(kind: type) -> tuple[str, ...]:
    if kind not in _NAMES:
        _NAMES[kind] = tuple(field.name for field in dataclasses.fields(kind))
    return _NAMES[kind]


@dataclasses.dataclass(frozen=True, eq=False)
class Value:
    def replace(self, **changes: Any) -> Self:
        kind, old = type(self), vars(self)
        names, new = field_names(kind), object.__new__(kind)
        vars(new).update({name: old[name] for name in names}, **changes)
        if len(vars(new)) > len(names):
            raise AttributeError(f"{kind.__name__} has no field {set(changes) - set(names)}")
        return new


class derived(Generic[_T]):
    """A property of a `Value` that is computed once."""

    def __init__(self, compute: Callable[[Any], _T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, value: Value, kind: type) -> _T:
        result = vars(value)[self._compute.__name__] = self._compute(value)
        return result
