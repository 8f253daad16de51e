"""The method ``"auto"``."""

from __future__ import annotations

from dataclasses import dataclass

from .pdr.method import PDR


@dataclass(frozen=True)
class Automatic(PDR):
    """Douglas-Rachford, which the planner may replace where another method is exact or is the only one."""
