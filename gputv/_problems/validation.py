"""Checks on single arguments, with messages that name the cause."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any

from .._diagnostics.errors import ParameterError, ParameterTypeError
from .._diagnostics.messages import Name


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf, *, strict: bool = False) -> float:
    """``value`` as a finite float from ``low`` to ``high``, or between them if ``strict``."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ParameterTypeError((Name(name), f" must be a number, not {value!r}"), parameter=name)
    result = float(value)
    if not math.isfinite(result):
        raise ParameterError((Name(name), f" must be finite, not {result}"), parameter=name)
    if not (low < result < high if strict else low <= result <= high):
        if high < math.inf:
            wanted = f"between {low:g} and {high:g}" + ", exclusive" * strict
        elif low == 0:
            wanted = "positive" if strict else "non-negative"
        else:
            wanted = f"{'above' if strict else 'at least'} {low:g}"
        raise ParameterError((Name(name), f" must be {wanted}, not {result:g}"), parameter=name)
    return result


def positive(name: str, value: Any) -> float:
    return number(name, value, strict=True)


def whole(name: str, value: Any, low: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ParameterTypeError((Name(name), f" must be a whole number, not {value!r}"), parameter=name)
    if int(value) < low:
        raise ParameterError((Name(name), f" must be at least {low}, not {value}"), parameter=name)
    return int(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    if not isinstance(value, str):
        raise ParameterTypeError((Name(name), f" must be one of {listed}, not {value!r}"), parameter=name)
    close = difflib.get_close_matches(value.lower(), list(choices), 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ParameterError(f"unknown {name} {value!r}: choose from {listed}.{hint}", parameter=name)
