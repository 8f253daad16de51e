"""Turns a group of stages into kernel launches."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from .. import schedule
from ..grid import components
from ..kernel import Operation
from .source import stages

THREADS = 256
SHARED_BYTES = 48 * 1024  # the most that a block has without asking for more

_ON_CHIP = ("rhs", "trial")
_TILES = ((32, 64), (32, 32), (16, 32), (8, 32))  # rows and columns, all even
_MOST_STEPS = 16  # keeps the arguments within a launch's 4 kB
_REPORTING_BLOCKS = 1024
_MOST_BLOCKS = 2**31 - 1


class Target(NamedTuple):
    real: str  # "float" or "double"
    axes: int
    order: int
    channels: int

    def stage(self, operation: Operation) -> str:
        name = operation.kernel.name
        return f"gputv::{name}<{self.axes},{self.order if stages()[name] else 1}>"


class Plan(NamedTuple):
    """One launch."""

    file: str
    name: str  # of the template's instantiation
    operations: tuple[Operation, ...]
    on_chip: tuple[str, ...] = ()
    doubled: tuple[str, ...] = ()  # fields that are written to a second buffer
    tile: tuple[int, int] | None = None

    @property
    def checks(self) -> str:
        """Code that does not compile unless each stage names its arguments as its array form does."""
        lines = []
        for kernel in dict.fromkeys(operation.kernel for operation in self.operations):
            stage = f"gputv::{kernel.name}<2, 1>"
            match = f'gputv::names_match("{kernel.names}", {stage}::FIELD_NAMES, {stage}::VALUE_NAMES)'
            lines.append(f'static_assert({match}, "{kernel.name} must take ({kernel.names})");\n')
        return "".join(lines)

    def blocks(self, shape: tuple[int, ...]) -> int:
        if self.tile is not None:
            return math.prod(-(-n // side) for n, side in zip(shape, self.tile, strict=True))
        patches = -(-math.prod(shape[:-1]) // (THREADS // 32)) * -(-shape[-1] // 32)
        return min(patches, _REPORTING_BLOCKS if self.operations[0].kernel.reports else _MOST_BLOCKS)


def single(target: Target, operation: Operation) -> Plan:
    return Plan("single", f"gputv::single<{target.real},{target.stage(operation)}>", (operation,))


def _fused(target: Target, operations: tuple[Operation, ...], on_chip: tuple[str, ...]) -> Plan | None:
    """None if the stages would need each other's global writes, or the tile would not fit."""
    margins, written = schedule.margins(operations)[0], set[str]()
    for operation in operations:
        if operation.kernel.reports or any(
            slot.reach and name in written for name, slot in operation.bound()
        ):
            return None
        written |= {name for name, slot in operation.bound() if slot.written and name not in on_chip}
    accesses, planes, count = schedule.accesses(operations), {}, 0
    for name in on_chip:
        planes[name] = count
        count += max(components(kind, target.axes, target.order) for kind in accesses[name].kinds)
    behind, ahead = (max(side) for side in zip(*margins, strict=True))
    pixel_bytes = count * target.channels * (4 if target.real == "float" else 8)
    fitting = [
        t for t in _TILES if (t[0] + behind + ahead) * (t[1] + behind + ahead) * pixel_bytes <= SHARED_BYTES
    ]
    if not fitting or len(operations) > _MOST_STEPS:
        return None
    parts = [
        f"gputv::Step<{target.stage(operation)},{margin[0]},{margin[1]},"
        f"{','.join(str(planes.get(name or '', -1)) for name in operation.fields)}>"
        for operation, margin in zip(operations, margins, strict=True)
    ]
    tile = f"gputv::Tile<{fitting[0][0]},{fitting[0][1]},{behind},{ahead},{count},{target.channels}>"
    doubled = tuple(name for name in sorted(written) if accesses[name].incoming)
    return Plan(
        "fused",
        f"gputv::fused<{target.real},{tile},{','.join(parts)}>",
        operations,
        on_chip,
        doubled,
        fitting[0],
    )


@functools.lru_cache(maxsize=256)
def plan(target: Target, operations: tuple[Operation, ...], stored: frozenset[str]) -> list[Plan]:
    """In 2-D, the stages from the first to the last use of the scratch primals share one launch."""
    on_chip = tuple(name for name in _ON_CHIP if name in schedule.accesses(operations) and name not in stored)
    users = [i for i, operation in enumerate(operations) if set(operation.fields) & set(on_chip)]
    singles = [single(target, operation) for operation in operations]
    if (
        target.axes == 2
        and users
        and (fused := _fused(target, operations[users[0] : users[-1] + 1], on_chip))
    ):
        singles[users[0] : users[-1] + 1] = [fused]
    return singles
