"""The names of axes, and the orders in which formats want them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backends.arrays import Array
from .arrays import upright, viewed
from .picture import SPARE_LETTERS, Picture

_NAMES = {
    "X": "x lon longitude col cols column columns easting width",
    "Y": "y lat latitude row rows northing height",
    "Z": "z depth slice slices plane planes",
    "C": "c ch channel channels band bands wavelength",
    "S": "s rgb rgba color colour samples",
    "T": "t time times frame frames",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}


def apply_names(picture: Picture, names: Sequence[Any]) -> None:
    """An axis whose name is unknown counts separate images, if the others name the plane."""
    letters = [_LETTERS.get(str(name).strip().lower()) for name in names]
    known = [letter for letter in letters if letter]
    if len(names) != len(picture.axes) or not known or len(set(known)) < len(known):
        return
    unknown = [place for place, letter in enumerate(letters) if letter is None]
    for letter in [a for a in "XY" if a not in known][: len(unknown)]:
        letters[unknown.pop()] = letter
    if "X" not in letters:
        return
    spare = iter(SPARE_LETTERS)
    picture.axes = "".join(letter or next(spare) for letter in letters)
    picture.colour = "rgb" if "S" in letters and picture.size("S") in (3, 4) else "minisblack"
    picture.guessed = len(known) < len(names)


def names_of(picture: Picture) -> list[str] | None:
    """What `apply_names` reads back. A guess is not recorded as a fact."""
    if picture.guessed or not set(picture.axes) <= set(_NAMES):
        return None
    return list(picture.axes.lower())


def _slots(picture: Picture, order: str) -> dict[str, str] | None:
    """For each of the picture's axes that needs one, a letter of ``order``. None if there are too few."""
    found = {axis: axis for axis in picture.axes if axis in order}
    others = [axis for axis in picture.axes if axis not in order and picture.size(axis) > 1]
    for axis in sorted(others, key=lambda axis: axis not in "SC"):
        liked = "CTZ" if axis in "SC" else "ZTC" if axis in "IQE" else "TCZ"
        free = [slot for slot in liked if slot in order and slot not in found.values()]
        if not free:
            return None
        found[axis] = free[0]
    return found


def excess(picture: Picture, order: str) -> str | None:
    """The obstacle, if a format with the axes ``order`` has no room for this picture's."""
    return None if _slots(picture, order) is not None else f"the axes {picture.axes}"


def ordered(picture: Picture, order: str, filled: str = "YX") -> tuple[Array, str]:
    """The upright pixels with their axes in that order, and those axes. Any of ``filled`` is added.

    An axis that the order lacks takes a free place there.
    """
    slots = _slots(picture, order)
    assert slots is not None
    letters = "".join(a for a in order if a in filled or a in slots.values())
    kept = [slots[axis] for axis in picture.axes if axis in slots]

    def view(array: np.ndarray) -> np.ndarray:
        array = array[tuple(slice(None) if axis in slots else 0 for axis in picture.axes)]
        array = array.transpose([kept.index(a) for a in letters if a in kept])
        return array[tuple(slice(None) if a in kept else None for a in letters)]

    return viewed(upright(picture), view), letters


def follows(axes: str, order: str) -> bool:
    return all(a in order for a in axes) and all(
        order.index(a) < order.index(b) for a, b in itertools.pairwise(axes)
    )
