"""Zarr arrays, alone or within a group."""

from __future__ import annotations

import base64
import contextlib
import json
import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from .._backends.arrays import Array
from .._problems.extras import imported
from .._tiles.lazy import block_shape
from . import units
from .arrays import bare, copy_blocks, upright
from .picture import Picture

_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_OWN_NAME = re.compile(r"zarr\.json|\.zarray|\.zattrs|\.zmetadata|\.DS_Store|c|(c\.)?\d+(\.\d+)*")
_LARGEST_CHUNK = 1 << 24  # values
_NAMES = {
    "X": "x lon longitude col cols column columns easting width",
    "Y": "y lat latitude row rows northing height",
    "Z": "z depth slice slices plane planes",
    "C": "c ch channel channels band bands wavelength",
    "S": "s rgb rgba color colour samples",
    "T": "t time times frame frames",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}


def import_zarr() -> Any:
    return imported("zarr", "large", "reading or writing this a part at a time")


def is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / marker).is_file() for marker in _MARKERS)


def _json(path: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError):
        if isinstance(found := json.loads(path.read_text(encoding="utf-8")), dict):
            return found
    return {}


def is_group(path: Path) -> bool:
    return is_zarr(path) and (
        (path / ".zgroup").is_file() or _json(path / "zarr.json").get("node_type") == "group"
    )


def foreign_entry(path: Path) -> Path | None:
    """Something in an array's folder that is not part of the array."""
    return next((entry for entry in path.rglob("*") if not _OWN_NAME.fullmatch(entry.name)), None)


def _multiscale(path: Path) -> tuple[list[Any], list[float] | None]:
    """The axes and the scale that an OME-Zarr group gives this array."""
    for parent in list(path.parents)[:2]:
        attributes = _json(parent / "zarr.json").get("attributes") or _json(parent / ".zattrs")
        for image in attributes.get("ome", attributes).get("multiscales", ()):
            for level in image.get("datasets", ()):
                if parent / level.get("path", "") == path:
                    scales = [t["scale"] for t in level.get("coordinateTransformations", ()) if "scale" in t]
                    return image.get("axes", list("tczyx")), scales[0] if scales else None
    return [], None


def _apply_names(picture: Picture, names: list[Any]) -> None:
    """An axis whose name is unknown counts separate images, if the others name the plane."""
    letters = [_LETTERS.get(str(name).lower()) for name in names]
    known = [letter for letter in letters if letter]
    if len(names) != len(picture.axes) or not known or len(set(known)) < len(known):
        return
    unknown = [place for place, letter in enumerate(letters) if letter is None]
    for letter in [a for a in "XY" if a not in known][: len(unknown)]:
        letters[unknown.pop()] = letter
    if "X" not in letters:
        return
    spare = iter("qrstuvwabcdefghijklmnop")
    picture.axes = "".join(letter or next(spare) for letter in letters)
    picture.colour = "rgb" if "S" in letters and picture.size("S") in (3, 4) else "minisblack"
    picture.guessed = len(known) < len(names)


def _nodata(array: Any) -> float | None:
    """As xarray, GDAL and the CF conventions state it. Zarr's own fill value means only an absent chunk."""
    for name in ("_FillValue", "nodata", "missing_value"):
        value = array.attrs.get(name)
        if isinstance(value, str):
            with contextlib.suppress(ValueError):
                return float(value)
            with contextlib.suppress(ValueError, struct.error):
                return float(struct.unpack("<d", base64.b64decode(value))[0])
        elif isinstance(value, int | float):
            return value
    fill = array.fill_value
    if fill is not None and (fill != fill or (fill != 0 and "_ARRAY_DIMENSIONS" in array.attrs)):
        return fill.item() if hasattr(fill, "item") else fill
    return None


def read(path: Path, memory: int | None) -> list[Picture]:
    path = path.resolve()
    array = import_zarr().open(path, mode="r")
    if not hasattr(array, "shape"):
        raise ValueError(
            f"it is a Zarr group; name one of its arrays, such as {path / next(iter(sorted(array)), '0')}"
        )
    picture, (axes, scale) = bare(array), _multiscale(path)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    kinds = {"time": "t", "channel": "c"}
    _apply_names(picture, [kinds.get(a.get("type", ""), a["name"]) for a in described] or list(names or ()))
    if scale is not None and len(scale) == len(described) == len(picture.axes):
        sizes = zip(picture.axes, scale, described, strict=True)
        stated = {a: (h, d.get("unit")) for a, h, d in sizes if a in "ZYX" and h > 0}
        picture.voxel, picture.voxel_metres = units.in_one_unit(stated), units.in_metres(stated)
    picture.nodata, picture.native = _nodata(array), {"zarr": array}
    picture.own = ["Zarr attributes"] * bool(array.attrs)
    picture.lost = ["the OME-Zarr group's metadata and other levels"] * bool(described)
    return [picture]


def _like(source: Any, dtype: np.dtype[Any], version: int) -> dict[str, Any]:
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
    if is_group(path.parent):
        version = 2 if (path.parent / ".zgroup").is_file() else 3
    options = {"chunks": block_shape(shape), **({} if source is None else _like(source, dtype, version))}
    if picture.nodata is not None and source is None:
        options["attributes"] = {
            "nodata": picture.nodata if math.isfinite(picture.nodata) else str(picture.nodata)
        }
    dtype = dtype if version == 2 else dtype.newbyteorder("=")
    return import_zarr().create_array(path, shape=shape, dtype=dtype, zarr_format=version, **options)


def write(path: Path, pictures: list[Picture]) -> None:
    pixels = upright(pictures[0])
    copy_blocks(pixels, create(path, pixels.shape, pixels.dtype, pictures[0]))
