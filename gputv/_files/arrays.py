"""Bare arrays, and NumPy's .npy files."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._backends.arrays import Array
from .._tiles.file_array import FileArray
from .._tiles.lazy import block_places
from .picture import Picture, is_large


def bare(pixels: Array) -> Picture:
    """Axes as the functions take them: a last one of length 3 or 4 is colour, and the rest are space."""
    if pixels.dtype.kind not in "biufc" or not pixels.shape or 0 in pixels.shape:
        raise ValueError(
            f"it holds {pixels.dtype} values of shape {tuple(pixels.shape)}, not an image of numbers"
        )
    colour = len(pixels.shape) >= 3 and pixels.shape[-1] in (3, 4)
    count = len(pixels.shape) - colour
    axes = "qrstuvwabcdefghijklmnop"[: max(count - 3, 0)] + "ZYX"[-count:] + "S" * colour
    return Picture(pixels, axes, "rgb" if colour else "minisblack", guessed=True)


def read_npy(path: Path, memory: int | None) -> list[Picture]:
    with path.open("rb") as file:
        version = np.lib.format.read_magic(file)
        header = (
            np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        )
        shape, fortran, dtype = header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which gputv never loads; save an array of numbers")
    if offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise ValueError(
            f"the file is truncated: its header declares {' x '.join(map(str, shape))} values, "
            "but they end early"
        )
    if is_large(shape, memory):
        return [bare(FileArray.at(path, offset, shape, dtype, fortran))]
    return [bare(np.load(path, allow_pickle=False))]


def create_npy(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> FileArray:
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": dtype.str, "fortran_order": False, "shape": shape}
        )
        offset = file.tell()
    return FileArray.create(path, offset, shape, dtype)


def copy_blocks(source: Array, target: Array) -> None:
    for place in block_places(target):
        target[place] = np.asarray(source[place])


def upright(picture: Picture) -> Array:
    """These formats cannot say how to turn a picture."""
    pixels = picture.pixels
    return (
        pixels.view(lambda a: picture.upright(a, picture.axes))
        if isinstance(pixels, FileArray)
        else picture.upright(pixels, picture.axes)
    )


def write_npy(path: Path, pictures: list[Picture]) -> None:
    pixels = upright(pictures[0])
    if not isinstance(pixels, np.ndarray):
        return copy_blocks(pixels, create_npy(path, pixels.shape, pixels.dtype))
    with path.open("wb") as file:
        return np.save(file, pixels, allow_pickle=False)
