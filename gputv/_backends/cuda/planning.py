"""Turns a group of stages into launches of the kernel in ``kernels/cuda/fused.cu``."""

from __future__ import annotations

import enum
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from .. import schedule
from ..device.source import stages
from ..grid import components
from ..kernel import POINT, TOTALS, Margin, Operation

SHARED_BYTES = 48 * 1024  # the most that a block has without asking for more

_MOST_STEPS = 16  # keeps the arguments within a launch's 4 kB
_MOST_UNROLLED = 8  # steps, whose code still fits the instruction cache
_MOST_HELD = {2: 32, 3: 78}  # values of a thread, by axes, which leave it enough registers
_REPORTING_BLOCKS = 1024
_ENOUGH_BLOCKS = 512  # a volume is cut along its first axis until it has that many
# The share of a window that is tile: enough for the usual shared memory, for a part of a group, and for
# a whole one, whose stages would otherwise each cross global memory.
_GOOD, _FAIR, _POOR = 0.7, 0.5, 0.25


class Target(NamedTuple):
    real: str  # "float" or "double"
    axes: int
    order: int
    channels: int
    shared: int = SHARED_BYTES  # the most that a block may ask for
    batch: bool = False

    def stage(self, operation: Operation) -> str:
        name = operation.kernel.name
        return f"gputv::{name}<{self.axes},{self.order if stages()[name] else 1}>"

    def components(self, kinds: set[str]) -> int:
        return max(components(kind, self.axes, self.order) for kind in kinds)


class Route(enum.IntFlag):
    """How a stage gets at one slot, as in ``kernels/cuda/site.cuh``."""

    BOUND, FROM_CHIP, TO_CHIP, TO_GLOBAL = 1, 2, 4, 8
    UNCHANGED = 16  # the launch does not write the buffer that it is read from
    HELD, FETCHED = 32, 64  # it waits in registers, and this is the first stage to read it


class Window(NamedTuple):
    """A tile with its halo, along the last two axes."""

    rows: int
    pitch: int
    halo: int  # behind and ahead together
    shared: int  # bytes
    holds: bool = False  # whether threads keep what they read in registers

    @property
    def tile(self) -> tuple[int, int]:
        return max(self.rows - self.halo, 0), max(self.pitch - self.halo, 0)

    @property
    def efficiency(self) -> float:
        return math.prod(self.tile) / max(self.rows * self.pitch, 1)

    @property
    def threads(self) -> int:
        """More where only one block fits a multiprocessor, or where each would hold too much."""
        return 256 if self.shared <= SHARED_BYTES and not self.holds else 512


class LaunchPlan(NamedTuple):
    """One launch."""

    name: str  # of the template's instantiation
    operations: tuple[Operation, ...]
    window: Window
    read: tuple[str, ...]  # the fields that come from global memory
    written: tuple[str, ...]  # and those that go there
    doubled: tuple[str, ...]  # of those, the ones that go to a second buffer

    @property
    def reports(self) -> list[str]:
        return [operation.kernel.reports for operation in self.operations if operation.kernel.reports]

    @property
    def shared(self) -> int:
        return max(self.window.shared, 8 * (TOTALS * self.window.threads if self.reports else 1))

    @property
    def checks(self) -> str:
        """Code that does not compile unless each stage names its arguments as its array form does."""
        lines = []
        for kernel in dict.fromkeys(operation.kernel for operation in self.operations):
            stage = f"gputv::{kernel.name}<2, 1>"
            match = f'gputv::names_match("{kernel.names}", {stage}::FIELD_NAMES, {stage}::VALUE_NAMES)'
            lines.append(f'static_assert({match}, "{kernel.name} must take ({kernel.names})");\n')
        return "".join(lines)

    def tiling(self, shape: tuple[int, ...]) -> tuple[int, tuple[int, ...], int]:
        """The slices of a tile, the tiles along three axes, and the blocks."""
        slices, *sides = (1, *shape)[-3:]
        across = [-(-n // side) for n, side in zip(sides, self.window.tile, strict=True)]
        chunk = max(-(-slices * math.prod(across) // _ENOUGH_BLOCKS), 4 * self.window.halo, 4)
        if (
            -(-slices // chunk) * math.prod(across) < _ENOUGH_BLOCKS // 2
        ):  # an idle GPU is worse than more halo
            chunk = max(-(-2 * slices * math.prod(across) // _ENOUGH_BLOCKS), 2 * self.window.halo, 4)
        tiles = (-(-slices // chunk), *across)
        blocks = min(math.prod(tiles), _REPORTING_BLOCKS) if self.reports else math.prod(tiles)
        return -(-slices // tiles[0]), tiles, blocks


def _routes(operations: Sequence[Operation], live: frozenset[str]) -> list[list[Route]]:
    """A field is on the chip from its first write. It goes to global memory too if it is ``live``."""
    routes, written = [], set[str]()
    for index, operation in enumerate(operations):
        later = [(name, slot, o) for o in operations[index + 1 :] for name, slot in o.bound()]
        read = {name for name, slot, _ in later if slot.reach}
        replaced = {name for name, slot, o in later if slot.written and not o.kernel.one_colour}
        routes.append(
            [
                Route(0)
                if name is None
                else Route.BOUND
                | Route.FROM_CHIP * (slot.reach is not None and name in written)
                | Route.TO_CHIP * (slot.written and name in read)
                | Route.TO_GLOBAL * (slot.written and name in live - replaced)
                for name, slot in zip(operation.fields, operation.kernel.slots, strict=True)
            ]
        )
        written |= {name for name, slot in operation.bound() if slot.written}
    return routes


class _Use(NamedTuple):
    name: str
    route: Route
    reach: Margin | None
    margin: Margin
    lag: int


def _depths(uses: list[_Use], axes: int) -> dict[str, int]:
    """How many slices of each field on the chip are needed at once."""
    spans: dict[str, list[int]] = {}
    for use in uses:
        if use.route & (Route.FROM_CHIP | Route.TO_CHIP):
            spans.setdefault(use.name, []).append(use.lag + (use.reach or POINT)[0])
    return {name: max(lags) - lags[0] + 1 if axes == 3 else 1 for name, lags in spans.items()}


def _window(target: Target, planes: int, halo: int) -> Window:
    cell = planes * target.channels * (4 if target.real == "float" else 8)
    if not cell:
        return Window(32 if target.axes == 2 else 8, 32, 0, 0)
    for limit in (min(SHARED_BYTES, target.shared), target.shared):
        tallest = 32 if target.axes == 3 else 64 if limit <= SHARED_BYTES else 80  # whole runs of rows
        heights = {pitch: min(limit // (pitch * cell), tallest) for pitch in (64, 32)}
        windows = [Window(rows, pitch, halo, rows * pitch * cell) for pitch, rows in heights.items()]
        if (best := max(windows, key=lambda window: window.efficiency)).efficiency >= _GOOD:
            break
    return best


def _is_fusable(target: Target, operations: Sequence[Operation]) -> bool:
    """Not if a step rewrites only some of a field, since the rest would not be on the chip.

    Nor with four axes, since no window of whole frames fits there.
    """
    accesses = schedule.accesses(operations)
    return target.axes < 4 and not any(
        (operation.kernel.one_colour and accesses[name].incoming)
        or target.components({slot.kind}) < target.components(accesses[name].kinds)
        for operation in operations
        for name, slot in operation.bound()
        if slot.written
    )


def _held(target: Target, window: Window, reads: list[_Use], sizes: dict[str, int]) -> dict[str, int]:
    """The components of each field that is read from global memory, if a thread has room for them all."""
    last = {use.name: use.lag for use in reads}
    ages = {name: lag + 2 if target.axes == 3 else 1 for name, lag in last.items()}
    run, rest = divmod(window.rows * window.pitch, window._replace(holds=True).threads)
    fits = not rest and run * sum(sizes[name] * ages[name] for name in last) <= _MOST_HELD[target.axes]
    return {name: sizes[name] for name in last} if fits and target.order == 1 else {}


def launch_of(target: Target, operations: tuple[Operation, ...], live: frozenset[str]) -> LaunchPlan:
    """``live`` are the fields that something after these operations may read."""
    routes, lags = _routes(operations, live), schedule.lags(operations)
    margins = schedule.margins(operations)[0]
    uses = [
        _Use(name, route, slot.reach, margin, lag)
        for operation, row, margin, lag in zip(operations, routes, margins, lags, strict=True)
        for name, slot, route in zip(operation.fields, operation.kernel.slots, row, strict=True)
        if name
    ]
    reads = [use for use in uses if use.reach and not use.route & Route.FROM_CHIP]
    written = {use.name for use in uses if use.route & Route.TO_GLOBAL}
    # A half sweep alone reads one colour and writes the other.
    racing = {use.name for use in reads if (use.reach, use.margin) != (POINT, POINT) and len(operations) > 1}
    in_place, accesses, places, planes = written - racing, schedule.accesses(operations), {}, 0
    for name, depth in _depths(uses, target.axes).items():
        places[name] = f",{planes},{depth}"
        planes += depth * target.components(accesses[name].kinds)
    behind, ahead = (max(side) for side in zip(*margins, strict=True))
    window = _window(target, planes, behind + ahead)
    hot = planes > 0 and not any(operation.kernel.reports for operation in operations)
    small = hot and (target.real, target.channels, target.batch) == ("float", 1, False)
    small &= len(operations) <= _MOST_UNROLLED
    may_hold = small and not {use.name for use in reads} & {*places, *in_place}
    sizes = {name: target.components(access.kinds) for name, access in accesses.items()}
    held = _held(target, window, reads, sizes) if may_hold else {}
    window, unfetched = window._replace(holds=bool(held)), set(held)
    starts = itertools.accumulate(held.values(), initial=0)
    places |= {name: f",{start},{size}" for (name, size), start in zip(held.items(), starts, strict=False)}

    def slot(name: str | None, route: Route) -> str:
        route |= Route.UNCHANGED * (name not in in_place)
        route |= Route.HELD * (name in held) | Route.FETCHED * (name in unfetched)
        unfetched.discard(name or "")
        return f"gputv::Slot<{route:d}{places.get(name or '', '')}>"

    def step(operation: Operation, row: list[Route], margin: Margin, lag: int) -> str:
        slots = ",".join(map(slot, operation.fields, row))
        return f"gputv::Step<{target.stage(operation)},{margin[0]},{margin[1]},{lag},{slots}>"

    ages = 0 if not held else max(lags) + 3 if target.axes == 3 else 1
    tile = [window.threads, window.rows, window.pitch, behind, ahead, planes, target.channels * (planes > 0)]
    tile += [hot + (small and (target.axes == 2 or bool(held))), int(target.batch), sum(held.values()), ages]
    steps = ",".join(map(step, operations, routes, margins, lags))
    return LaunchPlan(
        f"gputv::fused<{target.real},gputv::Tile<{','.join(map(str, tile))}>,{steps}>",
        operations,
        window,
        *[tuple(sorted(names)) for names in ({use.name for use in reads}, written, written & racing)],
    )


@functools.lru_cache(maxsize=256)
def plan(target: Target, operations: tuple[Operation, ...], stored: frozenset[str]) -> list[LaunchPlan]:
    """The whole group in one launch if it fits, and else the longest runs that do."""
    plans: list[LaunchPlan] = []
    rest = operations
    while rest:
        for count in range(min(len(rest), _MOST_STEPS), 0, -1):
            if count == 1 or _is_fusable(target, rest[:count]):
                needed = {name for name, access in schedule.accesses(rest[count:]).items() if access.incoming}
                found = launch_of(target, rest[:count], stored | needed)
                if found.window.efficiency >= (_POOR if count == len(operations) else _FAIR):
                    break
        plans.append(found)
        rest = rest[count:]
    return plans
