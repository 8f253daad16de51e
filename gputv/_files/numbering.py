"""The order that the numbers in the names of slices give. If they admit two, neither is taken."""

from __future__ import annotations

import collections
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._diagnostics.errors import FileError
from . import formats

_WHOLE = re.compile(r"\d+")
_NUMBER = re.compile(r"[-+]?\d+(?:[.,p]\d+)?")
_MOMENT = re.compile(r"(?<!\d)(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)[-_t ](\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)(?!\d)")
_OF_DEPTH = re.compile(r"(?<![a-z])(z|slice|plane|section|depth)[-_ =]*$")
_OF_CHANNEL = re.compile(r"(?<![a-z])(c|ch|channel|w|e|echo)[-_ =]*$")
_UNIT = re.compile(r"[_ ]?([nuµμm]?m|m?s|deg)(?![a-z])")
_PATTERN = "name the slices of one with a pattern, such as slice_*.tif"


class _Counter(NamedTuple):
    """One reading of one number in the names."""

    values: list[float]  # for each file
    before: str  # the text around it
    after: str

    @property
    def is_distinct(self) -> bool:
        return len(set(self.values)) == len(self.values)

    @property
    def is_depth(self) -> bool:
        return bool(_OF_DEPTH.search(self.before))

    @property
    def is_another_axis(self) -> bool:
        """Whether it numbers channels, by its word."""
        return bool(_OF_CHANNEL.search(self.before)) and not self.is_distinct

    def comes_round(self, order: tuple[int, ...]) -> bool:
        """Whether in that order of the files it takes its values by turns."""
        values, period = [self.values[index] for index in order], len(set(self.values))
        return period < len(values) and values[period:] == values[:-period]

    @property
    def order(self) -> tuple[int, ...]:
        return tuple(sorted(range(len(self.values)), key=self.values.__getitem__))

    @property
    def steps(self) -> list[float]:
        return [b - a for a, b in itertools.pairwise(sorted(self.values))]

    @property
    def is_even(self) -> bool:
        return len(self.steps) > 1 and math.isclose(min(self.steps), max(self.steps), rel_tol=0.05)


def _stem(path: Path) -> str:
    """A date with its time is one number."""
    return _MOMENT.sub(lambda moment: "".join(moment.groups()), formats.stem_of(path).lower())


def natural(path: Path) -> list[int | str]:
    """A key by which 9 comes before 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", path.name.lower()))]


def runs(files: Sequence[Path]) -> list[list[Path]]:
    """The sets of two or more files whose names differ only in their numbers, each in natural order."""
    found = collections.defaultdict(list)
    for path in sorted(files, key=natural):
        found[_NUMBER.sub("#", _stem(path)), formats.named(path)].append(path)
    return [run for run in found.values() if len(run) > 1]


def _columns(stems: list[str], pattern: re.Pattern[str]) -> list[_Counter]:
    """The numbers that vary. A hyphen that every name has is a sign only after a separator."""
    rows = [list(pattern.finditer(stem)) for stem in stems]
    if len(set(map(len, rows))) > 1:
        return []
    found = []
    for column in zip(*rows, strict=True):
        texts = [re.sub("[,p]", ".", match[0]) for match in column]
        before, after = stems[0][: column[0].start()], stems[0][column[0].end() :]
        if all(text[0] == "-" for text in texts) and before[-1:] not in ("", "_", "=", "("):
            texts = [text[1:] for text in texts]
        values = [float(text) if "." in text else int(text) for text in texts]
        if len(set(values)) > 1:
            found.append(_Counter(values, before, after))
    return found


def _left_to_right(columns: list[_Counter]) -> tuple[int, ...]:
    rows = list(zip(*[column.values for column in columns], strict=True))
    return tuple(sorted(range(len(rows)), key=rows.__getitem__))


def _uncounted(run: list[Path], columns: list[_Counter]) -> FileError:
    """Why no one number tells these files apart."""
    rows = list(zip(*[column.values for column in columns], strict=True)) or [()] * len(run)
    if twins := [row for row, count in collections.Counter(rows).items() if count > 1]:
        first, second, *_ = (path.name for path, row in zip(run, rows, strict=True) if row == twins[0])
        return FileError(f"its files {first} and {second} have the same number")
    return FileError(f"its files are numbered along {len(columns)} axes, as {run[-1].name} is", _PATTERN)


def _readings(run: list[Path]) -> tuple[list[_Counter], list[tuple[int, ...]]]:
    """The numbers that may count the slices, and any further order that the names may mean."""
    stems = list(map(_stem, run))
    numbers, wholes = _columns(stems, _NUMBER), _columns(stems, _WHOLE)
    # With a sign or a point in only some names, or with a unit, whole numbers alone are no reading.
    is_measure = len(numbers) == 1 and (_UNIT.match(numbers[0].after) or min(numbers[0].values) < 0)
    wholes = [] if is_measure or len({_WHOLE.sub("#", stem) for stem in stems}) > 1 else wholes
    counters = [column for column in numbers if column.is_distinct]
    if len(numbers) > 1:
        of_depth = [counter for counter in counters if counter.is_depth]
        repeats = not of_depth and any(c.comes_round(counter.order) for c in numbers for counter in counters)
        if not counters or repeats or any(column.is_another_axis for column in numbers):
            raise _uncounted(run, numbers)
        return (of_depth, []) if of_depth else (counters, [_left_to_right(numbers)])
    # Of 1.10 as a fraction or as the tenth of a kind, the reading with even steps is meant.
    counters += [column for column in wholes if column.is_distinct and len(wholes) == 1]
    if not counters:
        raise _uncounted(run, wholes or numbers)
    even = [counter for counter in counters if counter.is_even]
    return (even, []) if even else (counters, [_left_to_right(wholes)] if wholes else [])


def _counter(run: list[Path]) -> _Counter:
    counters, rivals = _readings(run)
    orders = list(dict.fromkeys([*[counter.order for counter in counters], *rivals]))
    if len(orders) > 1:
        start = next(place for place, pair in enumerate(zip(*orders[:2], strict=True)) if len(set(pair)) > 1)
        first, second = (", ".join(run[i].name for i in order[start : start + 3]) for order in orders[:2])
        raise FileError(
            f"its names give two orders: {first}, or else {second}",
            "rename the slices so that one number counts them",
        )
    return max(counters, key=lambda counter: counter.is_even)


def in_order(files: Sequence[Path]) -> list[Path]:
    """The slices among these files, without such strays as a preview."""
    found = runs(files)
    if not found or 2 * max(map(len, found)) <= len(files) and len(found) == 1:
        return sorted(files, key=natural)
    if len(found) > 1:
        starts = " and ".join(run[0].name for run in found[:3])
        raise FileError(f"it holds {len(found)} series of files, which start with {starts}", _PATTERN)
    return [found[0][index] for index in _counter(found[0]).order]


def gaps(members: Sequence[Path]) -> list[str]:
    """A note, if the numbers of slices that are in order suggest that one is missing."""
    if list(map(len, runs(members))) != [len(members)]:
        return []
    steps = _counter(list(members)).steps
    for index, step in enumerate(steps):
        if step > 1.05 * min(steps):
            names = f"{members[index].name} to {members[index + 1].name}"
            return [f"its numbers jump from {names}, but the slices are taken as evenly spaced"]
    return []
