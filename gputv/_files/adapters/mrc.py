"""MRC and CCP4 maps, tomograms and image stacks."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..._backends.arrays import Array
from ..._diagnostics.errors import FileError
from ..._image.geometry import COLUMNS, Geometry
from ..._image.image import Image, Metadata
from ..._problems.extras import imported
from .. import axis_order, limits, raw
from ..adapter import Adapter, Writer
from ..pieces import blocks

mrcfile = imported("mrcfile", "formats", "MRC")

_TYPES = "i1 u2 i2 f2 f4 c8"
_IMAGES, _VOLUME, _VOLUMES = 0, 1, 401  # space groups
_PRIISM_STAMP, _PRIISM_PLACE = (b"\xa0\xc0", b"\xc0\xa0"), 96
_UNPLACED = b"gputv: position and orientation unknown"  # a label, since an origin of zero is a place
_IMOD_STAMP, _IMOD_PLACE = 1146047817, 152  # its flags follow
_SIGNED, _STANDARD_ORIGIN, _HALF_BYTES = 1, 4, 16


def _imod_flags(header: Any) -> int | None:
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_PLACE)
    return int(flags) if stamp == _IMOD_STAMP else None


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed, but IMOD's and those of older programs need not be."""
    flags = _imod_flags(header)
    return bool(header.dmin >= 0 and header.dmax > 127 if flags is None else not flags & _SIGNED)


def _header(path: Path) -> tuple[Any, bytes]:
    """With its extension. mrcfile would read that at any length that the header declares."""
    layout = mrcfile.dtypes.HEADER_DTYPE
    with raw.opened(path) as file:
        fixed = file.read(layout.itemsize)
        if len(fixed) < layout.itemsize:
            raise FileError("the file is truncated: it ends within its header")
        if fixed[_PRIISM_PLACE:][:2] in _PRIISM_STAMP and fixed[208:211] != b"MAP":
            raise FileError(
                "it is a DeltaVision or Priism file", "give it the ending .dv, and install bioio-dv"
            )
        header: Any = np.frombuffer(fixed, layout.newbyteorder("<")).view(np.recarray).reshape(()).copy()
        # Old files have no true machine stamp, but a mode and an axis are small numbers.
        if not (0 <= header.mode < 1 << 16 and 0 <= header.mapc < 1 << 16) or fixed[212] == 0x11:
            header = header.view(layout.newbyteorder(">")).view(np.recarray)
        limits.check_count("bytes of header", int(header.nsymbt), limits.MOST_HEADER_BYTES, raw.room(path))
        return header, file.read(int(header.nsymbt))


def _cell_axes(header: Any) -> np.ndarray:
    """Unit vectors along the edges of the cell, with the first along X and the second in the XY plane."""
    angles = np.array(header.cellb.item(), float)
    if not ((angles > 0) & (angles < 180)).all() or (angles == 90).all():
        return np.eye(3)
    (alpha, beta, gamma), across = np.cos(np.radians(angles)), np.sin(np.radians(angles[2]))
    leaning = (alpha - beta * gamma) / across
    height = 1 - beta**2 - leaning**2
    return (
        np.array([[1, gamma, beta], [0, across, leaning], [0, 0, math.sqrt(height)]])
        if height > 0
        else np.eye(3)
    )


def _geometry(header: Any) -> Geometry:
    counts = (header.mx, header.my, header.mz)
    steps = np.array(
        [length / n if n > 0 else 0.0 for length, n in zip(header.cella.item(), counts, strict=True)]
    )
    steps = np.where(np.isfinite(steps), abs(steps), 0.0)
    # Columns, rows and sections may each lie along any edge of the cell.
    edges = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    edges = edges if sorted(edges) == [0, 1, 2] else [0, 1, 2]
    starts, origin = (
        [header.nxstart, header.nystart, header.nzstart],
        np.nan_to_num(header.origin.item(), posinf=0, neginf=0),
    )
    if not steps.any() or (set(steps) == {1.0} and edges == [0, 1, 2] and not (any(starts) or origin.any())):
        return Geometry()  # programs write 1 when they know no size
    if (flags := _imod_flags(header)) is not None and not flags & _STANDARD_ORIGIN:
        origin = -origin
    affine = np.eye(4)
    affine[:3, :3] = (_cell_axes(header) * steps)[:, edges]
    affine[:3, 3] = origin if origin.any() else affine[:3, :3] @ starts
    return Geometry(affine, "angstrom", None if _UNPLACED in header.label.tobytes() else "XYZ")


def read(path: Path, memory: int | None) -> list[Image]:
    header, extended = _header(path)
    if header.mode == 0 and (_imod_flags(header) or 0) & _HALF_BYTES:
        raise FileError("it has two 4-bit values in each byte", "convert it with IMOD's newstack -mode 2")
    try:
        dtype = mrcfile.utils.data_dtype_from_header(header)
    except ValueError:
        kind = {101: "4-bit ", 16: "RGB ", 3: "complex integer "}.get(int(header.mode), "")
        raise FileError(
            f"its {kind}mode, {header.mode}, is not one that can be read",
            "convert it with IMOD's newstack -mode 2",
        ) from None
    if dtype == np.int8 and _has_unsigned_bytes(header):
        dtype = np.dtype(np.uint8)
    shape = tuple(mrcfile.utils.data_shape_from_header(header))
    pixels = raw.stored(path, header.nbytes + int(header.nsymbt), shape, dtype)
    pages = len(shape) == 3 and (header.ispg == _IMAGES or ".mrcs" in path.name.lower())
    metadata = Metadata(native={"mrc": (header, extended, dtype)}, own=("the MRC header",))
    return [Image(pixels, "IYX" if pages else "TZYX"[-len(shape) :], _geometry(header), metadata=metadata)]


def _stored(image: Image) -> np.dtype[Any] | None:
    if "mrc" in image._native and image._native["mrc"][2].name == image.dtype.name:
        return image.dtype
    return raw.widened(image.dtype, _TYPES)


def obstacle(image: Image) -> str | None:
    return f"{image.dtype.name} values" if _stored(image) is None else axis_order.excess(image, "TZYX")


def recorded(image: Image) -> Geometry:
    geometry = image.geometry._in("angstrom")._replace(interval=None)
    if geometry.frame is None or not geometry._is_aligned(COLUMNS):
        return geometry._unplaced()
    return geometry._replace(frame="XYZ")


def forced(image: Image) -> list[str]:
    unitless = image.geometry.steps and image.geometry.unit is None
    return ["the unit of its steps is unknown, and MRC's is the angstrom"] * bool(unitless)


def _new_header(path: Path, image: Image, shape: tuple[int, ...], letters: str) -> Any:
    with mrcfile.new(str(path)) as file:
        header = file.header.copy()
    sides, geometry = dict(zip(letters, shape, strict=True)), recorded(image)
    volume = "Z" in image.axes or len(shape) == 4
    header.nx, header.ny, header.nz = sides["X"], sides["Y"], math.prod(shape[:-2])
    header.mx, header.my, header.mz = counts = sides["X"], sides["Y"], sides["Z"] if volume else 1
    header.ispg = _VOLUMES if len(shape) == 4 else _VOLUME if volume else _IMAGES
    header.cella = tuple(geometry.steps.get(axis, 0.0) * n for axis, n in zip(COLUMNS, counts, strict=True))
    header.origin = tuple(geometry.affine[:3, 3])
    header.nlabl, header.label = 0, b""
    _add_labels(header, [_UNPLACED] * bool(geometry.steps and geometry.frame is None))
    return header


def _add_labels(header: Any, labels: list[bytes]) -> None:
    """There is room for ten, and those that are there stay."""
    for label in labels:
        if 0 <= header.nlabl < len(header.label):
            header.label[header.nlabl] = label[:80]
            header.nlabl += 1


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


def write(path: Path, images: list[Image], target: Path) -> None:
    image, dtype = images[0], _stored(images[0])
    assert dtype is not None
    if "mrc" in image._native:
        pixels, header, extended = image.pixels, image._native["mrc"][0].copy(), image._native["mrc"][1]
    else:
        pixels, letters = axis_order.ordered(image, "TZYX")
        header, extended = _new_header(path, image, pixels.shape, letters), b""
    header.mode = 0 if dtype == np.uint8 else mrcfile.utils.mode_from_dtype(dtype)
    _set_statistics(header, pixels)
    _add_labels(header, [line.encode() for line in image.metadata.history])
    with raw.created(path, target) as file:
        file.writelines([header.tobytes(), extended])
        raw.write_values(file, pixels, dtype.newbyteorder(header.mode.dtype.byteorder))


ADAPTER = Adapter(read, Writer(write, obstacle, recorded, forced))
