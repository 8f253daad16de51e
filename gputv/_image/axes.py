"""What each axis means: by its name, by the caller's word, or by a guess."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

from .._backends.arrays import Array
from .._diagnostics.errors import FileError, ParameterError
from .._diagnostics.messages import Name
from .image import SPACE, SPARE_LETTERS, Image, Metadata, Samples

_NAMES = {
    "X": "x lon longitude col cols column columns easting width",
    "Y": "y lat latitude row rows northing height",
    "Z": "z depth slice slices plane planes",
    "C": "c ch channel channels band bands wavelength",
    "S": "s rgb rgba color colour samples",
    "T": "t time times frame frames",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}


def guessed_letters(shape: tuple[int, ...], has_colour: bool | None = None) -> str:
    """A last axis of length 3 or 4 is colour, the three before it are space, and the rest count images."""
    colour = len(shape) >= 3 and shape[-1] in (3, 4) if has_colour is None else has_colour
    count = len(shape) - colour
    return SPARE_LETTERS[: max(count - 3, 0)] + SPACE[-count:] + "S" * colour


def bare(pixels: Array) -> Image:
    """An array that says nothing of its axes."""
    shape = tuple(pixels.shape)
    if pixels.dtype.kind not in "biufc" or not shape or 0 in shape or len(shape) > len(SPARE_LETTERS):
        raise FileError(f"it holds {pixels.dtype} values of shape {shape}, not an image of numbers")
    axes = guessed_letters(shape)
    samples = Samples("rgb" if "S" in axes else "minisblack")
    return Image(pixels, axes, metadata=Metadata(samples=samples, guessed=True))


def letter_of(name: object) -> str | None:
    return _LETTERS.get(str(name).strip().lower())


def letters_of(names: Sequence[Any]) -> tuple[str, bool] | None:
    """The letters for axes with those names, and whether some are a guess. None if the names say nothing.

    An axis whose name is unknown counts separate images, if the others name the plane.
    """
    letters = list(map(letter_of, names))
    known = [letter for letter in letters if letter]
    if not known or len(set(known)) < len(known):
        return None
    unknown = [place for place, letter in enumerate(letters) if letter is None]
    for letter in [a for a in "XY" if a not in known][: len(unknown)]:
        letters[unknown.pop()] = letter
    if "X" not in letters:
        return None
    spare = iter(SPARE_LETTERS)
    return "".join(letter or next(spare) for letter in letters), len(known) < len(names)


def with_names(image: Image, names: Sequence[Any]) -> Image:
    if len(names) != len(image.axes) or (found := letters_of(names)) is None:
        return image
    image = image.replace(axes=found[0])._with(guessed=found[1])
    return image._with_samples(colour="rgb" if image.size("S") in (3, 4) else "minisblack")


def names_of(image: Image) -> list[str] | None:
    """What `with_names` reads back. A guess is not recorded as a fact."""
    if image.metadata.guessed or not set(image.axes) <= set(_NAMES):
        return None
    return list(image.axes.lower())


def relabelled(image: Image, letters: str) -> Image:
    """With its axes as the caller named them. A step stays with the axis that it was stated for."""
    old = "" if image.metadata.guessed else image.axes
    sources = {new: was for new, was in zip(letters, old, strict=False) if new in SPACE and was in SPACE}
    sources |= {axis: axis for axis in SPACE if axis not in (*sources, *sources.values())}
    geometry = image.geometry if all(a == b for a, b in sources.items()) else image.geometry._along(sources)
    read = image.metadata.provenance
    read = read._replace(given=(letters, geometry)) if read and image._is_as_read else read
    return image.replace(axes=letters, geometry=geometry)._with(guessed=False, named=True, provenance=read)


def parsed(image: Image, axes: str, backwards: bool = False) -> str:
    """The letters that a user typed. In some formats people list them ``backwards``, from X on."""
    if not isinstance(axes, str):
        raise ParameterError(
            (Name("axes"), f" must be letters such as 'ZYX', not {axes!r}"), parameter="axes"
        )
    letters = list(axes.upper())
    if backwards and letters[:1] == ["X"]:
        letters.reverse()
    if "S" in image.axes and "S" not in letters and len(letters) == len(image.axes) - 1:
        letters.insert(image.axes.index("S"), "S")
    if not (len(letters) == len(set(letters)) == len(image.axes) and "X" in letters and axes.isalpha()):
        raise ParameterError(
            (Name("axes"), f" needs a different letter for each axis of shape {image.shape}, X among them"),
            parameter="axes",
        )
    return "".join(letters)


def _place(image: Image, name: str, axis: Any, taken: dict[int, str]) -> int:
    """Of an axis that is given by its number or its letter."""
    count = len(image.axes)
    place = image.axes.index(axis) if isinstance(axis, str) and axis in tuple(image.axes) else axis
    if not isinstance(place, numbers.Integral) or not -count <= int(place) < count or place % count in taken:
        raise ParameterError(
            (Name(name), f" is {axis!r}, but the image has no such free axis: its shape is {image.shape}"),
            parameter=name,
        )
    return int(place) % count


def with_roles(image: Image, channel_axis: Any, batch_axis: Any) -> Image:
    """After those keywords of the verbs. If either is given, the axes that they leave are space."""
    finds_channels = isinstance(channel_axis, str) and channel_axis == "auto"
    if finds_channels and batch_axis is None:
        return image
    given: dict[int, str] = {}
    if not finds_channels and channel_axis is not None:
        place = _place(image, "channel_axis", channel_axis, given)
        given[place] = "C" if image._native and image.axes[place] != "S" else "S"
    batch = () if batch_axis is None else batch_axis if isinstance(batch_axis, tuple | list) else [batch_axis]
    for axis, letter in zip(batch, "T" + SPARE_LETTERS, strict=False):
        given[_place(image, "batch_axis", axis, given)] = letter
    if finds_channels:
        given = {place: a for place, a in enumerate(image.axes) if a in "CS"} | given
    rest = [place for place in range(len(image.axes)) if place not in given]
    if not 0 < len(rest) <= 3:
        raise ParameterError(
            f"{len(rest)} axes are left for space, which has 1 to 3",
            ("name them all with ", Name("axes"), ", as in TZYX"),
        )
    spatial = [image.axes[place] for place in rest]
    if "X" not in spatial or not set(spatial) <= set(SPACE):
        spatial = list(SPACE[-len(rest) :])
    given |= dict(zip(rest, spatial, strict=True))
    return relabelled(image, "".join(given[place] for place in range(len(image.axes))))
