"""Writes the data set into a copy of the file that it belongs in, or else into a new one."""

from __future__ import annotations

import contextlib
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ...._diagnostics.errors import FileError
from ... import attributes, axes
from ...arrays import upright
from ...locations import locate
from ...picture import Picture
from ...pieces import bands, blocks
from .reader import data_sets, h5py

_DEFAULT_NAME = "/data"
_SCALING = ("scale_factor", "add_offset")
_REFERENCES = ("DIMENSION_LIST", "REFERENCE_LIST")  # which are true only within their own file
_FILTERS = ("gzip", "lzf", "szip")


def obstacle(picture: Picture, dtype: np.dtype[Any]) -> str | None:
    return None


def holds(target: Path) -> bool:
    """Whether the file already has the data set that the path names."""
    file, inner = locate(target)
    with h5py.File(file, "r") as root:
        if isinstance(root.get(inner), h5py.Group):
            raise FileError(
                "it is a group, which is never replaced", f"name a data set, as {target}/restored"
            )
        return root.get(inner, getlink=True) is not None


def check_replaceable(file: Path, picture: Picture) -> None:
    """A whole file gives way only if it has one data set, or if the result has all of its."""
    if not h5py.is_hdf5(file):
        return
    with h5py.File(file, "r") as root:
        names = set(data_sets(root))
    if len(names) > 1 and "hdf5" in picture.native:
        with h5py.File(picture.native["hdf5"][0], "r") as root:
            others = names - set(data_sets(root))
    else:
        others = names if len(names) > 1 else set()
    if others:
        raise FileError(
            f"replacing it would delete its data set {min(others)}", f"name one, as {file}/restored"
        )


def _detach_links(root: Any, name: str) -> None:
    """A link on the way may lead to another file, which must not change."""
    parts = name.strip("/").split("/")
    for place in ("/".join(parts[: n + 1]) for n in range(len(parts))):
        link, item = root.get(place, getlink=True), root.get(place)
        if link is not None and (item is None or item.file != root):
            del root[place]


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
    for key in source.attrs:
        if key not in _REFERENCES:
            data.attrs.create(key, source.attrs[key], dtype=source.attrs.get_id(key).dtype)
    for dimension, theirs in zip(data.dims, source.dims, strict=True):
        for scale in theirs.values():
            if scale.name not in data.file:
                data.file.copy(scale, scale.name, without_attrs=True)
                data.file[scale.name].attrs.update(
                    {k: v for k, v in scale.attrs.items() if k not in _REFERENCES}
                )
            if np.array_equal(own := data.file[scale.name], scale):
                dimension.attach_scale(own)


def _describe(data: Any, picture: Picture) -> None:
    for dimension, name in zip(data.dims, axes.names_of(picture) or (), strict=False):
        dimension.label = name
    data.attrs.update(attributes.for_voxel(picture))
    if (nodata := picture.stored_nodata(data.dtype)) is not None:
        data.attrs.create("_FillValue", nodata, dtype=data.dtype)


def _remove(root: Any, name: str) -> None:
    if isinstance(old := root.get(name), h5py.Dataset):
        for dimension in old.dims:
            for scale in dimension.values():
                dimension.detach_scale(scale)
        del root[name]


def _is_reusable(data: Any, dtype: np.dtype[Any]) -> bool:
    """Writing in place keeps every link and reference to the data set."""
    own = data is not None and not data.is_virtual and data.external is None
    return own and data.dtype.name == dtype.name and data.scaleoffset is None


def write(path: Path, pictures: list[Picture], target: Path) -> None:
    picture, (file, inner) = pictures[0], locate(target)
    original, own_name = picture.native.get("hdf5", (None, _DEFAULT_NAME))
    if base := (file if file.exists() else None) if inner else original:
        shutil.copyfile(base, path)
    pixels, name = upright(picture), f"/{(inner or own_name).strip('/')}"
    packing = picture.packing and picture.packing.holding(blocks(pixels))
    dtype = packing.stored if packing else pixels.dtype
    with contextlib.ExitStack() as stack:
        root = stack.enter_context(h5py.File(path, "r+" if base else "w"))
        source = original and stack.enter_context(h5py.File(original, "r"))[own_name]
        same = bool(base and original and base.samefile(original) and name == own_name)
        _detach_links(root, name)
        if not (same and _is_reusable(data := root.get(name), dtype)):
            _remove(root, name)
            data = root.create_dataset(name, pixels.shape, dtype, **_layout(source, dtype))
            if source is None:
                _describe(data, picture)
            else:
                _describe_like(data, source)
        if packing and packing != picture.packing:
            data.attrs.update(dict(zip(_SCALING, (packing.slope, packing.offset), strict=True)))
        elif not packing and picture.native.get("scaled"):
            for key in {*_SCALING, *attributes.NODATA} & set(data.attrs):
                del data.attrs[key]
            _describe(data, picture)
        for box in bands(tuple(pixels.shape), data.chunks):
            data[box] = packing.packed(pixels[box]) if packing else pixels[box]
