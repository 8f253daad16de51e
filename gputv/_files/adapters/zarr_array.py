"""Zarr arrays, alone or within a group."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..._backends.arrays import Array
from ..._problems.extras import imported
from ..._tiles.lazy import block_shape
from .. import attributes, axes, units, zarr_folders
from ..arrays import bare, copy_blocks, upright
from ..picture import Picture

_LARGEST_CHUNK = 1 << 24  # values


def import_zarr() -> Any:
    return imported("zarr", "large", "reading or writing this a part at a time")


def scale_of(*holders: dict[str, Any]) -> np.ndarray | None:
    """The product of the scales that these parts of OME-Zarr metadata give."""
    steps = [step for holder in holders for step in holder.get("coordinateTransformations") or ()]
    scales = [step["scale"] for step in steps if "scale" in step]
    return np.prod(scales, axis=0) if scales else None


def _multiscale(path: Path) -> tuple[list[Any], np.ndarray | None]:
    """The axes and the scale that an OME-Zarr group gives this array."""
    for parent in list(path.parents)[:3]:
        for image in zarr_folders.ome(parent).get("multiscales", ()):
            for level in image.get("datasets", ()):
                if parent / level.get("path", "") == path:
                    return image.get("axes", list("tczyx")), scale_of(level, image)
    return [], None


def _nodata(array: Any) -> float | None:
    """Zarr's own fill value means only an absent chunk, except to xarray."""
    if (stated := attributes.nodata(array.attrs)) is not None:
        return stated
    fill = array.fill_value
    if fill is not None and (fill != fill or (fill != 0 and "_ARRAY_DIMENSIONS" in array.attrs)):
        return fill.item() if hasattr(fill, "item") else fill
    return None


def read(path: Path, memory: int | None) -> list[Picture]:
    path = path.resolve()
    array = import_zarr().open_array(path, mode="r")
    picture, (listed, scale) = bare(array), _multiscale(path)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    kinds = {"time": "t", "channel": "c"}
    axes.apply_names(picture, [kinds.get(a.get("type", ""), a["name"]) for a in described] or names or ())
    attributes.read_voxel(picture, array.attrs)
    if scale is not None and len(scale) == len(described) == len(picture.axes):
        sizes = {a: (float(h), d.get("unit")) for a, h, d in zip(picture.axes, scale, described, strict=True)}
        units.set_voxel(picture, sizes)
        picture.interval = units.seconds(*sizes.get("T", (None, None)))
    picture.nodata, picture.native = _nodata(array), {"zarr": array}
    picture.own = ["Zarr attributes"] * bool(array.attrs)
    picture.lost = ["the OME-Zarr group's metadata and other levels"] * bool(described)
    return [picture]


def obstacle(picture: Picture, dtype: np.dtype[Any]) -> str | None:
    import_zarr()
    return None


def like(source: Any, dtype: np.dtype[Any], version: int) -> dict[str, Any]:
    """The options that keep an array's layout, as far as the dtype and the format's version allow."""
    options: dict[str, Any] = {"attributes": dict(source.attrs)}
    if version == 3:
        options["dimension_names"] = getattr(source.metadata, "dimension_names", None)
    if math.prod(source.chunks) <= _LARGEST_CHUNK:
        options["chunks"] = source.chunks
    if version != source.metadata.zarr_format:
        return options
    options["compressors"] = source.compressors or None
    if version == 3:
        options["chunk_key_encoding"] = source.metadata.chunk_key_encoding
        options["shards"] = source.shards if "chunks" in options else None
    else:
        options["chunk_key_encoding"] = {"name": "v2", "separator": source.metadata.dimension_separator}
        options["order"] = source.order
    if dtype == source.dtype:
        options |= {"fill_value": source.fill_value, "filters": source.filters or None}
    return options


def create(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], picture: Picture) -> Array:
    """Like the array that was read, if one was. Within a group it takes that group's version."""
    source = picture.native.get("zarr")
    version = 3 if source is None else source.metadata.zarr_format
    if zarr_folders.is_group(path.parent):
        version = 2 if (path.parent / ".zgroup").is_file() else 3
    options: dict[str, Any] = {"chunks": block_shape(shape), "attributes": for_nodata(picture)}
    if source is not None:
        options |= like(source, dtype, version)
    elif (names := axes.names_of(picture)) and version == 3:
        options["dimension_names"] = names
    elif names:
        options["attributes"]["_ARRAY_DIMENSIONS"] = names
    if picture.format != "Zarr":
        options["attributes"] |= attributes.for_voxel(picture)
    return new_array(path, shape, dtype, version, options)


def for_nodata(picture: Picture) -> dict[str, Any]:
    if picture.nodata is None:
        return {}
    return {"nodata": picture.nodata if math.isfinite(picture.nodata) else str(picture.nodata)}


def new_array(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], version: int, options: dict[str, Any]
) -> Array:
    dtype = dtype if version == 2 else dtype.newbyteorder("=")
    return import_zarr().create_array(path, shape=shape, dtype=dtype, zarr_format=version, **options)


def write(path: Path, pictures: list[Picture], target: Path) -> None:
    pixels = upright(pictures[0])
    copy_blocks(pixels, create(path, pixels.shape, pixels.dtype, pictures[0]))
