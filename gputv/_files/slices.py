"""Files that are the slices of one image."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from .._backends.grid import Box
from .._diagnostics.errors import FileError
from .._image.geometry import Geometry
from .._image.image import SPARE_LETTERS, Image, Unknown
from . import numbering
from .decoding import decoding
from .pieces import Pieces

_SAME_SIZE = 0.01


def _kind(image: Image) -> str:
    samples, nodata = image._samples, image.unknown.nodata
    words = [f"{' x '.join(map(str, image.shape))} {image.dtype.name}"]
    words += ["inverted"] * (samples.colour == "miniswhite") + ["with alpha"] * bool(samples.extras)
    words += [f"in orientation {image._orientation}"] * (image._orientation != 1)
    return " ".join(words + [f"with nodata {nodata}"] * (nodata is not None))


class Stack:
    """The files along a new first axis. The metadata is the first one's."""

    def __init__(self, members: Sequence[Path], describe: Callable[[Path], Image]) -> None:
        self._members, self._describe, self._first = members, describe, describe(members[0])

    def image(self) -> Image:
        first, members = self._first, self._members
        letter = next(a for a in "I" + SPARE_LETTERS if a not in first.axes)
        image = first.replace(
            pixels=Pieces((len(members), *first.shape), first.dtype, self._each),
            axes=letter + first.axes,
            unknown=Unknown(first.unknown.nodata, None, first.unknown.nan),
        )
        return image._with(native={"slices": True}, guessed=False)._adding(notes=numbering.gaps(members))

    def placed(self, image: Image, letter: str) -> Image:
        """With a place only if every file's agrees with it. ``letter`` is that of the new axis."""
        own = self._first.geometry
        if own.frame is None:
            return image
        others = [self._describe(path).geometry for path in self._members]
        affine, step = own.affine.copy(), np.zeros(4)
        if letter == "Z":
            last = others[-1]._in(own.unit) if own.unit else others[-1]
            affine[:, 2] = step = (last.affine[:, 3] - own.affine[:, 3]) / (len(others) - 1)
        shifted = [
            own._replace(affine=own.affine + np.outer(n * step, [0, 0, 0, 1])) for n in range(len(others))
        ]
        if all(map(Geometry._matches, shifted, others)) and (
            letter != "Z" or np.linalg.matrix_rank(affine) == 4
        ):
            return image.replace(geometry=own._replace(affine=affine))
        lost = "the position and orientation, which its files do not agree on"
        return image.replace(geometry=own._unplaced())._adding(lost=[lost])

    def _check_alike(self, path: Path, image: Image) -> None:
        first, name = self._first, self._members[0].name
        if _kind(image) != _kind(first):
            raise FileError(f"its slices differ: {name} is {_kind(first)}, but {path.name} is {_kind(image)}")
        if image.unknown.mask is not None:
            raise FileError(f"its slice {path.name} has a mask of its own, which a volume cannot have")
        ours, theirs = (each.geometry._in("meter") for each in (first, image))
        sizes = [(ours.steps[a], theirs.steps[a]) for a in "YX" if a in ours.steps and a in theirs.steps]
        if not all(math.isclose(*pair, rel_tol=_SAME_SIZE) for pair in sizes):
            raise FileError(
                f"its slices differ: {name} has pixels of {first.geometry._listed()}, but {path.name} of "
                f"{image.geometry._listed()}"
            )

    def _each(self) -> Iterator[tuple[Box, np.ndarray]]:
        whole = tuple(slice(0, n) for n in self._first.shape)
        for index, path in enumerate(self._members):
            self._check_alike(path, image := self._describe(path))
            try:
                with decoding(image.metadata.format):
                    is_coded = isinstance(image.pixels, Pieces)
                    for box, values in image.pixels.each() if is_coded else [(whole, image.pixels[whole])]:
                        yield (slice(index, index + 1), *box), np.asarray(values)
            except ValueError as error:
                raise FileError(f"its slice {path.name} cannot be read: {error}") from error
