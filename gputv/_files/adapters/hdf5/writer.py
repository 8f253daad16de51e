"""Writes the data set into a copy of the file that it belongs in, or else into a new one."""

from __future__ import annotations

import contextlib
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ...._diagnostics.errors import FileError
from ...._image import attributes, axes
from ...._image.image import Image
from ...._image.packing import Packing
from ...locations import locate
from ...pieces import bands, blocks
from . import links
from .tree import data_sets, followed, h5py

_DEFAULT_NAME = "/data"
_FILTERS = ("gzip", "lzf", "szip")
# Deflate, shuffle, Fletcher, szip, bzip2, LZF, Blosc, LZ4, bitshuffle and Zstandard. Any other may round.
_LOSSLESS = {1, 2, 3, 4, 307, 32000, 32001, 32004, 32008, 32015}


def holds(target: Path) -> bool:
    """Whether the file already has the data set that the path names."""
    file, inner = locate(target)
    with h5py.File(file, "r") as root:
        if isinstance(followed(root, inner), h5py.Group):
            raise FileError(
                "it is a group, which is never replaced", f"name a data set, as {target}/restored"
            )
        with contextlib.suppress(KeyError, RuntimeError):  # a link on the way leads nowhere
            return root.get(inner, getlink=True) is not None
    return False


def check_replaceable(file: Path, image: Image) -> None:
    """A whole file gives way only if it has one data set, or if the result has all of its."""
    if not h5py.is_hdf5(file):
        return
    with h5py.File(file, "r") as root:
        names = set(data_sets(root))
    if len(names) > 1 and "hdf5" in image._native:
        with h5py.File(image._native["hdf5"][0], "r") as root:
            others = names - set(data_sets(root))
    else:
        others = names if len(names) > 1 else set()
    if others:
        raise FileError(
            f"replacing it would delete its data set {min(others)}", f"name one, as {file}/restored"
        )


def _layout(source: Any, dtype: np.dtype[Any]) -> dict[str, Any]:
    if source is None:
        return {}
    options = {"fillvalue": source.fillvalue} if source.dtype.name == dtype.name else {}
    if source.chunks is None:
        return options
    options |= {name: getattr(source, name) for name in ("chunks", "maxshape", "shuffle", "fletcher32")}
    if source.compression in _FILTERS:
        return options | {"compression": source.compression, "compression_opts": source.compression_opts}
    return options | {"compression": "gzip" if source.id.get_create_plist().get_nfilters() else None}


def _describe_like(data: Any, source: Any) -> None:
    links.copy_attributes(source, data)
    for dimension, theirs in zip(data.dims, source.dims, strict=True):
        for scale in theirs.values():
            if scale.name not in data.file:
                links.localise(data.file, scale.name, Path(data.file.filename).parent)
                data.file.copy(scale, scale.name, without_attrs=True)
                links.copy_attributes(scale, data.file[scale.name])
            if (own := data.file[scale.name]).file == data.file and np.array_equal(own, scale):
                dimension.attach_scale(own)


def _describe(data: Any, image: Image) -> None:
    for dimension, name in zip(data.dims, axes.names_of(image) or (), strict=False):
        dimension.label = name
    data.attrs.update(attributes.for_geometry(image))
    if (nodata := image._nodata_as(data.dtype)) is not None:
        data.attrs.create("_FillValue", nodata, dtype=data.dtype)


def _remove(root: Any, name: str) -> None:
    if isinstance(old := followed(root, name), h5py.Dataset) and old.file == root:
        for dimension in old.dims:
            for scale in dimension.values():
                dimension.detach_scale(scale)
    if root.get(name, getlink=True) is not None:
        del root[name]


def _is_reusable(data: Any, root: Any, dtype: np.dtype[Any]) -> bool:
    """Writing in place keeps every link and reference to the data set."""
    if data is None or data.file != root or data.is_virtual or data.external is not None:
        return False
    creation = data.id.get_create_plist()
    filters = {creation.get_filter(index)[0] for index in range(creation.get_nfilters())}
    return data.dtype.name == dtype.name and filters <= _LOSSLESS


def _restate(data: Any, image: Image, packing: Packing | None) -> None:
    """Its scaling, and its history."""
    stated = {key: data.attrs[key] for key in (*attributes.SCALING, *attributes.NODATA) if key in data.attrs}
    wanted = attributes.rescaled(stated, image, packing)
    for key in stated.keys() - wanted.keys():
        del data.attrs[key]
    data.attrs.update({key: value for key, value in wanted.items() if value is not stated.get(key)})
    if packing is None and image._native.get("scaled"):
        _describe(data, image)
    data.attrs.update(attributes.for_history(data.attrs, image))


def write(path: Path, images: list[Image], target: Path) -> None:
    image, (file, inner) = images[0], locate(target)
    original, own_name = image._native.get("hdf5", (None, _DEFAULT_NAME))
    if base := (file if file.exists() else None) if inner else original:
        shutil.copyfile(base, path)
    pixels, name = image.pixels, f"/{(inner or own_name).strip('/')}"
    packing = image._samples.packing and image._samples.packing.holding(blocks(pixels))
    dtype = packing.stored if packing else image.dtype
    with contextlib.ExitStack() as stack:
        # Opened first, so that any file that both link to is open only for reading.
        source = original and followed(stack.enter_context(h5py.File(original, "r")), own_name)
        if original and getattr(source, "shape", None) != image.shape:
            raise FileError(f"{original.name} has changed since it was read, and the rest is copied from it")
        root = stack.enter_context(h5py.File(path, "r+" if base else "w"))
        same = bool(base and original and base.samefile(original) and name == own_name)
        if base:
            links.rebase(root, base.parent, path.parent)
        links.localise(root, name, path.parent)
        if not (same and _is_reusable(data := followed(root, name), root, dtype)):
            twins = links.other_names(root, name) if same else []
            _remove(root, name)
            data = root.create_dataset(name, image.shape, dtype, **_layout(source, dtype))
            for twin in twins:
                del root[twin]
                root[twin] = data
            if source is None:
                _describe(data, image)
            else:
                _describe_like(data, source)
        _restate(data, image, packing)
        for box in bands(image.shape, data.chunks):
            values = np.asarray(pixels[box])
            data[box] = packing.packed(values) if packing else values
