"""Pixels with their meaning."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from .._backends.arrays import Array
from .._diagnostics.errors import ParameterError, ParameterTypeError
from .._diagnostics.messages import Keyword, Message, Name
from .geometry import Geometry
from .packing import Packing

SPACE = "ZYX"
SPARE_LETTERS = "qrstuvwabcdefghijklmnop"  # for axes that have no name
_MEANINGS = {"Z": "depth", "C": "channels", "S": "colour", "Y": "rows", "X": "columns"}


@dataclass(frozen=True, eq=False)
class Unknown:
    """Which pixels hold no measurement. They have no effect on the others, and come back as they were.

    Attributes
    ----------
    nodata : float or None
        The value that means unknown.
    mask : boolean array or None
        True where it is unknown. It has the shape of the pixels, or of their rows and columns.
    nan : bool
        Whether NaN means unknown. Otherwise it is an error.
    """

    nodata: float | None = None
    mask: np.ndarray | None = field(default=None, repr=False)
    nan: bool = False

    def __post_init__(self) -> None:
        if self.nodata is not None and not isinstance(self.nodata, numbers.Real):
            raise ParameterTypeError(f"nodata must be a number, not {self.nodata!r}", parameter="nodata")
        if self.mask is not None:
            object.__setattr__(self, "mask", np.asarray(self.mask, bool))


class Samples(NamedTuple):
    """What the values of one pixel stand for."""

    colour: Literal["minisblack", "miniswhite", "rgb", "separated"] = "minisblack"
    extras: tuple[int, ...] = ()  # the last samples, as TIFF codes them: 1 is premultiplied alpha, 2 plain
    bits: int | None = None  # where fewer than the dtype's
    packing: Packing | None = None  # how the same format stores them
    lossy: bool = False  # whether compression has changed them
    mosaic: bool = False  # whether the file says that they are behind a colour filter


class Display(NamedTuple):
    """How to show a picture. It carries over between the formats of photographs."""

    orientation: int = 1  # as EXIF codes it
    dpi: tuple[float, float] | None = None
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None


class Optics(NamedTuple):
    """What a file states of its microscope. Wavelengths are in nanometres, with one for each channel."""

    na: float | None = None
    medium: float | None = None  # the refractive index of the immersion
    emission: tuple[float, ...] | None = None
    excitation: tuple[float, ...] | None = None


class Provenance(NamedTuple):
    """Where an image was read, and what it was then. Its format's metadata is true of that alone."""

    path: Path
    members: tuple[Path, ...]  # the files of a series
    shape: tuple[int, ...]
    axes: str  # as the file has them
    geometry: Geometry  # likewise
    given: tuple[str, Geometry]  # those two, after the caller's corrections
    nodata: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Metadata:
    """What else the file states. Only ``format`` is public."""

    format: str = ""
    samples: Samples = Samples()
    display: Display = Display()
    native: Mapping[str, Any] = field(default_factory=dict)  # what only the same format can write back
    own: tuple[str, ...] = ()  # its names, for a note
    lost: tuple[str, ...] = ()  # those of what no format keeps
    notes: tuple[str, ...] = ()
    history: tuple[str, ...] = ()  # what was done since it was read
    guessed: bool = False  # whether the meaning of some axes is open
    named: bool = False  # whether the caller has named them
    has_white: bool = False  # whether, in its format, the greatest integer is white
    companions: tuple[Path, ...] = ()  # other files that hold some of its planes
    provenance: Provenance | None = None
    optics: Callable[[], Optics] = Optics  # which may be slow to read

    def __repr__(self) -> str:
        return f"Metadata(format={self.format!r})"


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """Pixels with their meaning. `gputv.io.read` gives one, and the verbs take one and return one.

    Attributes
    ----------
    pixels : array
        In the order in which the file stores them. A large one may be lazy, and is then read as it is
        sliced. ``numpy.asarray(image)`` gives them all.
    axes : str
        A letter for each axis. X, Y and Z are space, S the samples of a colour pixel, and C channels. Any
        other, such as T for time or I for plain pages, counts separate images.
    geometry : Geometry
        The size and the place of its voxels, as far as they are known.
    unknown : Unknown
        Which pixels hold no measurement.
    metadata
        The rest of what its file states, for `gputv.io.write`. ``metadata.format`` names the format.
    others : tuple of Image
        The further images of a file that holds several. They are restored and written with this one.

    Examples
    --------
    >>> voxel = Geometry.from_steps({"Z": 2, "Y": 0.5, "X": 0.5}, "um")
    >>> Image(np.zeros((5, 20, 30), np.uint16), "ZYX", voxel)
    <Image ZYX 5 x 20 x 30 uint16, Z 2, Y 0.5, X 0.5 micrometer>
    """

    pixels: Array
    axes: str
    geometry: Geometry = field(default_factory=Geometry)
    unknown: Unknown = field(default_factory=Unknown)
    metadata: Metadata = field(default_factory=Metadata)
    others: tuple[Image, ...] = ()

    def __post_init__(self) -> None:
        pixels, axes = self.pixels, self.axes
        for name, kind in (
            ("axes", str),
            ("geometry", Geometry),
            ("unknown", Unknown),
            ("metadata", Metadata),
        ):
            if not isinstance(given := getattr(self, name), kind):
                raise ParameterTypeError(
                    f"{name} must be a {kind.__name__}, not {type(given).__name__}", parameter=name
                )
        if isinstance(pixels, np.ndarray) and np.ma.is_masked(pixels):
            mask = np.ma.getmaskarray(pixels)
            object.__setattr__(self, "unknown", dataclasses.replace(self.unknown, mask=mask))
        if isinstance(pixels, np.ma.MaskedArray) or not isinstance(getattr(pixels, "dtype", None), np.dtype):
            object.__setattr__(self, "pixels", np.asarray(pixels))
        if not (len(axes) == len(set(axes)) == len(self.shape) and axes.isalpha() and "X" in axes):
            raise ParameterError(
                f"axes needs a different letter for each axis of shape {self.shape}, X among them",
                parameter="axes",
            )
        if self.unknown.mask is not None and self.unknown.mask.shape not in (self.shape, self._plane_shape):
            raise ParameterError(
                f"its mask of unknown pixels has shape {self.unknown.mask.shape}, but it has {self.shape}",
                parameter="unknown",
            )

        if (read := self.metadata.provenance) and _sample_count(
            self._stored_axes, self.shape
        ) != _sample_count(read.axes, read.shape):
            # Its alpha, say, was cut off.
            samples = self._samples._replace(colour="rgb" if self.size("S") == 3 else "minisblack", extras=())
            object.__setattr__(self, "metadata", dataclasses.replace(self.metadata, samples=samples))

    def __repr__(self) -> str:
        facts = [f"{self.axes} {' x '.join(map(str, self.shape))} {self.dtype.name}"]
        facts += [self.geometry._listed()] * bool(self.geometry.steps)
        facts += [f"and {len(self.others)} more"] * bool(self.others)
        return f"<Image {', '.join(facts)}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.pixels[(slice(None),) * len(self.axes)], dtype, copy=copy)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.pixels.shape))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pixels.dtype

    @property
    def notes(self) -> tuple[str, ...]:
        """What was guessed in reading it, and what to beware of."""
        return (*self.metadata.notes, *self._guesses())

    def size(self, axis: str) -> int:
        """The length of the axis with that letter, or 1 if there is none."""
        return self.shape[self.axes.index(axis)] if axis in self.axes else 1

    def replace(self, **changes: Any) -> Image:
        """A copy with those attributes changed."""
        return dataclasses.replace(self, **changes)

    @property
    def _samples(self) -> Samples:
        return self.metadata.samples

    @property
    def _native(self) -> Mapping[str, Any]:
        return self.metadata.native

    @property
    def _orientation(self) -> int:
        return self.metadata.display.orientation

    @property
    def _stored_axes(self) -> str:
        """The file's own letters, which its colours, its orientation and its mask refer to."""
        read = self.metadata.provenance
        return read.axes if read and read.given[0] == self.axes else self.axes

    @property
    def _is_as_read(self) -> bool:
        """Whether all but its values is as the file, or a caller who named its axes, had it."""
        if (read := self.metadata.provenance) is None:
            return False
        axes, geometry = read.given
        same_nodata = str(self.unknown.nodata) in (str(read.nodata), "nan" if self.unknown.nan else None)
        same_times = self.geometry.interval == geometry.interval
        return (
            (self.shape, self.axes) == (read.shape, axes)
            and same_nodata
            and same_times
            and geometry._matches(self.geometry)
        )

    @property
    def _plane_shape(self) -> tuple[int, ...]:
        return tuple(n for axis, n in zip(self._stored_axes, self.shape, strict=True) if axis in "YX")

    @property
    def _planes(self) -> int:
        return math.prod(self.size(axis) for axis in self.axes if axis not in "YXS")

    @property
    def _all(self) -> list[Image]:
        """This one and the others, each alone."""
        return [self.replace(others=()), *self.others] if self.others else [self]

    def _guesses(self) -> Iterator[str]:
        """The notes on axes that neither the file nor the caller has named."""
        if self.others:
            yield f"its {len(self.others) + 1} pictures are restored one by one"
        elif self.metadata.named or not self.metadata.format:
            return
        elif any(self.size(axis) > 1 for axis in "IQ"):
            yield Message(
                f"its {self._planes} pages have no stated meaning, so they are restored one by one; pass ",
                Keyword("axes", "ZYX"),
                " if they are a volume",
            )
        elif self.metadata.guessed and any(self.size(axis) > 1 for axis in self.axes if axis not in "YX"):
            yield Message(
                f"its axes, {' x '.join(map(str, self.shape))}, are taken as {spelt_out(self.axes)}; pass ",
                Name("axes"),
                ", such as TYX, if they are not",
            )

    def _with(self, **metadata: Any) -> Image:
        return self.replace(metadata=dataclasses.replace(self.metadata, **metadata))

    def _with_samples(self, **samples: Any) -> Image:
        return self._with(samples=self._samples._replace(**samples))

    def _adding(self, **names: list[str]) -> Image:
        """With more ``notes``, ``own``, ``lost`` or ``history``."""
        return self._with(**{key: (*getattr(self.metadata, key), *more) for key, more in names.items()})

    def _nodata_as(self, dtype: np.dtype[Any]) -> Any:
        """The nodata value as a pixel of that dtype has it, or None if none can."""
        nodata = self.unknown.nodata
        if nodata is None or dtype.kind == "b":
            return None
        if dtype.kind in "fc":
            # Files give the least float32 in too few digits, or as the least float64.
            largest = float(np.finfo(dtype).max)
            beyond = math.isfinite(nodata) and abs(nodata) > largest
            if beyond and dtype != self.dtype:
                return None
            return float(dtype.type(math.copysign(largest, nodata) if beyond else nodata).real)
        limits = np.iinfo(dtype)
        return int(nodata) if limits.min <= nodata <= limits.max and nodata % 1 == 0 else None


def _sample_count(axes: str, shape: tuple[int, ...]) -> int:
    return shape[axes.index("S")] if "S" in axes else 1


def spelt_out(axes: str) -> str:
    return ", ".join(_MEANINGS.get(axis, "separate images") for axis in axes)


def joined(images: list[Image]) -> Image:
    """The first, with the rest as its others."""
    return images[0].replace(others=tuple(images[1:]))
