"""NumPy's .npy files."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..._diagnostics.errors import FileError
from ..._tiles.file_array import FileArray
from ..arrays import bare, copy_blocks, create_npy, upright
from ..picture import Picture, is_large


def read(path: Path, memory: int | None) -> list[Picture]:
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


def obstacle(picture: Picture, dtype: np.dtype[Any]) -> str | None:
    return None


def write(path: Path, pictures: list[Picture], target: Path) -> None:
    pixels = upright(pictures[0])
    if not isinstance(pixels, np.ndarray):
        return copy_blocks(pixels, create_npy(path, pixels.shape, pixels.dtype))
    with path.open("wb") as file:
        return np.save(file, pixels, allow_pickle=False)
