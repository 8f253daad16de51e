"""NumPy's .npy files."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from ..._diagnostics.errors import FileError
from ..._image.axes import bare
from ..._image.image import Image
from ..._image.storage import is_large
from ..._image.views import copy_blocks
from ..._tiles.file_array import FileArray
from ..adapter import Adapter, Writer


def read(path: Path, memory: int | None) -> list[Image]:
    with path.open("rb") as file:
        version = np.lib.format.read_magic(file)
        header = (
            np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        )
        shape, fortran, dtype = header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise FileError(
            "it holds pickled Python objects, which gputv never loads", "save an array of numbers"
        )
    if offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise FileError(
            f"the file is truncated: its header declares {' x '.join(map(str, shape))} values, but they "
            "end early"
        )
    if is_large(shape, memory):
        return [bare(FileArray.at(path, offset, shape, dtype, fortran))]
    return [bare(np.load(path, allow_pickle=False))]


def create(path: Path, image: Image) -> FileArray:
    with path.open("wb") as file:
        header = {"descr": image.dtype.str, "fortran_order": False, "shape": image.shape}
        np.lib.format.write_array_header_1_0(file, header)
        offset = file.tell()
    return FileArray.create(path, offset, image.shape, image.dtype)


def write(path: Path, images: list[Image], target: Path) -> None:
    pixels = images[0].pixels
    if not isinstance(pixels, np.ndarray):
        return copy_blocks(pixels, create(path, images[0]))
    with path.open("wb") as file:
        return np.save(file, pixels, allow_pickle=False)


ADAPTER = Adapter(read, Writer(write))
