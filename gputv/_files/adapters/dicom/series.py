"""Puts the frames of a series in the order of their positions."""

from __future__ import annotations

import collections
import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...._backends.grid import Box
from ...._diagnostics.errors import FileError
from ... import units
from ...picture import Picture, check_fits
from ...pieces import Pieces
from .frames import Frame, decoded, frames_of, rescaled

_SAME_PLACE = 1e-3  # millimetres
_EVEN = 0.05  # of a step, by which positions may stray, since they are written to few digits


@contextlib.contextmanager
def _blaming(path: Path, several: bool) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if several and not isinstance(error, MemoryError | PermissionError):
            raise FileError(f"its file {path.name} is truncated or damaged ({error})") from error
        raise


def read(path: Path, memory: int | None) -> list[Picture]:
    return read_series([path], memory)


def read_series(files: Sequence[Path], memory: int | None, number: str = "") -> list[Picture]:
    """``number`` chooses among several series."""
    frames: dict[tuple[object, ...], Frame] = {}
    for path in files:
        with _blaming(path, len(files) > 1):
            for frame in frames_of(path):  # a second copy of a file counts once
                frames.setdefault((frame.identity, frame.place, str(frame.position), frame.time), frame)
    chosen, notes = _one_series(list(frames.values()), number)
    check_fits(chosen[0].shape, math.prod(chosen[0].shape[:2]), chosen[0].dtype.itemsize, memory)
    picture = _picture(*_arranged(chosen))
    picture.notes += notes
    return [picture]


def _one_series(frames: list[Frame], number: str) -> tuple[list[Frame], list[str]]:
    series = collections.defaultdict(list)
    for frame in frames:
        series[frame.series[:2]].append(frame)
    if not series:
        raise FileError("it holds no image")
    found = [group for (_, own), group in series.items() if number in ("", own)]
    if len(found) != 1:
        listed = "; ".join(
            f"{' '.join(g[0].series[1:]).strip()} with {len(g)} images" for g in series.values()
        )
        raise FileError(
            f"it holds the series {listed}", "name the files of one, or its number, as in FOLDER/2"
        )
    stacks: list[list[Frame]] = []
    for frame in found[0]:
        if (stack := next((s for s in stacks if _parallel(s[0], frame)), None)) is None:
            stacks.append(stack := [])
        stack.append(frame)
    main, *others = sorted(stacks, key=len, reverse=True)
    if others and (len(others[0]) > 1 or len(main) <= len(others)):
        raise FileError(f"its images lie in {len(stacks)} orientations or sizes", "name the files of one")
    return main, [f"{s[0].path.name} is left out, since it has another orientation or size" for s in others]


def _parallel(first: Frame, second: Frame) -> bool:
    directions = [frame.directions or (0.0,) * 6 for frame in (first, second)]
    return first.shape == second.shape and math.dist(*directions) < 1e-3


def _arranged(frames: list[Frame]) -> tuple[list[list[Frame]], str]:
    """The frames by time and then by position, and the letters of those two axes."""
    first, frames = frames[0], sorted(frames, key=lambda frame: (frame.time, frame.place))
    if first.directions is None or any(frame.position is None for frame in frames):
        return [frames], "TT" if first.interval else "TZ" if first.depth else "TI"
    normal = np.cross(first.directions[:3], first.directions[3:])
    heights = np.array([frame.position for frame in frames]) @ normal
    levels = np.sort(heights)
    ranks = np.searchsorted(levels[1:][np.diff(levels) > _SAME_PLACE], heights, "right")
    at_each = [[frames[i] for i in np.flatnonzero(ranks == rank)] for rank in range(ranks.max() + 1)]
    if len(counts := set(map(len, at_each))) > 1:
        raise FileError(
            f"some of its positions have {max(counts)} images and others {min(counts)}",
            "a file is missing, or belongs to another scan",
        )
    if len(at_each) == 1:
        # A file of several frames with only the first one's position is not a film if it states a step.
        stepped = first.depth and not first.interval and len({(f.path, f.time) for f in frames}) == 1
        return [frames], "TZ" if stepped else "TT"
    return [list(volume) for volume in zip(*at_each, strict=True)], "TZ"


def _picture(volumes: list[list[Frame]], letters: str) -> Picture:
    first, frames = volumes[0][0], list(itertools.chain(*volumes))
    counts = (len(volumes), len(volumes[0]))
    kept = [axis for axis in range(2) if counts[axis] > 1]
    places = {(f.path, f.place): at for f, at in zip(frames, np.ndindex(counts), strict=True)}
    dtype = np.result_type(*{frame.dtype for frame in frames})
    nodata = None if first.padding is None else dtype.type(rescaled(first, first.padding[0])).item()

    def each() -> Iterator[tuple[Box, np.ndarray]]:
        ordered = sorted(frames, key=lambda frame: (frame.path, frame.place))
        for path, group in itertools.groupby(ordered, lambda frame: frame.path):
            with _blaming(path, ordered[0].path != ordered[-1].path):
                for frame, values in decoded(list(group), nodata):
                    at = [places[path, frame.place][axis] for axis in kept]
                    yield (*[slice(i, i + 1) for i in at], *[slice(0, n) for n in first.shape]), values

    pixels = Pieces((*[counts[axis] for axis in kept], *first.shape), dtype, each)
    axes = "".join(letters[axis] for axis in kept) + "YXS"[: len(first.shape)]
    picture = Picture(
        pixels, axes, "rgb" if "S" in axes else "minisblack", nodata=nodata, native={"dicom": True}
    )
    picture.lost = ["the DICOM header"] + ["that low values are shown as white"] * first.inverted
    picture.interval = units.seconds(first.interval, "ms")
    _set_geometry(picture, volumes[0] if "Z" in axes else [first])
    return picture


def _set_geometry(picture: Picture, slices: list[Frame]) -> None:
    first, depth = slices[0], abs(slices[0].depth or 0.0)
    if first.pixel is None:
        return
    if first.directions is not None and all(frame.position is not None for frame in slices):
        across, down = np.reshape(first.directions, (2, 3))
        normal, positions = np.cross(across, down), np.array([frame.position for frame in slices])
        step = normal * (depth or first.pixel[1])
        if len(gaps := np.diff(positions @ normal)) and gaps.min() > _SAME_PLACE:
            step = (positions[-1] - positions[0]) / len(gaps)
            if np.ptp(gaps) > _EVEN * np.median(gaps):
                step *= np.median(gaps) / gaps.mean()
                picture.notes.append(
                    f"its slices are unevenly spaced, from {gaps.min():.4g} to {gaps.max():.4g} mm, so one "
                    f"may be missing; all are taken as {np.median(gaps):.4g} mm apart"
                )
            depth = float(np.linalg.norm(step))
        picture.affine = np.eye(4)
        picture.affine[:3] = np.transpose(
            [across * first.pixel[1], down * first.pixel[0], step, positions[0]]
        )
        picture.affine[:2] *= -1  # DICOM counts to the left and back
    units.set_voxel(picture, {a: (h, "mm") for a, h in zip("ZYX", (depth, *first.pixel), strict=True)})
