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
_PATTERN = "name the slices of one with a pattern, such as slice_*.tif"


class _Counter(NamedTuple):
    """One reading of one number in the names."""

    values: list[float]  # for each file
    is_depth: bool  # by the word before it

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
    """Those of the numbers that vary. A hyphen that every name has is no sign."""
    rows = [list(pattern.finditer(stem)) for stem in stems]
    if len(set(map(len, rows))) > 1:
        return []
    found = []
    for column in zip(*rows, strict=True):
        texts = [re.sub("[,p]", ".", match[0]) for match in column]
        texts = [text[1:] for text in texts] if all(text[0] == "-" for text in texts) else texts
        values = [float(text) if "." in text else int(text) for text in texts]
        if len(set(values)) > 1:
            found.append(_Counter(values, bool(_OF_DEPTH.search(stems[0][: column[0].start()]))))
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


def _counter(run: list[Path]) -> _Counter:
    stems = list(map(_stem, run))
    numbers, wholes = _columns(stems, _NUMBER), _columns(stems, _WHOLE)
    # With a sign in only some names, whole numbers alone are no reading.
    wholes = wholes if len({_WHOLE.sub("#", stem) for stem in stems}) == 1 else []
    counters = [column for column in (*numbers, *wholes) if len(set(column.values)) == len(run)]
    if not counters:
        raise _uncounted(run, wholes or numbers)
    if len(numbers) > 1 and any(counter.is_depth for counter in counters):
        counters, rivals = [counter for counter in counters if counter.is_depth], []
    elif len(numbers) > 1:
        rivals = [_left_to_right(numbers)]
    else:
        # Of 1.10 as a fraction or as the tenth of a kind, the reading with even steps is meant.
        counters, rivals = [counter for counter in counters if counter.is_even] or counters, []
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
