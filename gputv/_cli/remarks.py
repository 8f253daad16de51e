"""The notes on a file: what was guessed, and what could not be kept."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._files import formats
from .._files.picture import Picture
from .arrangement import Arrangement

_MEANINGS = {"Z": "depth", "C": "channels", "S": "colour", "Y": "rows", "X": "columns"}


def guesses(pictures: list[Picture], arrangements: list[Arrangement], told: bool) -> Iterator[str]:
    """``told`` says whether the user named the axes."""
    yield from dict.fromkeys(note for picture in pictures for note in picture.notes)
    first = pictures[0]
    if len(pictures) > 1:
        yield f"its {len(pictures)} pictures are restored one by one"
    elif told:
        return
    elif any(axis in "IQ" and first.size(axis) > 1 for axis in arrangements[0].batches):
        yield (
            f"its {first.planes} pages have no stated meaning, so they are restored one by one; "
            "pass --axes ZYX if they are a volume"
        )
    elif first.guessed and any(first.size(axis) > 1 for axis in first.axes if axis not in "YX"):
        meanings = ", ".join(_MEANINGS.get(axis, "separate images") for axis in first.axes)
        shape = " x ".join(map(str, first.pixels.shape))
        yield f"its axes, {shape}, are taken as {meanings}; pass --axes, such as TYX, if they are not"


def losses(pictures: list[Picture], kind: formats.Format, sidecars: list[str]) -> str | None:
    lost = [name for picture in pictures for name in picture.lost]
    for picture in pictures:
        if kind is not (formats.ZARR if "zarr" in picture.native else formats.TIFF):
            lost += [name for name in picture.own if (name, kind) != ("the nodata value", formats.ZARR)]
        if kind in (formats.NPY, formats.ZARR):
            general = {"the colour profile": picture.icc, "EXIF": picture.exif, "XMP": picture.xmp}
            lost += [name for name, value in general.items() if value]
    names = list(dict.fromkeys([*lost, *sidecars]))
    return f"not kept: {'; '.join(names)}" if names else None


def saturation(image: np.ndarray, dtype: np.dtype[Any]) -> str | None:
    low, high, limits = float(np.nanmin(image)), float(np.nanmax(image)), np.iinfo(dtype)
    cut = low < limits.min or high > limits.max or (image.dtype.kind == "f" and high < 2)
    if not (math.isfinite(high - low) and cut):
        return None
    return (
        f"its values, from {low:g} to {high:g}, were rounded and saturated to {dtype.name}; "
        "--rescale maps white to white"
    )
