"""One image or stack from a file, with its metadata."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .._backends.arrays import Array
from .._diagnostics.errors import FileError
from .._problems.sizes import format_size
from .._system.host_memory import available
from .packing import Packing

MOST_PIXELS = 2_000_000_000  # in a file that must be decoded whole
SPARE_LETTERS = "qrstuvwabcdefghijklmnop"  # for axes that have no name


@dataclass
class Picture:
    """``axes`` has a letter for each axis: X, Y and Z are space, S the samples of a colour pixel, and C
    channels. Any other, such as T for time or I for plain pages, counts separate images.
    """

    pixels: Array
    axes: str
    colour: Literal["minisblack", "miniswhite", "rgb", "separated"] = "minisblack"
    extras: tuple[int, ...] = ()  # the last samples, as TIFF codes them: 1 is premultiplied alpha, 2 plain
    bits: int | None = None  # where fewer than the dtype's
    orientation: int = 1  # as EXIF codes it
    voxel: dict[str, float] = field(default_factory=dict)  # by axis, in any one unit
    voxel_metres: dict[str, float] = field(default_factory=dict)  # where the file states size and unit
    interval: float | None = None  # seconds between frames
    affine: np.ndarray | None = None  # from column, row and slice to millimetres right, forwards and up
    packing: Packing | None = None  # how the same format stores the values
    format: str = ""  # the name of the one that it was read from
    dpi: tuple[float, float] | None = None
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    native: dict[str, Any] = field(default_factory=dict)  # what only the same format can write back
    nodata: float | None = None  # the value that means unknown
    nan_is_blank: bool = False  # whether NaN becomes that value, if there is any
    unknown: np.ndarray | None = None  # the file's own mask, by rows and columns
    mosaic: bool = False  # whether the file says that it is a sensor's colour mosaic
    guessed: bool = False  # whether the file leaves the meaning of some axes open
    listed_backwards: bool = False  # whether the format's users list its axes from X on
    companions: list[Path] = field(default_factory=list)  # other files that hold some of its planes
    notes: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)  # what no format keeps
    own: list[str] = field(default_factory=list)  # what only the same format keeps

    def stored_nodata(self, dtype: np.dtype[Any]) -> Any:
        """The nodata value as a pixel of that dtype has it, or None if none can."""
        if self.nodata is None or dtype.kind == "b":
            return None
        if dtype.kind in "fc":
            # Files give the least float32 in too few digits, or as the least float64.
            largest = float(np.finfo(dtype).max)
            beyond = math.isfinite(self.nodata) and abs(self.nodata) > largest
            if beyond and dtype != self.pixels.dtype:
                return None
            return float(dtype.type(math.copysign(largest, self.nodata) if beyond else self.nodata).real)
        limits = np.iinfo(dtype)
        return int(self.nodata) if limits.min <= self.nodata <= limits.max and self.nodata % 1 == 0 else None

    def relabelled(self, axes: str) -> Picture:
        """With the axes as the user named them."""
        return replace(self, axes=axes, guessed=self.guessed and axes == self.axes)

    def size(self, axis: str) -> int:
        return int(self.pixels.shape[self.axes.index(axis)]) if axis in self.axes else 1

    def upright(self, array: Array, order: str) -> Array:
        """A view of an array like ``pixels``, as the picture is shown, with its axes in that order."""
        places = list(range(len(self.axes)))
        if self.orientation != 1:
            y, x = self.axes.index("Y"), self.axes.index("X")
            flipped = {y: self.orientation in (3, 4, 6, 7), x: self.orientation in (2, 3, 7, 8)}
            array = array[tuple(slice(None, None, -1 if flipped.get(a) else None) for a in places)]
            if self.orientation > 4:
                places[y], places[x] = x, y
        permutation = [places[self.axes.index(letter)] for letter in order]
        return array if permutation == sorted(permutation) else array.transpose(permutation)

    def brightness(self, array: np.ndarray) -> np.ndarray:
        """The values with white as the greatest."""
        if self.colour != "miniswhite":
            return array
        if array.dtype.kind == "f":
            return 1 - array
        return ~array if self.bits is None else ((1 << self.bits) - 1 - array).astype(array.dtype)

    def plane(self) -> np.ndarray:
        """The pixels of a single image as rows, columns and any samples, with white as the greatest."""
        order = [a for a in self.axes if a not in "YXS"] + [a for a in "YXS" if a in self.axes]
        whole = np.asarray(self.pixels[(slice(None),) * len(self.axes)]).transpose(
            [self.axes.index(a) for a in order]
        )
        shape = (self.size("Y"), self.size("X"), self.size("S"))
        plane = whole.reshape(shape).astype(whole.dtype.newbyteorder("="), copy=self.colour == "miniswhite")
        if self.colour == "miniswhite":
            plane[..., 0] = self.brightness(plane[..., 0])
        return np.ascontiguousarray(plane[..., 0] if shape[2] == 1 else plane)

    def has_plain_samples(self) -> bool:
        """Whether it is grey or RGB, with no alpha."""
        return self.colour != "separated" and not self.extras and self.size("S") in (1, 3)

    @property
    def planes(self) -> int:
        return math.prod(self.size(axis) for axis in self.axes if axis not in "YXS")


def check_fits(shape: tuple[int, ...], pixels: int, itemsize: int, memory: int | None) -> None:
    """Refuse, from the header alone, a picture that is too large to decode whole."""
    size, described = math.prod(shape) * itemsize, " x ".join(map(str, shape))
    remedy = "tiled TIFF, .npy, Zarr and HDF5 files of any size are read a part at a time"
    if pixels > MOST_PIXELS:
        raise FileError(
            f"its header declares {described} values, above the limit of {MOST_PIXELS:,} pixels", remedy
        )
    if size > (memory or available()):
        budget = f"--memory {format_size(memory)}" if memory else "the free memory"
        raise FileError(
            f"its header declares {described} values, or {format_size(size)}, more than {budget}", remedy
        )


def is_large(shape: tuple[int, ...], memory: int | None) -> bool:
    """Whether to leave the pixels in their file. A solve in memory takes at least 32 bytes for each."""
    return 32 * math.prod(shape) > (memory or available())
