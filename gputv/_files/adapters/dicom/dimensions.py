"""The axes that the frames of a series lie along, and their order on each. Both are as the files state."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._diagnostics.errors import FileError
from ... import numbering
from .frames import TIME, Frame

SAME_PLACE = 1e-3  # millimetres
_OTHER_LETTERS = "VWUABDFG"  # for echoes and the like


class Lattice(NamedTuple):
    frames: list[Frame]  # in C order
    sizes: dict[str, int]  # by letter, for the axes that have more than one
    notes: list[str]

    def along(self, letter: str) -> list[Frame]:
        """Those on that axis from the first."""
        letters = list(self.sizes)
        if letter not in letters:
            return self.frames[:1]
        stride = math.prod(self.sizes[later] for later in letters[letters.index(letter) + 1 :])
        return self.frames[: stride * self.sizes[letter] : stride]


def stacking_direction(frames: list[Frame]) -> np.ndarray:
    """The normal, or its reverse for one file that states a negative step."""
    first = frames[0]
    normal = np.cross(*np.reshape(first.directions or (), (2, 3)))
    is_reversed = (first.depth or 0) < 0 and len(frames) > 1 and first.path == frames[-1].path
    return (-1 if is_reversed else 1) * normal / np.linalg.norm(normal)


def _heights(frames: list[Frame]) -> np.ndarray | None:
    first = frames[0]
    if first.directions is not None and all(frame.position is not None for frame in frames):
        return np.array([frame.position for frame in frames]) @ stacking_direction(frames)
    locations = [frame.location for frame in frames]
    return None if None in locations or len(set(locations)) == 1 else np.array(locations)


def _levels(frames: list[Frame], heights: np.ndarray) -> list[list[Frame]]:
    """The frames at each height, from the lowest."""
    rising = np.sort(heights)
    ranks = np.searchsorted(rising[1:][np.diff(rising) > SAME_PLACE], heights, "right")
    levels: list[list[Frame]] = [[] for _ in range(ranks.max() + 1)]
    for rank, frame in zip(ranks, frames, strict=True):
        levels[rank].append(frame)
    if len(counts := set(map(len, levels))) > 1:
        raise FileError(
            f"some of its positions have {max(counts)} images and others {min(counts)}",
            "a file is missing, or belongs to another scan",
        )
    return levels


def _sequence(frames: list[Frame]) -> tuple[dict[Path, int], list[str]]:
    """The rank of each file by its name, for those that the counters in their headers do not tell apart."""
    paths = list(dict.fromkeys(frame.path for frame in frames))
    stated = {(frame.sequence, *frame.coordinates.values()) for frame in frames}
    silent = len(paths) > 1 and len(stated) == 1
    named = numbering.in_order(paths) if silent else []
    order = named if len(named) == len(paths) else sorted(paths, key=numbering.natural)
    ranks = {path: rank for rank, path in enumerate(order)}
    notes = ["its headers state no order, so its files are in the order of their names"] * silent
    return ranks, notes


def _dimensions(levels: list[list[Frame]]) -> dict[str, int]:
    """The stated quantities that each split every level evenly, beyond those before, with their lengths."""
    found: dict[str, int] = {}
    every = list(itertools.chain(*levels))
    for name in [name for name in every[0].coordinates if all(name in frame.coordinates for frame in every)]:
        count = len({frame.coordinates[name] for frame in every})
        cells = math.prod(found.values()) * count
        tallies = [Counter(_key(frame, [*found, name]) for frame in level) for level in levels]
        if count > 1 and all(len(t) == cells and len(set(t.values())) == 1 for t in tallies):
            found[name] = count
    return found


def _key(frame: Frame, names: Sequence[str]) -> tuple[tuple[float, ...], ...]:
    return tuple(frame.coordinates.get(name, ()) for name in names)


def _volumes(levels: list[list[Frame]], dimensions: list[str]) -> list[tuple[Frame, ...]]:
    """One frame of each level, all of one contrast, for each point of the other axes."""
    for by_contrast in (False, True):
        rows = [
            sorted(level, key=lambda f: (_key(f, dimensions), f.contrast * by_contrast)) for level in levels
        ]
        volumes = list(zip(*rows, strict=True))
        if len(volumes) == 1 or all(len({frame.contrast for frame in volume}) == 1 for volume in volumes):
            return volumes
    raise FileError(
        "its positions do not all have the same echoes or weightings",
        "a file is missing, or belongs to another scan",
    )


def lattice(frames: list[Frame]) -> Lattice:
    heights = _heights(frames)
    levels = [frames] if heights is None else _levels(frames, heights)
    ranks, notes = _sequence(frames) if levels[0][1:] else ({}, [])
    levels = [sorted(level, key=lambda f: (f.sequence, ranks.get(f.path, 0), f.place)) for level in levels]
    dimensions, first = _dimensions(levels), frames[0]
    volumes, others = _volumes(levels, list(dimensions)), iter(_OTHER_LETTERS)
    time = next((name for name in dimensions if name in TIME), None)
    sizes = {"T" if name == time else next(others): count for name, count in dimensions.items()}
    # What repeats beyond those is a film, unless nothing places the frames and the file states a step.
    if heights is None and not first.interval:
        rest = "Z" if first.depth and not first.is_projection else "I"
    else:
        rest = next(others) if time else "T"
    sizes[rest] = len(volumes) // math.prod(sizes.values())
    sizes = {letter: count for letter, count in [*sizes.items(), ("Z", len(levels))] if count > 1}
    notes += [
        f"its {count} {name} are restored one by one" for name, count in dimensions.items() if name != time
    ]
    return Lattice(list(itertools.chain(*volumes)), sizes, notes)
