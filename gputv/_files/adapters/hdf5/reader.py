"""Finds the data set, and what its attributes and dimension scales say of it."""

from __future__ import annotations

import contextlib
import importlib
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...._backends.grid import Box
from ...._diagnostics.errors import FileError
from ...._problems.extras import imported
from ... import attributes, axes, units
from ...arrays import bare
from ...locations import locate
from ...packing import packing_of
from ...picture import Picture, check_fits
from ...pieces import Pieces, bands

h5py = imported("h5py", "formats", "HDF5")
with contextlib.suppress(ImportError):
    importlib.import_module("hdf5plugin")  # which registers further compression filters


def data_sets(group: Any) -> dict[str, Any]:
    found = {}

    def add(_: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            found[item.name] = item

    group.visititems(add)
    return found


def _only_image(group: Any, file: Path) -> Any:
    """Lists of coordinates and single numbers do not count beside an image."""
    arrays = {
        n: d for n, d in data_sets(group).items() if d.dtype.kind in "biufc" and d.shape and not d.is_scale
    }
    images = {name: d for name, d in arrays.items() if sum(n > 1 for n in d.shape) > 1} or arrays
    if len(images) == 1:
        return next(iter(images.values()))
    if not images:
        raise FileError("it holds no array of numbers")
    names = sorted(images, key=lambda name: -images[name].size)
    listed = ", ".join(f"{name} ({' x '.join(map(str, images[name].shape))})" for name in names[:6])
    raise FileError(
        f"it holds {len(names)} data sets, among them {listed}", f"name one, as in {file}{names[0]}"
    )


def _check_readable(data: Any, file: Path) -> None:
    creation = data.id.get_create_plist()
    for code, _, _, name in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise FileError(f"its compression, {attributes.text(name) or code}, needs the package hdf5plugin")
    # HDF5 would read an absent source as the fill value.
    for source in data.virtual_sources() if data.is_virtual else ():
        if source.file_name != "." and not any(
            (at / source.file_name).exists() for at in (file.parent, Path())
        ):
            raise FileError(f"some of its values are in {source.file_name}, which is missing")


def _names(data: Any) -> list[str]:
    """From its dimensions' labels or scales, ilastik's tags, or a list as in NeXus and Data Exchange."""
    labels = [d.label or (d[0].name.rpartition("/")[2] if len(d) else "") for d in data.dims]
    if any(labels):
        return labels
    with contextlib.suppress(KeyError, TypeError, ValueError):
        return [axis["key"] for axis in json.loads(data.attrs["axistags"])["axes"]]
    listed = data.attrs.get("axes", data.parent.attrs.get("axes", ""))
    if isinstance(listed, str | bytes):
        text = attributes.text(listed)
        return re.split(r"[:,\s]+", text.strip()) if re.search(r"[:,\s]", text) else list(text)
    return [attributes.text(name) for name in np.ravel(listed)]


def _steps(data: Any, letters: str) -> dict[str, tuple[float, object]]:
    """Those of the dimension scales that are evenly spaced."""
    found: dict[str, tuple[float, object]] = {}
    for axis, dimension in zip(letters, data.dims, strict=True):
        if (
            len(dimension)
            and (scale := dimension[0]).ndim == 1
            and scale.dtype.kind in "iuf"
            and len(scale) > 1
        ):
            steps = np.diff(scale[:].astype(float))
            if np.allclose(steps, steps.mean(), rtol=0.01, atol=0):
                found[axis] = float(steps.mean()), attributes.text(scale.attrs.get("units"))
    return found


def read(path: Path, memory: int | None) -> list[Picture]:
    file, inner = locate(path)
    with h5py.File(file, "r") as root:
        if (item := root.get(inner or "/")) is None:
            raise FileError(
                f"it has no data set {inner}, only {', '.join(list(data_sets(root))[:8]) or 'groups'}"
            )
        data = _only_image(item, file) if isinstance(item, h5py.Group) else item
        name = data.name if item is not data else f"/{inner.strip('/')}"
        picture = _picture(file, name, data, memory)
        others = root.attrs or data.attrs or len(data_sets(root)) > 1
        picture.native = {"hdf5": (file, name), "scaled": picture.packing is not None}
        picture.own = ["the rest of the HDF5 file"] * bool(others)
    return [picture]


def _picture(file: Path, name: str, data: Any, memory: int | None) -> Picture:
    shape, chunks = data.shape or (), data.chunks

    def each() -> Iterator[tuple[Box, np.ndarray]]:
        with h5py.File(file, "r") as root:
            stored = root[name]
            yield from ((box, stored[box]) for box in bands(shape, chunks))

    picture = bare(pixels := Pieces(shape, data.dtype, each))
    _check_readable(data, file)
    if chunks:
        check_fits(chunks, math.prod(chunks), data.dtype.itemsize, memory)
    axes.apply_names(picture, _names(data))
    units.set_voxel(picture, steps := _steps(data, picture.axes))
    picture.interval = units.seconds(*steps.get("T", (None, None)))
    attributes.read_voxel(picture, data.attrs)
    nodata = attributes.nodata(data.attrs)
    if nodata is None and data.fillvalue != 0:
        nodata = attributes.number(data.fillvalue)
    slope, offset = (attributes.number(data.attrs.get(key)) for key in ("scale_factor", "add_offset"))
    if packing := packing_of(data.dtype, 1 if slope is None else slope, offset or 0, nodata):
        picture.pixels, picture.packing = pixels.mapped(packing.unpacked, packing.dtype), packing
        picture.nan_is_blank = True
    else:
        picture.nodata = nodata
    return picture
