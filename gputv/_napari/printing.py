"""The Python call and the command that give the panel's result."""

from __future__ import annotations

import contextlib
import re
import shlex
from pathlib import Path

import numpy as np

from .._api.checking.inputs import is_lazy
from .._files import formats, reading
from .._files.picture import Picture
from .._files.pieces import Pieces
from .task import Operand, Task


def _imports(code: str) -> str:
    known = {
        "dask.array": "import dask.array",
        "gputv": "import gputv",
        "np": "import numpy as np",
        "zarr": "import zarr",
    }
    return "".join(f"{line}\n" for name, line in known.items() if re.search(rf"(?<![\w'.]){name}\.", code))


def python_call(task: Task, stored: bool) -> str:
    """For napari's console, where ``viewer`` is defined."""
    image = task.image
    arguments = [image.code]
    arguments += [
        f"{name}={given.code}" for name, given in (("psf", task.psf), ("missing", task.mask)) if given
    ]
    arguments += [f"{name}={value!r}" for name, value in task.keywords().items()]
    if stored:
        layout = f"shape={tuple(image.array.shape)}, dtype={image.array.dtype.name!r}"
        arguments.append(f"out=zarr.create_array({_stem(image) + '-result.zarr'!r}, {layout})")
    code = f"restored = gputv.{task.settings.verb}(\n" + "".join(f"    {text},\n" for text in arguments) + ")"
    return f"# In napari's console\n{_imports(code)}{code}"


def _stem(operand: Operand) -> str:
    return re.sub(r"\W+", "-", operand.name).strip("-") or "layer"


def _shows(picture: Picture, array: np.ndarray) -> bool:
    """Whether the command would restore just these values, and treat none of them as unknown."""
    pixels = picture.pixels
    special = picture.nodata is not None or picture.unknown is not None or picture.packing or picture.bits
    if special or picture.orientation != 1 or 1 in picture.extras or pixels.dtype.name != array.dtype.name:
        return False
    if is_lazy(array) or is_lazy(pixels) or isinstance(pixels, Pieces):
        return (
            tuple(pixels.shape) == tuple(array.shape) and not picture.extras and not picture.listed_backwards
        )
    return np.array_equal(pixels[..., : -len(picture.extras) or None], array)


def _own_file(operand: Operand) -> Path | None:
    """napari's readers and the command's need not agree, and a layer may have been changed since."""
    with contextlib.suppress(ValueError, OSError, ImportError):
        if operand.path is not None and formats.named(operand.path) not in (None, formats.DICOM):
            first, *others = reading.describe(operand.path)
            return operand.path if not others and _shows(first, operand.array) else None
    return None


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
    source = _own_file(task.image) or _saved(task.image, stem, saves)
    suffix = ".png" if formats.named(source) is formats.JPEG else formats.suffix_of(source)
    words = ["gputv", task.settings.verb, str(source), f"{stem}-restored{suffix}", "--axes", task.axes]
    words += ["--spacing", ",".join(f"{h:.7g}" for h in task.spacing)]
    if task.psf is not None:
        words += ["--psf", str(_saved(task.psf, f"{stem}-psf", saves)), "--keep-clipped"]
    if task.mask is not None:
        words += ["--missing", str(_saved(task.mask, f"{stem}-mask", saves))]
    for name, value in task.keywords().items():
        if name not in ("spacing", "batch_axis", "channel_axis"):
            words += [f"--{name}", str(value)]
    code = "\n".join(saves)
    first = f"# To save what the command needs\n{_imports(code)}{code}\n\n" if saves else ""
    return f"{first}# In a shell\n{shlex.join(words)}"
