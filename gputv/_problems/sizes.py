"""Amounts of memory, as people write them."""

from __future__ import annotations

import math
import numbers
import re

from .._diagnostics.errors import ParameterError, ParameterTypeError
from .._diagnostics.messages import Name

_PREFIXES = " KMGTP"


def parse_size(name: str, value: object) -> int:
    """Bytes, from a number or from text such as ``"2GB"``, ``"1.5 GiB"`` or ``"512m"``."""
    if isinstance(value, str):
        found = re.fullmatch(r"\s*(\d*\.?\d+(?:E\+?\d+)?)\s*(?:([KMGTP])(I?))?B?\s*", value.upper())
        if not found:
            raise ParameterError(
                (Name(name), f" must be an amount such as '512MB' or '2GiB', not {value!r}"), parameter=name
            )
        value = float(found[1]) * (1024 if found[3] else 1000) ** _PREFIXES.index(found[2] or " ")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ParameterTypeError(
            (Name(name), f" must be a number of bytes or text such as '2GB', not {value!r}"), parameter=name
        )
    if not 1 <= float(value) < math.inf:
        raise ParameterError((Name(name), f" must be a positive amount, not {value}"), parameter=name)
    return int(float(value))


def format_size(count: float) -> str:
    """Rounded up, so that the amount in a message is enough when it is typed back."""
    power = min(int(math.log10(max(count, 1)) // 3), 5)
    return f"{math.ceil(count / 1000**power * 10) / 10:g}{_PREFIXES[power].strip()}B"
