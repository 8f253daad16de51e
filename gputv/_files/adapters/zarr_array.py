"""Zarr arrays, alone or within a group."""

from __future__ import annotations

import contextlib
import importlib
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._backends.arrays import Array
from ..._diagnostics.errors import FileError
from ..._image import attributes, axes
from ..._image.geometry import Geometry, measured, of_coordinates
from ..._image.image import SPACE, Image, Unknown
from ..._image.packing import Packing
from ..._problems.extras import imported
from ..._tiles.lazy import block_places, block_shape
from .. import zarr_folders
from ..adapter import Adapter, Writer
from ..limits import check_fits
from ..pieces import Pieces, blocks

_LARGEST_CHUNK = 1 << 24  # values
# Any other codec may round what it stores, and is not used for a result.
_LOSSLESS = {"blosc", "zstd", "gzip", "zlib", "lz4", "bz2", "lzma", "shuffle", "transpose"}
_LOSSLESS |= {"crc32", "crc32c", "adler32", "fletcher32"}


def import_zarr() -> Any:
    return imported("zarr", "large", "reading or writing this a part at a time")


def transform_of(count: int, *holders: dict[str, Any]) -> tuple[np.ndarray, np.ndarray | None]:
    """The scale and any translation that these parts of OME-Zarr metadata give, one after another."""
    scale, translation = np.ones(count), None
    for step in [step for holder in holders for step in holder.get("coordinateTransformations") or ()]:
        if step.get("type") == "identity":
            continue
        if len(values := step.get("scale", step.get("translation", ()))) != count:
            raise FileError(f"its OME-Zarr transformation of the type {step.get('type')} is not supported")
        if "scale" in step:
            scale, translation = scale * values, None if translation is None else translation * values
        else:
            translation = np.add(values, 0.0 if translation is None else translation)
    return scale, translation


def _multiscale(path: Path) -> tuple[list[dict[str, Any]], tuple[dict[str, Any], ...]]:
    """The axes that an OME-Zarr group gives this array, and the holders of its transformations."""
    for parent in list(path.parents)[:3]:
        for image in zarr_folders.ome(parent).get("multiscales", ()):
            for level in image.get("datasets", ()):
                if parent / level.get("path", "") == path:
                    if "coordinateSystems" in image:
                        raise FileError(
                            "OME-Zarr with coordinate systems, from version 0.6, is not supported"
                        )
                    listed = image.get("axes", list("tczyx"))
                    return [a if isinstance(a, dict) else {"name": a} for a in listed], (level, image)
    return [], ()


def _geometry(letters: str, described: list[dict[str, Any]], holders: tuple[dict[str, Any], ...]) -> Geometry:
    """Without a translation, its place is not stated."""
    scale, translation = transform_of(len(letters), *holders)
    sizes = {a: (float(h), axis.get("unit")) for a, h, axis in zip(letters, scale, described, strict=True)}
    return measured(sizes, None if translation is None else dict(zip(letters, translation, strict=True)))


def _of_siblings(path: Path, image: Image, names: Sequence[Any]) -> Geometry:
    """xarray keeps the coordinates of each dimension in an array of its name."""
    folders = {a: path.parent / str(name) for a, name in zip(image.axes, names, strict=False) if a in SPACE}
    if not all(folder.parent == path.parent and zarr_folders.is_zarr(folder) for folder in folders.values()):
        return Geometry()
    arrays = {axis: _opened(folder) for axis, folder in folders.items()}
    if any(array.shape != (image.size(axis),) for axis, array in arrays.items()):
        return Geometry()
    return of_coordinates({axis: (array[...], array.attrs.get("units")) for axis, array in arrays.items()})


def _nodata(array: Any) -> float | None:
    """Zarr's own fill value means only an absent chunk, except to xarray."""
    if (stated := attributes.nodata(array.attrs)) is not None:
        return stated
    fill = array.fill_value
    if fill is not None and (fill != fill or (fill != 0 and "_ARRAY_DIMENSIONS" in array.attrs)):
        return fill.item() if hasattr(fill, "item") else fill
    return None


def _opened(path: Path) -> Any:
    try:
        return import_zarr().open_array(path, mode="r")
    except (ValueError, KeyError) as error:
        if absent := [name for name in zarr_folders.codecs(path) if not _has_codec(name)]:
            raise FileError(
                f"its codec {absent[0]} is not installed", "install the package that has it"
            ) from error
        raise


def _has_codec(name: str) -> bool:
    known = importlib.import_module("numcodecs.registry")
    with contextlib.suppress(KeyError, ValueError):  # by the version of Zarr
        return bool(
            name in {*known.codec_registry, *known.entries} or import_zarr().registry.get_codec_class(name)
        )
    return False


def read(path: Path, memory: int | None) -> list[Image]:
    array, (described, holders) = _opened(path := path.resolve()), _multiscale(path)
    image, stated = axes.bare(array), dict(array.attrs)
    check_fits(array.chunks, 0, array.dtype.itemsize, None)
    names = getattr(array.metadata, "dimension_names", None) or stated.get("_ARRAY_DIMENSIONS")
    kinds = {"time": "t", "channel": "c"}
    image = axes.with_names(
        image, [kinds.get(a.get("type", ""), a["name"]) for a in described] or names or ()
    )
    geometry = attributes.geometry(image.axes, stated) or _of_siblings(path, image, names or ())
    if len(described) == len(image.axes) and any("coordinateTransformations" in each for each in holders):
        geometry = _geometry(image.axes, described, holders)
    image = image.replace(geometry=geometry, unknown=Unknown(nodata := _nodata(array)))
    pixels = Pieces.of(array, array.chunks)
    if check := attributes.unsigned_check(stated, array.dtype):
        image = image.replace(pixels=(pixels := pixels.mapped(check, array.dtype)))
    if packing := attributes.packing(stated, array.dtype, nodata):
        pixels = pixels.mapped(packing.unpacked, packing.dtype)
        image = image.replace(pixels=pixels, unknown=Unknown(nan=True))._with_samples(packing=packing)
    return [
        image._with(
            native={"zarr": array, "scaled": packing is not None},
            own=("Zarr attributes",) * bool(stated),
            lost=("the OME-Zarr group's metadata and other levels",) * bool(described),
        )
    ]


def obstacle(image: Image) -> str | None:
    import_zarr()
    return None


def _lossless(codecs: Sequence[Any]) -> list[Any]:
    names = [getattr(codec, "codec_id", None) or codec.to_dict()["name"] for codec in codecs]
    return [
        codec
        for codec, name in zip(codecs, names, strict=True)
        if name.removeprefix("numcodecs.") in _LOSSLESS
    ]


def like(source: Any, dtype: np.dtype[Any], version: int) -> dict[str, Any]:
    """The options that keep an array's layout, as far as the dtype and the format's version allow."""
    options: dict[str, Any] = {"attributes": dict(source.attrs)}
    if version == 3:
        options["dimension_names"] = getattr(source.metadata, "dimension_names", None)
    if math.prod(source.chunks) <= _LARGEST_CHUNK:
        options["chunks"] = source.chunks
    if version != source.metadata.zarr_format:
        return options
    options["compressors"] = _lossless(source.compressors) or ("auto" if source.compressors else None)
    if version == 3:
        options["chunk_key_encoding"] = source.metadata.chunk_key_encoding
        options["shards"] = source.shards if "chunks" in options else None
    else:
        options["chunk_key_encoding"] = {"name": "v2", "separator": source.metadata.dimension_separator}
        options["order"] = source.order
    if dtype == source.dtype:
        exact = [f for f in source.filters if dtype.kind in "iu" and _is_exact_delta(f, dtype)]
        options |= {"fill_value": source.fill_value, "filters": [*exact, *_lossless(source.filters)] or None}
    return options


def _is_exact_delta(codec: Any, dtype: np.dtype[Any]) -> bool:
    return getattr(codec, "codec_id", None) == "delta" and codec.astype == dtype


def scaled_like(options: dict[str, Any], image: Image, packing: Packing | None) -> dict[str, Any]:
    """The options of an array like one that was read, for values that are stored by that packing."""
    stated = attributes.rescaled(options["attributes"], image, packing)
    if packing is None and image._native.get("scaled"):
        options = {key: value for key, value in options.items() if key != "fill_value"}
        stated |= for_nodata(image)
    return options | {"attributes": stated}


def create(path: Path, image: Image, packing: Packing | None = None) -> Array:
    """Like the array that was read, if one was. Within a group it takes that group's version."""
    source, dtype = image._native.get("zarr"), packing.stored if packing else image.dtype
    version = 3 if source is None else source.metadata.zarr_format
    if zarr_folders.is_group(path.parent):
        version = 2 if (path.parent / ".zgroup").is_file() else 3
    options: dict[str, Any] = {"chunks": block_shape(image.shape)}
    if source is not None:
        options = scaled_like(options | like(source, dtype, version), image, packing)
    else:
        options["attributes"], names = (
            for_nodata(image) | attributes.for_geometry(image),
            axes.names_of(image),
        )
        if names and version == 3:
            options["dimension_names"] = names
        elif names:
            options["attributes"]["_ARRAY_DIMENSIONS"] = names
    return new_array(path, image.shape, dtype, version, options)


def add_history(array: Any, image: Image) -> None:
    if history := attributes.for_history(array.attrs, image):
        array.update_attributes(history)


def consolidate(groups: list[Path]) -> None:
    """Their copies of an array's metadata would otherwise describe the one that it replaced."""
    with warnings.catch_warnings(action="ignore"):  # of hidden files, and of what the standard lacks
        for group in groups:
            import_zarr().consolidate_metadata(group, zarr_format=2 if (group / ".zgroup").is_file() else 3)


def for_nodata(image: Image) -> dict[str, Any]:
    if (nodata := image.unknown.nodata) is None:
        return {}
    return {"nodata": nodata if math.isfinite(nodata) else str(nodata)}


def new_array(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], version: int, options: dict[str, Any]
) -> Array:
    dtype = dtype if version == 2 else dtype.newbyteorder("=")
    return import_zarr().create_array(path, shape=shape, dtype=dtype, zarr_format=version, **options)


def packing_for(image: Image) -> Packing | None:
    return image._samples.packing and image._samples.packing.holding(blocks(image.pixels))


def fill(array: Array, pixels: Array, packing: Packing | None) -> None:
    for place in block_places(array):
        values = np.asarray(pixels[place])
        array[place] = packing.packed(values) if packing else values


def write(path: Path, images: list[Image], target: Path) -> None:
    image, packing = images[0], packing_for(images[0])
    fill(array := create(path, image, packing), image.pixels, packing)
    add_history(array, image)


ADAPTER = Adapter(read, Writer(write, obstacle, attributes.recorded))
