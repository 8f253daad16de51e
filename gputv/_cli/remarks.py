"""The notes on a file: what was guessed, and what could not be kept."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._files import formats, units
from .._files.picture import Picture
from .arrangement import Arrangement

_MEANINGS = {"Z": "depth", "C": "channels", "S": "colour", "Y": "rows", "X": "columns"}


def spelt_out(axes: str) -> str:
    return ", ".join(_MEANINGS.get(axis, "separate images") for axis in axes)


def guesses(pictures: list[Picture], arrangements: list[Arrangement], told: bool) -> Iterator[str]:
    """``told`` says whether the user named the axes."""
    yield from dict.fromkeys(note for picture in pictures for note in picture.notes)
    first = pictures[0]
    if "slices" in first.native or "dicom" in first.native:
        stepless = "Z" in arrangements[0].space and "Z" not in first.voxel and not arrangements[0].has_spacing
        if stepless:
            yield "it states no step between slices, so that is taken as one pixel; --spacing gives another"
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
        meanings = spelt_out(first.axes)
        shape = " x ".join(map(str, first.pixels.shape))
        yield f"its axes, {shape}, are taken as {meanings}; pass --axes, such as TYX, if they are not"


def _unkept(picture: Picture, kind: formats.Format, sliced: bool) -> list[str]:
    alike = kind.name == picture.format and (sliced or "slices" not in picture.native)
    general: dict[str, object] = {
        "the nodata value": "nodata" not in kind.keeps
        and picture.nodata is not None
        and not picture.nan_is_blank,
        "the size of its pixels": "axes" not in kind.keeps and units.stated_voxel(picture)[0],
        "the position and orientation": kind is not formats.NIFTI and picture.affine is not None,
    }
    if "profile" not in kind.keeps:
        general |= {"the colour profile": picture.icc, "EXIF": picture.exif, "XMP": picture.xmp}
    own = [name for name in picture.own if name not in general and not alike]
    return [*picture.lost, *own, *[name for name, value in general.items() if value]]


def losses(pictures: list[Picture], kind: formats.Format, sidecars: list[str], sliced: bool) -> str | None:
    lost = [name for picture in pictures for name in _unkept(picture, kind, sliced)]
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


def beyond_its_bits(result: np.ndarray, bits: int) -> str | None:
    if (highest := float(result.max())) < 1.25 * (1 << bits):
        return None
    return (
        f"the result reaches {highest:g}, and was saturated to the file's {bits} bits; pass --dtype float32"
    )


def diffusion(sidecars: Iterable[Path]) -> str | None:
    if not any(path.suffix.lower() == ".bval" for path in sidecars):
        return None
    return (
        "it is a diffusion series, and smoothing each volume on its own lowers the anisotropy that is "
        "fitted to it; measure that on the original, or use a method that works across the directions"
    )
