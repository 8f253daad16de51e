"""Which files of a folder are images, and which of those are the slices of a volume."""

from __future__ import annotations

import collections
import contextlib
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path

from .._diagnostics.errors import FileError
from .._system.files import is_litter
from . import formats, zarr_folders

_NUMBER = re.compile(r"(\d+)")


def is_folder(path: Path) -> bool:
    return path.is_dir() and not zarr_folders.is_zarr(path)


def visible(folder: Path) -> list[Path]:
    return sorted(
        path for path in folder.iterdir() if not (path.name.startswith(".") or is_litter(path.name))
    )


def is_dicom(path: Path) -> bool:
    """Scanners give these any ending, or none."""
    if not path.is_file() or path.name.upper() == "DICOMDIR":
        return False
    if kind := formats.named(path):
        return kind is formats.DICOM
    with contextlib.suppress(OSError):
        return formats.by_contents(path) is formats.DICOM
    return False


def images_in(folder: Path) -> list[Path]:
    """DICOM files count only where there are no others."""
    entries = visible(folder)
    images = [p for p in entries if formats.named(p) not in (None, formats.DICOM) and not is_folder(p)]
    return images or list(filter(is_dicom, entries))


def names_series(path: Path) -> bool:
    """Whether it is a folder of DICOM files, followed by the number of one series."""
    if not path.name.isdecimal() or path.exists() or not is_folder(path.parent):
        return False
    return any(map(is_dicom, images_in(path.parent)[:1]))


def _numbers(path: Path) -> tuple[int, ...]:
    return tuple(map(int, _NUMBER.findall(formats.stem_of(path))))


def _natural(path: Path) -> list[int | str]:
    return [int(part) if i % 2 else part for i, part in enumerate(_NUMBER.split(path.name.lower()))]


def runs(files: Sequence[Path]) -> list[list[Path]]:
    """The sets of two or more files whose names differ only in their numbers, each in natural order."""
    found = collections.defaultdict(list)
    for path in sorted(files, key=_natural):
        found[_NUMBER.sub("#", formats.stem_of(path).lower()), formats.named(path)].append(path)
    return [run for run in found.values() if len(run) > 1]


def in_order(files: Sequence[Path]) -> list[Path]:
    """The slices among these files, without such strays as a preview."""
    found = runs(files)
    if not found or 2 * max(map(len, found)) <= len(files) and len(found) == 1:
        return sorted(files, key=_natural)
    pattern = "name the slices of one with a pattern, such as slice_*.tif"
    if len(found) > 1:
        starts = " and ".join(run[0].name for run in found[:3])
        raise FileError(f"it holds {len(found)} series of files, which start with {starts}", pattern)
    for first, second in itertools.pairwise(found[0]):
        if _numbers(first) == _numbers(second):
            raise FileError(f"its files {first.name} and {second.name} have the same number")
    counts = [n for column in zip(*map(_numbers, found[0]), strict=True) if (n := len(set(column))) > 1]
    if len(counts) > 1 and math.prod(counts) == len(found[0]):
        raise FileError(
            f"its files are numbered along {len(counts)} axes, as {found[0][-1].name} is", f"{pattern}"
        )
    return found[0]


def gaps(members: Sequence[Path]) -> list[str]:
    """A note, if the numbers suggest that a slice is missing."""
    columns = [column for column in zip(*map(_numbers, members), strict=False) if len(set(column)) > 1]
    steps = [b - a for a, b in itertools.pairwise(columns[0])] if len(columns) == 1 else []
    for index, step in enumerate(steps):
        if step != min(steps):
            names = f"{members[index].name} to {members[index + 1].name}"
            return [f"its numbers jump from {names}, but the slices are taken as evenly spaced"]
    return []


def volume_in(folder: Path) -> list[Path]:
    if not (files := images_in(folder)):
        raise FileError("it is a folder with no images")
    return files if is_dicom(files[0]) else in_order(files)
