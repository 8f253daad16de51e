"""The base of the frozen values that make up an energy, and arithmetic on their numbers.

In a batch, a number may be an array with one for each item. Alone it stays a Python float, which unlike
NumPy's does not widen a float32 field.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, Self, TypeAlias, TypeVar

import numpy as np

Number: TypeAlias = Any  # a float, or an array of one for each item

_T = TypeVar("_T")
_NAMES: dict[type, tuple[str, ...]] = {}


def least(a: Number, b: Number) -> Number:
    return np.minimum(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else min(a, b)


def most(a: Number, b: Number) -> Number:
    return np.maximum(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else max(a, b)


def either(condition: Number, chosen: Number, other: Number) -> Number:
    if isinstance(condition, np.ndarray):
        return np.where(condition, chosen, other)
    return chosen if condition else other


def positive(number: Number) -> Number:
    """1 in place of a scale that is zero."""
    return either(number > 0, number, 1.0)


def raised(base: Number, exponent: float) -> Number:
    """Rounded alike in a batch and alone. With AVX-512, NumPy's ``**`` is not."""
    return np.float_power(base, exponent) if isinstance(base, np.ndarray) else base**exponent


def ceiling(number: Number) -> Number:
    return np.ceil(number).astype(int) if isinstance(number, np.ndarray) else math.ceil(number)


def any_item(condition: Number) -> bool:
    return bool(condition.any() if isinstance(condition, np.ndarray) else condition)


def _field_names(kind: type) -> tuple[str, ...]:
    if kind not in _NAMES:
        _NAMES[kind] = tuple(field.name for field in dataclasses.fields(kind))
    return _NAMES[kind]


@dataclasses.dataclass(frozen=True, eq=False)
class Value:
    """Every call makes dozens, so `replace` and `derived` stand in for the standard library's slower ones."""

    def replace(self, **changes: Any) -> Self:
        kind, old = type(self), vars(self)
        names, new = _field_names(kind), object.__new__(kind)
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


def _mapped(function: Callable[[Sequence[Any]], Any], values: Sequence[Any]) -> Any:
    """Like the first of the values, with ``function`` of them all in place of each number or field."""
    first = values[0]
    if len(values) > 1 and len(set(map(id, values))) == 1:
        return first
    if isinstance(first, Value):
        names = _field_names(type(first))
        return first.replace(**{n: _mapped(function, [getattr(v, n) for v in values]) for n in names})
    if isinstance(first, tuple):
        parts = [_mapped(function, part) for part in zip(*values, strict=True)]
        return type(first)(*parts) if hasattr(first, "_fields") else tuple(parts)
    return function(values)


def stacked(values: Sequence[_T]) -> _T:
    """Like each of the values, with an array in place of a number that differs. Of fields, the first."""

    def joined(each: Sequence[Any]) -> Any:
        return np.array(each) if isinstance(each[0], float) and each.count(each[0]) < len(each) else each[0]

    return _mapped(joined, values)


def picked(value: _T, items: int | np.ndarray) -> _T:
    """Of a stacked value, that of one item or of some."""

    def own(each: Sequence[Any]) -> Any:
        if not (isinstance(each[0], np.ndarray) and each[0].ndim == 1):
            return each[0]
        return each[0][items] if isinstance(items, np.ndarray) else each[0][items].item()

    return _mapped(own, [value])
