"""Chooses one series among some files, and makes an image of its frames."""

from __future__ import annotations

import collections
import contextlib
import itertools
import math
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...._backends.grid import Box
from ...._diagnostics.errors import FileError
from ...._image.image import Image, Metadata, Samples, Unknown
from ...limits import check_fits
from ...pieces import Pieces
from .dimensions import Lattice, lattice
from .frames import Frame, decoded, frames_of, rescaled
from .header import opened
from .placing import geometry_of


@contextlib.contextmanager
def _blaming(path: Path, several: bool) -> Iterator[None]:
    try:
        yield
    except FileError as error:
        if several:
            raise FileError((f"its file {path.name}: ", error.cause), error.remedy) from error
        raise
    except Exception as error:
        if several and not isinstance(error, MemoryError | PermissionError | NotImplementedError):
            raise FileError(f"its file {path.name} is truncated or damaged ({error})") from error
        raise


def read(path: Path, memory: int | None) -> list[Image]:
    return read_series([path], memory)


def _without_copies(files: list[list[Frame]]) -> list[Frame]:
    """A second copy of a file counts once. Anonymisers repeat a UID, so the pixels must be the same too."""
    alike = collections.defaultdict(list)
    for frames in files:
        first = frames[0]
        alike[first.identity, str(first.position), first.location, first.sequence].append(frames)
    kept = []
    for group in alike.values():
        sums = [
            zlib.crc32(opened(frames[0].path).get("PixelData", b"")) if group[1:] else 0 for frames in group
        ]
        kept += [frames for index, frames in enumerate(group) if sums[index] not in sums[:index]]
    return list(itertools.chain(*kept))


def read_series(files: Sequence[Path], memory: int | None, number: str = "") -> list[Image]:
    """``number`` chooses among several series."""
    found = []
    for path in files:
        with _blaming(path, len(files) > 1):
            found.append(frames_of(path))
    chosen, notes = _one_series(_without_copies(list(filter(None, found))), number)
    check_fits(chosen[0].shape, math.prod(chosen[0].shape[:2]), chosen[0].dtype.itemsize, memory)
    return [_image(lattice(chosen))._adding(notes=notes)]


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
    sizes = zip(first.pixel or (), second.pixel or (), strict=False)
    same_size = first.shape == second.shape and all(math.isclose(*pair, rel_tol=0.01) for pair in sizes)
    return same_size and math.dist(*directions) < 1e-3


def _image(lattice: Lattice) -> Image:
    frames, counts = lattice.frames, tuple(lattice.sizes.values())
    first, places = (
        frames[0],
        {(f.path, f.place): at for f, at in zip(frames, np.ndindex(counts), strict=True)},
    )
    dtype = np.result_type(*{frame.dtype for frame in frames})
    nodata = None if first.padding is None else dtype.type(rescaled(first, first.padding[0])).item()

    def each() -> Iterator[tuple[Box, np.ndarray]]:
        ordered = sorted(frames, key=lambda frame: (frame.path, frame.place))
        for path, group in itertools.groupby(ordered, lambda frame: frame.path):
            with _blaming(path, ordered[0].path != ordered[-1].path):
                for frame, values in decoded(list(group), nodata):
                    at = places[path, frame.place]
                    yield (*[slice(i, i + 1) for i in at], *[slice(0, n) for n in first.shape]), values

    axes, (geometry, notes) = "".join(lattice.sizes) + "YXS"[: len(first.shape)], geometry_of(lattice)
    metadata = Metadata(
        samples=Samples("rgb" if "S" in axes else "minisblack"),
        native={"dicom": True},
        lost=("the DICOM header", *["that low values are shown as white"] * first.inverted),
        notes=(*lattice.notes, *notes),
    )
    return Image(Pieces((*counts, *first.shape), dtype, each), axes, geometry, Unknown(nodata), metadata)
