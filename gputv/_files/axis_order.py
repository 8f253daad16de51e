"""Moves an image's axes into the order that a format wants."""

from __future__ import annotations

import itertools

import numpy as np

from .._backends.arrays import Array
from .._image.image import Image
from .._image.views import viewed


def _slots(image: Image, order: str) -> dict[str, str] | None:
    """For each of the image's axes that needs one, a letter of ``order``. None if there are too few."""
    found = {axis: axis for axis in image.axes if axis in order}
    others = [axis for axis in image.axes if axis not in order and image.size(axis) > 1]
    for axis in sorted(others, key=lambda axis: axis not in "SC"):
        liked = "CTZ" if axis in "SC" else "ZTC" if axis in "IQE" else "TCZ"
        free = [slot for slot in liked if slot in order and slot not in found.values()]
        if not free:
            return None
        found[axis] = free[0]
    return found


def excess(image: Image, order: str) -> str | None:
    """The obstacle, if a format with the axes ``order`` has no room for this image's."""
    return None if _slots(image, order) is not None else f"the axes {image.axes}"


def ordered(image: Image, order: str, filled: str = "YX") -> tuple[Array, str]:
    """The pixels with their axes in that order, and those axes. Any of ``filled`` is added.

    An axis that the order lacks takes a free place there.
    """
    slots = _slots(image, order)
    assert slots is not None
    letters = "".join(a for a in order if a in filled or a in slots.values())
    kept = [slots[axis] for axis in image.axes if axis in slots]

    def view(array: np.ndarray) -> np.ndarray:
        array = array[tuple(slice(None) if axis in slots else 0 for axis in image.axes)]
        array = array.transpose([kept.index(a) for a in letters if a in kept])
        return array[tuple(slice(None) if a in kept else None for a in letters)]

    return viewed(image.pixels, view), letters


def follows(axes: str, order: str) -> bool:
    return all(a in order for a in axes) and all(
        order.index(a) < order.index(b) for a, b in itertools.pairwise(axes)
    )


def taken_for_depth(image: Image, order: str) -> list[str]:
    """A note, if a format with the axes ``order`` has no better place for separate images."""
    moved = [axis for axis, slot in (_slots(image, order) or {}).items() if slot == "Z" != axis]
    return ["its separate images are written as depth, and will be read back as a volume"] * bool(moved)
