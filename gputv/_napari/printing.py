"""The Python call and the command that give the panel's result."""

from __future__ import annotations

import math
import re
import shlex
from pathlib import Path

import numpy as np

from .._api.checking.inputs import is_lazy
from .._files import formats, reading
from .._files.pieces import Pieces
from .._image.image import Image
from .task import Operand, Task


def _imports(code: str) -> str:
    known = {
        "dask.array": "import dask.array",
        "gputv": "import gputv",
        "np": "import numpy as np",
        "zarr": "import zarr",
    }
    return "".join(f"{line}\n" for name, line in known.items() if re.search(rf"(?<![\w'.]){name}\.", code))


def _image_code(task: Task) -> str:
    nodata = (
        task.nodata if task.nodata is None or math.isfinite(task.nodata) else f"float({str(task.nodata)!r})"
    )
    unknown = "" if nodata is None else f", unknown=gputv.io.Unknown({nodata})"
    return f"gputv.io.Image({task.image.code}, {task.axes!r}{unknown})"


def python_call(task: Task, stored: bool) -> str:
    """For napari's console, where ``viewer`` is defined."""
    image = task.image
    arguments = [_image_code(task)]
    arguments += [
        f"{name}={given.code}" for name, given in (("psf", task.psf), ("missing", task.mask)) if given
    ]
    arguments += [f"{name}={value!r}" for name, value in task.keywords().items()]
    if stored:
        layout = f"shape={tuple(image.array.shape)}, dtype={image.array.dtype.name!r}"
        arguments.append(f"out=zarr.create_array({_stem(image) + '-result.zarr'!r}, {layout})")
    code = (
        f"restored = gputv.{task.settings.verb}(\n"
        + "".join(f"    {text},\n" for text in arguments)
        + ").pixels"
    )
    return f"# In napari's console\n{_imports(code)}{code}"


def _stem(operand: Operand) -> str:
    return re.sub(r"\W+", "-", operand.name).strip("-") or "layer"


def _shows(image: Image, array: np.ndarray) -> bool:
    """Whether the command would restore just these values, and take no more of them as unknown."""
    pixels, samples = image.pixels, image._samples
    special = image.unknown.mask is not None or samples.packing or samples.bits or 1 in samples.extras
    if special or image._orientation != 1 or image.dtype.name != array.dtype.name:
        return False
    if is_lazy(array) or is_lazy(pixels) or isinstance(pixels, Pieces):
        is_backwards = image.metadata.format in formats.LISTED_BACKWARDS and image.shape == image.shape[::-1]
        return image.shape == tuple(array.shape) and not samples.extras and not is_backwards
    return np.array_equal(pixels[..., : -len(samples.extras) or None], array, equal_nan=True)


def _own_file(task: Task) -> Path | None:
    """napari's readers and the command's need not agree, and a layer may have been changed since."""
    path = task.image.path
    if path is None or formats.named(path) in (None, formats.DICOM, formats.BIOIO):
        return None
    image = reading.probed(path)
    return path if image and not image.others and _shows(image, task.image.array) else None


def _saved(operand: Operand, stem: str, lines: list[str]) -> Path:
    """Adds the line that writes the array to a file."""
    if is_lazy(operand.array):
        lines.append(f"dask.array.asarray({operand.code}).to_zarr({stem + '.zarr'!r})")
        return Path(f"{stem}.zarr")
    lines.append(f"np.save({stem + '.npy'!r}, {operand.code})")
    return Path(f"{stem}.npy")


def command(task: Task) -> str:
    """With the lines that save any layer that is not in a file."""
    saves, stem = list[str](), _stem(task.image)
    source = _own_file(task)
    if source is None and task.nodata is not None:
        saves.append(f"gputv.io.write({str(source := Path(f'{stem}.zarr'))!r}, {_image_code(task)})")
    source = source or _saved(task.image, stem, saves)
    suffix = ".png" if formats.named(source) is formats.JPEG else formats.suffix_of(source)
    words = ["gputv", task.settings.verb, str(source), f"{stem}-restored{suffix}", "--axes", task.axes]
    words += ["--spacing", ",".join(f"{h:.7g}" for h in task.spacing)]
    if task.psf is not None:
        words += ["--psf", str(_saved(task.psf, f"{stem}-psf", saves)), "--keep-clipped"]
    if task.mask is not None:
        words += ["--missing", str(_saved(task.mask, f"{stem}-mask", saves))]
    for name, value in task.keywords().items():
        if name != "spacing":
            words += [f"--{name}", *[str(value)] * (value is not True)]
    code = "\n".join(saves)
    first = f"# To save what the command needs\n{_imports(code)}{code}\n\n" if saves else ""
    return f"{first}# In a shell\n{shlex.join(words)}"
