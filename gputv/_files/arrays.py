"""Bare arrays: NumPy's .npy files and Zarr folders."""

from __future__ import annotations

import importlib
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._backends.arrays import Array
from .._tiles.file_array import FileArray
from .picture import Picture, is_large

ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_BLOCK_VALUES = 1 << 20


def import_zarr() -> Any:
    try:
        return importlib.import_module("zarr")
    except ImportError as error:
        raise ImportError(
            "reading or writing this a part at a time needs Zarr; install gputv's `large` extra"
        ) from error


def _bare(pixels: Array) -> Picture:
    """Axes as the functions take them: a last one of length 3 or 4 is colour, and the rest are space."""
    if pixels.dtype.kind not in "biuf" or not pixels.shape or 0 in pixels.shape:
        raise ValueError(
            f"it holds {pixels.dtype} values of shape {tuple(pixels.shape)}, not an image of real numbers"
        )
    colour = len(pixels.shape) >= 3 and pixels.shape[-1] in (3, 4)
    count = len(pixels.shape) - colour
    axes = "qrstuvwabcdefghijklmnop"[: max(count - 3, 0)] + "ZYX"[-count:] + "S" * colour
    return Picture(pixels, axes, "rgb" if colour else "minisblack")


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
        return [_bare(FileArray.at(path, offset, shape, dtype, fortran))]
    return [_bare(np.load(path, allow_pickle=False))]


def read_zarr(path: Path, memory: int | None) -> list[Picture]:
    array = import_zarr().open(path, mode="r")
    if not hasattr(array, "shape"):
        raise ValueError(
            f"it is a Zarr group; name one of its arrays, such as {path / next(iter(sorted(array)), '0')}"
        )
    picture = _bare(array)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    if names and len({str(name).upper() for name in names} & set("TCZYX")) == len(picture.axes):
        picture.axes, picture.colour = "".join(names).upper(), "minisblack"
    picture.native = {
        "chunks_of_zarr": array.chunks,
        "attributes": dict(array.attrs),
        "names": getattr(array.metadata, "dimension_names", None),
    }
    return [picture]


def create_npy(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> FileArray:
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": dtype.str, "fortran_order": False, "shape": shape}
        )
        offset = file.tell()
    return FileArray.create(path, offset, shape, dtype)


def _block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    long = max(sum(n > 4 for n in shape), 1)
    return tuple(min(n, 2 ** (20 // long)) for n in shape)


def create_zarr(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], native: dict[str, Any]) -> Array:
    chunks = native.get("chunks_of_zarr", ())
    return import_zarr().create_array(
        path,
        shape=shape,
        dtype=dtype.newbyteorder("="),
        chunks=chunks if 0 < math.prod(chunks) <= 16 * _BLOCK_VALUES and chunks else _block_shape(shape),
        attributes=native.get("attributes"),
        dimension_names=native.get("names"),
    )


def copy_blocks(source: Array, target: Array) -> None:
    sides = getattr(target, "chunks", None) or _block_shape(target.shape)
    for corner in itertools.product(
        *[range(0, n, side) for n, side in zip(target.shape, sides, strict=True)]
    ):
        index = tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))
        target[index] = np.asarray(source[index])


def _upright(picture: Picture) -> Array:
    """These formats cannot say how to turn a picture."""
    pixels = picture.pixels
    return (
        pixels.view(lambda a: picture.upright(a, picture.axes))
        if isinstance(pixels, FileArray)
        else picture.upright(pixels, picture.axes)
    )


def write_npy(path: Path, pictures: list[Picture]) -> None:
    pixels = _upright(pictures[0])
    if not isinstance(pixels, np.ndarray):
        return copy_blocks(pixels, create_npy(path, pixels.shape, pixels.dtype))
    with path.open("wb") as file:
        return np.save(file, pixels, allow_pickle=False)


def write_zarr(path: Path, pictures: list[Picture]) -> None:
    pixels = _upright(pictures[0])
    copy_blocks(pixels, create_zarr(path, pixels.shape, pixels.dtype, pictures[0].native))
