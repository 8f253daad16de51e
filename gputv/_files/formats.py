"""Finds a file's format from its contents, and an output's from its name."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import arrays, photo, png, tiff_reader, tiff_writer, zarr_arrays
from .picture import Picture


class Format(NamedTuple):
    name: str
    signatures: tuple[bytes, ...]
    suffixes: tuple[str, ...]
    read: Callable[[Path, int | None], list[Picture]]
    write: Callable[[Path, list[Picture]], None]
    obstacle: Callable[[Picture, np.dtype[Any]], str | None] = lambda picture, dtype: None
    stacks: bool = True


TIFF = Format(
    "TIFF",
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    (".tif", ".tiff", ".btf", ".tf8"),
    tiff_reader.read,
    tiff_writer.write,
    tiff_writer.obstacle,
)
PNG = Format("PNG", (png.SIGNATURE,), (".png",), png.read, png.write, png.obstacle, stacks=False)
JPEG = Format(
    "JPEG",
    (b"\xff\xd8\xff",),
    (".jpg", ".jpeg", ".jpe", ".jfif"),
    photo.read,
    photo.write,
    photo.obstacle,
    stacks=False,
)
NPY = Format(".npy", (b"\x93NUMPY",), (".npy",), arrays.read_npy, arrays.write_npy)
ZARR = Format("Zarr", (), (".zarr",), zarr_arrays.read, zarr_arrays.write)
SUFFIXES = {suffix: kind for kind in (PNG, JPEG, TIFF, NPY, ZARR) for suffix in kind.suffixes}

# Their remarks on harmless oddities would bury the one line that a fault gets.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).setLevel(logging.CRITICAL)


def _detect(path: Path) -> Format:
    if path.is_dir():
        if zarr_arrays.is_zarr(path):
            return ZARR
        raise ValueError("it is a folder, not an image")
    with path.open("rb") as file:
        start = file.read(8)
    for kind in (PNG, JPEG, TIFF, NPY):
        if start.startswith(kind.signatures):
            return kind
    raise ValueError("it is not a PNG, JPEG, TIFF, .npy or Zarr image" if start else "the file is empty")


def read(path: Path, memory: int | None = None) -> list[Picture]:
    """Every picture in the file. Large ones stay there, and are read a region at a time."""
    kind = _detect(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            return kind.read(path, memory)
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # decoders raise all kinds of errors on damaged files
        if type(error) is ValueError and str(error).startswith(("it ", "its ", "the file ", "some ")):
            raise
        raise ValueError(
            f"the file is truncated or damaged, and cannot be read as {kind.name} ({error})"
        ) from error


def for_output(path: Path) -> Format:
    if zarr_arrays.is_zarr(path) or (
        zarr_arrays.is_group(path.parent) and path.suffix.lower() not in SUFFIXES
    ):
        return ZARR
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(
            f"cannot tell a format from the name {path.name!r}; end it with .png, .jpg, .tif, .npy or .zarr"
        )
    return SUFFIXES[path.suffix.lower()]


def check_holds(kind: Format, pictures: list[Picture], dtype: np.dtype[Any] | None) -> None:
    """Refuse a format that would lose part of the result."""
    if (len(pictures) > 1 and kind is not TIFF) or (pictures[0].planes > 1 and not kind.stacks):
        raise ValueError(
            f"{kind.name} cannot hold a stack of {sum(p.planes for p in pictures)} pages; write a .tif file"
        )
    for picture in pictures:
        if obstacle := kind.obstacle(picture, picture.pixels.dtype if dtype is None else dtype):
            wanted = "float32" if kind is TIFF else "uint8 --rescale"
            remedy = "write a .npy file" if kind is TIFF else "write a .tif file"
            raise ValueError(
                f"{kind.name} cannot hold {obstacle}; {remedy}"
                + f", or convert with --dtype {wanted}" * ("values" in obstacle)
            )
