"""Bare arrays, in memory or in a file."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._backends.arrays import Array
from .._diagnostics.errors import FileError
from .._tiles.file_array import FileArray
from .._tiles.lazy import block_places
from .picture import SPARE_LETTERS, Picture


def bare(pixels: Array) -> Picture:
    """Axes as the functions take them: a last one of length 3 or 4 is colour, and the rest are space."""
    if pixels.dtype.kind not in "biufc" or not pixels.shape or 0 in pixels.shape:
        raise FileError(
            f"it holds {pixels.dtype} values of shape {tuple(pixels.shape)}, not an image of numbers"
        )
    colour = len(pixels.shape) >= 3 and pixels.shape[-1] in (3, 4)
    count = len(pixels.shape) - colour
    axes = SPARE_LETTERS[: max(count - 3, 0)] + "ZYX"[-count:] + "S" * colour
    return Picture(pixels, axes, "rgb" if colour else "minisblack", guessed=True)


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


def viewed(array: Array, view: Callable[[Array], Array]) -> Array:
    """Apply slicing and transposition to any of the arrays that a file can give."""
    if isinstance(array, FileArray):
        return array.view(view)
    if isinstance(array, np.ndarray):
        return view(array)
    return view(importlib.import_module("dask.array").from_array(array, chunks=array.chunks, name=False))


def upright(picture: Picture) -> Array:
    """For a format that cannot say how to turn a picture."""
    return viewed(picture.pixels, lambda array: picture.upright(array, picture.axes))
