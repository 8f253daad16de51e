"""One data set, and what its attributes and dimension scales say of it."""

from __future__ import annotations

import contextlib
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...._backends.grid import Box
from ...._diagnostics.errors import FileError
from ...._image import attributes, axes
from ...._image.geometry import Geometry, evenly_spaced, measured
from ...._image.image import Image, Unknown
from ...limits import MOST_DEPTH, check_fits
from ...locations import locate
from ...pieces import Pieces, bands
from .tree import broken, data_sets, followed, h5py, image_in

# Formats within HDF5 whose arrays are not their values, by a group that only they have.
_FOREIGN = {"minc-2.0": ("MINC", "convert it to NIfTI, as with mnc2nii or nibabel's nib-convert")}


def _check_readable(data: Any, depth: int = 0) -> None:
    creation = data.id.get_create_plist()
    for code, _, _, name in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise FileError(f"its compression, {attributes.text(name) or code}, needs the package hdf5plugin")
    if depth > MOST_DEPTH:
        raise FileError(f"its virtual data sets are nested deeper than the limit of {MOST_DEPTH}")
    # HDF5 would read an absent source as the fill value.
    own = Path(data.file.filename)
    for name, inner in (
        {(s.file_name, s.dset_name) for s in data.virtual_sources()} if data.is_virtual else ()
    ):
        name, inner = (text.replace("%b", "0").replace("%%", "%") for text in (name, inner))
        places = [own] if name == "." else [own.parent / name, Path(name), own.parent / Path(name).name]
        if (file := next(filter(h5py.is_hdf5, places), None)) is None:
            raise FileError(f"some of its values are in {name}, which is missing")
        with h5py.File(file, "r") as root:
            if not isinstance(source := followed(root, inner), h5py.Dataset):
                raise FileError(f"some of its values are in {inner} of {file.name}, which is missing")
            _check_readable(source, depth + 1)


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


def _geometry(data: Any, letters: str) -> Geometry:
    """From its attributes, or else from those of its dimension scales that are evenly spaced."""
    sizes, origin = {}, {}
    for axis, dimension in zip(letters, data.dims, strict=True):
        if len(dimension) and dimension[0].ndim == 1 and (step := evenly_spaced(dimension[0][:])):
            unit = dimension[0].attrs.get("units")
            sizes[axis], origin[axis] = (step, unit and attributes.text(unit)), float(dimension[0][0])
    scaled = measured(sizes, origin if all(axis in sizes for axis in letters if axis in "ZYX") else None)
    stated = attributes.geometry(letters, data.attrs)
    return scaled if stated is None else stated._replace(interval=scaled.interval)


def _found(root: Any, file: Path, inner: str) -> str:
    name = f"/{inner.strip('/')}"
    if (item := followed(root, name)) is not None:
        return image_in(item, name, file) if isinstance(item, h5py.Group) else name
    with contextlib.suppress(KeyError, RuntimeError):
        if (link := root.get(name, getlink=True)) is not None:
            raise broken(name, link)
    raise FileError(f"it has no data set {inner}, only {', '.join(list(data_sets(root))[:8]) or 'groups'}")


def read(path: Path, memory: int | None) -> list[Image]:
    file, inner = locate(path)
    with h5py.File(file, "r") as root:
        for group, (kind, remedy) in _FOREIGN.items():
            if group in root:
                raise FileError(f"it is a {kind} file, which gputv does not read", remedy)
        name = _found(root, file, inner)
        image = _image(file := file.absolute(), name, data := root[name], memory)
        others = bool(root.attrs or data.attrs or len(data_sets(root)) > 1)
    native = {"hdf5": (file, name), "scaled": image._samples.packing is not None}
    return [image._with(native=native, own=("the rest of the HDF5 file",) * others)]


def _image(file: Path, name: str, data: Any, memory: int | None) -> Image:
    shape, chunks = data.shape or (), data.chunks

    def each() -> Iterator[tuple[Box, np.ndarray]]:
        with h5py.File(file, "r") as root:
            stored = root[name]
            yield from ((box, stored[box]) for box in bands(shape, chunks))

    pixels = Pieces(shape, data.dtype, each)
    if check := attributes.unsigned_check(data.attrs, data.dtype):
        pixels = pixels.mapped(check, data.dtype)
    image = axes.bare(pixels)
    _check_readable(data)
    if chunks:
        check_fits(chunks, math.prod(chunks), data.dtype.itemsize, memory)
    image = axes.with_names(image, _names(data))
    image, nodata = image.replace(geometry=_geometry(data, image.axes)), attributes.nodata(data.attrs)
    if nodata is None and data.fillvalue != 0:
        nodata = attributes.number(data.fillvalue)
    if (packing := attributes.packing(data.attrs, data.dtype, nodata)) is None:
        return image.replace(unknown=Unknown(nodata))
    unpacked = image.replace(pixels=pixels.mapped(packing.unpacked, packing.dtype), unknown=Unknown(nan=True))
    return unpacked._with_samples(packing=packing)
