"""MRC and CCP4 maps, tomograms and image stacks."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..._backends.arrays import Array
from ..._diagnostics.errors import FileError
from ..._problems.extras import imported
from .. import axes, raw, units
from ..picture import Picture
from ..pieces import blocks

mrcfile = imported("mrcfile", "formats", "MRC")

_TYPES = "i1 u2 i2 f2 f4 c8"
_IMAGES, _VOLUME, _VOLUMES = 0, 1, 401  # space groups
_ANGSTROM = 1e-10
_IMOD_STAMP, _IMOD_PLACE = 1146047817, 152  # its flags follow, and the first says that bytes are signed


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed, but IMOD's and those of older programs need not be."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_PLACE)
    return bool(not flags & 1 if stamp == _IMOD_STAMP else header.dmin >= 0 and header.dmax > 127)


def read(path: Path, memory: int | None) -> list[Picture]:
    kind = mrcfile.gzipmrcfile.GzipMrcFile if raw.is_gzipped(path) else mrcfile.mrcfile.MrcFile
    with kind(str(path), permissive=True, header_only=True) as file:
        header = file.header.copy()
    try:
        dtype = mrcfile.utils.data_dtype_from_header(header)
    except ValueError:
        raise FileError(
            f"its mode, {header.mode}, is not one that can be read", "convert it with IMOD's newstack -mode 2"
        ) from None
    if dtype == np.int8 and _has_unsigned_bytes(header):
        dtype = np.dtype(np.uint8)
    shape = tuple(mrcfile.utils.data_shape_from_header(header))
    pixels = raw.stored(path, header.nbytes + int(header.nsymbt), shape, dtype)
    with raw.opened(path) as file:
        extended = file.read(header.nbytes + int(header.nsymbt))[header.nbytes :]
    pages = len(shape) == 3 and (header.ispg == _IMAGES or ".mrcs" in path.name.lower())
    picture = Picture(pixels, "IYX" if pages else "TZYX"[-len(shape) :], listed_backwards=True)
    picture.native, picture.own = {"mrc": (header, extended, dtype)}, ["the MRC header"]
    counts = (header.mx, header.my, header.mz)
    steps = [length / n if n > 0 else 0.0 for length, n in zip(header.cella.item(), counts, strict=True)]
    # Columns, rows and sections may each lie along any edge of the cell.
    edges = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    steps = [float(steps[edge]) for edge in (edges if sorted(edges) == [0, 1, 2] else range(3))]
    if set(steps) != {1.0}:  # which programs write when they know no size
        units.set_voxel(picture, {axis: (step, "angstrom") for axis, step in zip("XYZ", steps, strict=True)})
    return [picture]


def _stored(picture: Picture, dtype: np.dtype[Any]) -> np.dtype[Any] | None:
    if "mrc" in picture.native and picture.native["mrc"][2].name == dtype.name:
        return dtype
    return raw.widened(dtype, _TYPES)


def obstacle(picture: Picture, dtype: np.dtype[Any]) -> str | None:
    return f"{dtype.name} values" if _stored(picture, dtype) is None else axes.excess(picture, "TZYX")


def _new_header(path: Path, picture: Picture, shape: tuple[int, ...], letters: str) -> Any:
    with mrcfile.new(str(path)) as file:
        header = file.header.copy()
    sides = dict(zip(letters, shape, strict=True))
    volume = "Z" in picture.axes or len(shape) == 4
    header.nx, header.ny, header.nz = sides["X"], sides["Y"], math.prod(shape[:-2])
    header.mx, header.my, header.mz = sides["X"], sides["Y"], sides["Z"] if volume else 1
    header.ispg = _VOLUMES if len(shape) == 4 else _VOLUME if volume else _IMAGES
    sizes, measured = units.stated_voxel(picture)
    steps = [sizes.get(axis, sizes.get("X", 0.0)) / (_ANGSTROM if measured else 1.0) for axis in "XYZ"]
    header.cella = tuple(step * n for step, n in zip(steps, (header.mx, header.my, header.mz), strict=True))
    return header


def _set_statistics(header: Any, pixels: Array) -> None:
    parts = []
    for block in blocks(pixels) if pixels.dtype.kind != "c" else ():
        if (known := block[np.isfinite(block)].astype(float)).size:
            parts.append((known.size, known.min(), known.max(), known.mean(), known.var()))
    if not parts:
        header.dmin, header.dmax, header.dmean, header.rms = 0, -1, -2, -1  # the standard's "not known"
        return
    counts, lows, highs, means, variances = np.transpose(parts)
    mean = np.average(means, weights=counts)
    header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), mean
    header.rms = np.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))


def write(path: Path, pictures: list[Picture], target: Path) -> None:
    picture, dtype = pictures[0], _stored(pictures[0], pictures[0].pixels.dtype)
    assert dtype is not None
    if "mrc" in picture.native:
        pixels, header, extended = picture.pixels, picture.native["mrc"][0].copy(), picture.native["mrc"][1]
    else:
        pixels, letters = axes.ordered(picture, "TZYX")
        header, extended = _new_header(path, picture, pixels.shape, letters), b""
    header.mode = 0 if dtype == np.uint8 else mrcfile.utils.mode_from_dtype(dtype)
    _set_statistics(header, pixels)
    with raw.created(path, target) as file:
        file.writelines([header.tobytes(), extended])
        raw.write_values(file, pixels, dtype.newbyteorder(header.mode.dtype.byteorder))
