"""Files, with what their pixels mean: the axes, the size and the place of a voxel, and what is unknown.

The verbs take an `Image` and return one, so this is what the command does::

    image = gputv.io.read("stack.tif")
    gputv.io.write("clean.tif", gputv.denoise(image))
"""

from __future__ import annotations

import errno as _errno
import os as _os
import warnings as _warnings
from pathlib import Path as _Path

from ._backends.arrays import on_device as _on_device
from ._backends.arrays import to_host as _to_host
from ._diagnostics.errors import GputvError as _GputvError
from ._diagnostics.errors import ParameterTypeError as _ParameterTypeError
from ._diagnostics.messages import Notes as _Notes
from ._files import destinations as _destinations
from ._files import losses as _losses
from ._files import reading as _reading
from ._files import targets as _targets
from ._image.geometry import Geometry
from ._image.image import Image, Unknown
from ._problems.sizes import parse_size as _parse_size

__all__ = ["Geometry", "Image", "Unknown", "read", "write"]


def _as_path(path: object) -> _Path:
    if not isinstance(path, str | _os.PathLike):
        raise _ParameterTypeError(f"path must be a file's name, not {type(path).__name__}", parameter="path")
    return _Path(path)


def read(path: str | _os.PathLike[str], axes: str | None = None, *, memory: int | str | None = None) -> Image:
    """Read a file in any format that the command reads. It is known by its contents.

    Parameters
    ----------
    path : path
        A file, a Zarr store, or a folder of DICOM files or of numbered slices. It may go on inside a file,
        as in ``scan.h5/entry/data``, ``field.fits[SCI]`` or ``slide.czi[1]``.
    axes : str, optional
        A letter for each axis, such as "ZYX", where the file is silent or wrong.
    memory : int or str, optional
        A budget such as "2GB", and by default the free memory. Pixels too large to restore within it stay
        lazy. If they must first be decoded, that is into the system's temporary folder.

    Returns
    -------
    Image
        Its ``notes`` say what was guessed.
    """
    source = _reading.Input(_as_path(path))
    if not _reading.exists(source):
        raise FileNotFoundError(_errno.ENOENT, "no such file", str(path))
    budget = None if memory is None else _parse_size("memory", memory)
    try:
        return _reading.loaded(_reading.describe(source, axes, budget), budget)
    except _GputvError as error:
        error.add_note(f"The file is {path}.")
        raise


def write(path: str | _os.PathLike[str], image: Image, *, overwrite: bool = True) -> tuple[str, ...]:
    """Write the format that the name ends with. The file appears whole, or not at all.

    In the format that it was read from, an image keeps that file's own metadata, unless its shape, its axes
    or its geometry were changed since. A format that cannot hold its pixels is refused.

    Parameters
    ----------
    path : path
        A folder, or a name that ends with a slash, gets a file for each slice.
    image : Image
    overwrite : bool, default True
        Whether to replace what is there. What would take other data with it is never replaced.

    Returns
    -------
    tuple of str
        Notes on what the format does not keep. If that is geometry or unknown pixels, there is a warning too.
    """
    if not isinstance(image, Image):
        raise _ParameterTypeError(
            f"image must be a gputv.io.Image, not {type(image).__name__}",
            "give an array its axes, as in gputv.io.Image(array, 'ZYX')",
            "image",
        )
    if _on_device(image.pixels):
        image = image.replace(pixels=_to_host(image.pixels))
    image = _losses.with_true_samples(image)
    target, notes = _as_path(path), _Notes()
    place = _destinations.for_image(target, image, overwrite, _os.fspath(path).endswith(("/", _os.sep)))
    place.check_free()
    with _targets.lock(place.anchor):
        lost = place.prepare(image, notes)
        with place.replacing() as partial:
            place.write(partial, image)
    if lost:
        _warnings.warn(f"{target.name} does not keep {', or '.join(lost)}", stacklevel=2)
    return notes()
