"""Opens in napari what the command reads, with its axes and its voxel size."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from .._diagnostics.messages import Message
from .._files import folders, formats
from .._image.geometry import COLUMNS
from .._image.image import Image
from .._image.views import brightness, upright
from .._problems.extras import imported
from .._tiles.file_array import FileArray

_LABELS = {letter: letter.lower() for letter in "TCZYX"} | {"S": "samples"}


def _layer(image: Image, name: str, notes: tuple[str, ...]) -> tuple[Any, dict[str, Any], str]:
    image = upright(image)
    pixels, axes, geometry = image.pixels, image.axes, image.geometry._customary()
    if isinstance(pixels, np.ndarray):
        pixels = brightness(image, pixels)
    elif isinstance(pixels, FileArray) or "S" in axes[:-1]:
        arrays = imported("dask.array", "napari", "showing a file that is larger than memory")
        pixels = arrays.from_array(pixels, name=False, fancy=False, meta=np.empty((), image.dtype))
    rgb = image._samples.colour == "rgb" and image.size("S") in (3, 4)
    order = "".join(a for a in axes if a not in "YXS") + "".join(
        a for a in ("YXS" if rgb else "SYX") if a in axes
    )
    if order != axes:
        pixels = (pixels if hasattr(pixels, "transpose") else np.asarray(image)).transpose(
            [*map(axes.index, order)]
        )
    order, steps = order.removesuffix("S"), geometry._tidy_steps()
    origin = dict(zip(COLUMNS, geometry.affine[:3, 3], strict=True)) if geometry._is_aligned(axes) else {}
    # napari has no unknown step, so one is shown as the verbs take it.
    sizes = {axis: steps.get(axis, steps.get("X", 1.0)) for axis in COLUMNS}
    keywords = {
        "name": name,
        "rgb": rgb,
        "axis_labels": tuple(_LABELS.get(axis, f"axis {axis}") for axis in order),
        "scale": [sizes.get(axis, 1.0) for axis in order],
        "translate": [origin.get(axis, 0.0) for axis in order],
        "units": [geometry.unit if axis in sizes and geometry.unit else "pixel" for axis in order],
        "metadata": {"notes": [str(Message(note)) for note in notes]},
    }
    return pixels, keywords, "image"


def _layers(path: str | list[str]) -> list[tuple[Any, dict[str, Any], str]]:
    path = path if isinstance(path, str) else path[0]
    image, stem = io.read(path), formats.stem_of(Path(path))
    names = [f"{stem} {index}" for index in range(len(image._all))] if image.others else [stem]
    return [_layer(each, name, image.notes) for each, name in zip(image._all, names, strict=True)]


def reader_for(path: str | list[str]) -> Callable[[Any], Any] | None:
    """None for a list of files, which napari stacks itself, and for a folder with no image."""
    paths = [path] if isinstance(path, str) else path
    if len(paths) != 1 or not (file := Path(paths[0])).exists():
        return None
    return None if folders.is_folder(file) and not folders.images_in(file) else _layers
