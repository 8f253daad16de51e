"""OME-Zarr images, as groups. The finest level is restored, and the others are made from it."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Any

import numpy as np

from ..._diagnostics.errors import FileError
from ..._image import attributes
from ..._image.geometry import COLUMNS, Geometry
from ..._image.image import SPACE, Image
from ..._problems.extras import imported
from ..._tiles.lazy import block_shape
from .. import axis_order, pyramid, zarr_folders
from ..adapter import Adapter, Writer
from ..pieces import ScratchFiles
from . import zarr_array

zarr = imported("zarr", "formats", "OME-Zarr")

_ORDER = "TCZYX"
_KINDS = {"T": "time", "C": "channel"}
_TRANSFORMS = "coordinateTransformations"


def _image_in(path: Path) -> Path:
    """bioformats2raw puts even a single image one group down."""
    if "multiscales" in zarr_folders.ome(path):
        return path
    children = sorted(filter(zarr_folders.is_zarr, path.iterdir()))
    images = [child for child in children if "multiscales" in zarr_folders.ome(child)]
    if len(images) == 1 and "bioformats2raw.layout" in zarr_folders.ome(path):
        return images[0]
    if images := images or [p for p in sorted(path.glob("*/*/*")) if "multiscales" in zarr_folders.ome(p)]:
        raise FileError(f"it is a group of {len(images)} OME-Zarr images", f"name one, such as {images[0]}")
    raise FileError("it is a Zarr group", f"name one of its arrays, such as {(children or [path / '0'])[0]}")


def read(path: Path, memory: int | None) -> list[Image]:
    folder = _image_in(path)
    group = zarr.open_group(folder.resolve(), mode="r")
    first, *others = zarr_folders.ome(folder)["multiscales"]
    names = [level["path"] for level in first["datasets"]]
    if any(Path(name).is_absolute() or ".." in Path(name).parts for name in names):
        raise FileError("its metadata names a level outside the group")
    [image] = zarr_array.read(folder / names[0], memory)
    rest = {entry.name for entry in folder.iterdir() if entry.is_dir()} - {Path(n).parts[0] for n in names}
    lost = [f"its group {name}" for name in sorted(rest)] + ["its further multiscales"] * bool(others)
    lost += ["the OME-XML around the image"] * (folder != path)
    native = dict(image._native)
    # Before version 0.4 the metadata had no scales, so such a file is described anew.
    if all(_TRANSFORMS in level for level in first["datasets"]) and axis_order.follows(
        image.axes[-2:], SPACE
    ):
        native["ome-zarr"] = group, [group[name] for name in names]
    return [image._with(native=native, lost=tuple(lost))._adding(own=["the OME-Zarr metadata"])]


def obstacle(image: Image) -> str | None:
    return None if "ome-zarr" in image._native else axis_order.excess(image, _ORDER)


def recorded(image: Image) -> Geometry:
    geometry = image.geometry._customary()
    if geometry.frame is None or not geometry._is_aligned(image.axes):
        return geometry._unplaced()
    return geometry._replace(frame="XYZ")


def forced(image: Image) -> list[str]:
    return axis_order.taken_for_depth(image, _ORDER)


def _described(image: Image, letters: str, shape: tuple[int, ...]) -> tuple[dict[str, Any], list[Any]]:
    """New attributes, and the shapes of the levels. A step that is unknown is 1, and has no unit."""
    geometry = recorded(image)
    steps = geometry._tidy_steps() | ({"T": geometry.interval} if geometry.interval else {})
    named = {axis: "second" if axis == "T" else geometry.unit for axis in steps}
    listed = [{"name": a.lower(), "type": _KINDS.get(a, "space"), "unit": named.get(a)} for a in letters]
    finest = np.array([steps.get(axis, 1.0) for axis in letters])
    transforms = [{"type": "scale", "scale": finest.tolist()}]
    if geometry.frame is not None:
        origin = dict(zip(COLUMNS, geometry.affine[:3, 3].tolist(), strict=True))
        transforms.append({"type": "translation", "translation": [origin.get(axis, 0.0) for axis in letters]})
    sizes = np.array([steps.get(axis, steps.get("X", 1.0)) for axis in letters])
    factors = list(pyramid.factors(shape, sizes, [axis in SPACE for axis in letters]))
    shapes = [tuple(-(-n // int(factor)) for n, factor in zip(shape, each, strict=True)) for each in factors]
    levels = [{"path": "0", _TRANSFORMS: transforms}]
    levels += [
        {"path": str(index), _TRANSFORMS: [{"type": "scale", "scale": (finest * each).tolist()}]}
        for index, each in enumerate(factors[1:], 1)
    ]
    axes = [{key: value for key, value in axis.items() if value} for axis in listed]
    return {
        "ome": {"version": "0.5", "multiscales": [{"name": "restored", "axes": axes, "datasets": levels}]}
    }, shapes


def _fit_levels(levels: list[dict[str, Any]], shapes: list[tuple[int, ...]]) -> list[np.ndarray]:
    """Give each coarser level the place of its means, at the centres of their blocks. Returns their sides."""
    count = len(shapes[0])
    stated = [zarr_array.transform_of(count, level) for level in levels]
    (finest, origin), scale, sides = stated[0], stated[0][0], []
    for index, level in enumerate(levels[1:], 1):
        sides.append(
            pyramid.block_sides(shapes[index - 1], shapes[index], stated[index][0] / stated[index - 1][0])
        )
        scale = scale * sides[-1]
        wanted = {"scale": scale, "translation": (scale - finest) / 2 + (0 if origin is None else origin)}
        own_scale, shift = stated[index]
        own = own_scale, np.zeros(count) if shift is None else shift
        if not all(np.allclose(a, b, 1e-9, 0) for a, b in zip(own, wanted.values(), strict=True)):
            level[_TRANSFORMS] = [{"type": kind, kind: values.tolist()} for kind, values in wanted.items()]
    return sides


def write(path: Path, images: list[Image], target: Path) -> None:
    [image] = images
    packing = zarr_array.packing_for(image) if "ome-zarr" in image._native else None
    dtype = packing.stored if packing else image.dtype
    if "ome-zarr" in image._native:
        group, sources = image._native["ome-zarr"]
        pixels, version = image.pixels, group.metadata.zarr_format
        stated, shapes = copy.deepcopy(dict(group.attrs)), [source.shape for source in sources]
        layouts = [
            zarr_array.scaled_like(zarr_array.like(each, dtype, version), image, packing) for each in sources
        ]
    else:
        (pixels, letters), version = axis_order.ordered(image, _ORDER), 3
        stated, shapes = _described(image, letters, tuple(pixels.shape))
        apart = sum(axis in _KINDS for axis in letters)
        common = {"dimension_names": list(letters.lower()), "attributes": zarr_array.for_nodata(image)}
        layouts = [{"chunks": (*[1] * apart, *block_shape(shape[apart:])), **common} for shape in shapes]
    multiscales = stated.get("ome", stated)["multiscales"]
    multiscales[:] = [multiscales[0] | {"type": "mean", "metadata": {"method": zarr_folders.MAKER}}]
    levels = multiscales[0]["datasets"]
    sides = _fit_levels(levels, shapes)
    written = zarr.create_group(
        path, zarr_format=version, attributes=stated | attributes.for_history(stated, image)
    )
    with ScratchFiles(path) as scratch:
        for index, (level, shape, layout) in enumerate(zip(levels, shapes, layouts, strict=True)):
            if index:
                pixels = pyramid.reduced(
                    pixels, shape, sides[index - 1], image._nodata_as(image.dtype), scratch
                )
            if parent := level["path"].rpartition("/")[0]:
                written.require_group(parent)
            zarr_array.fill(
                zarr_array.new_array(path / level["path"], shape, dtype, version, layout), pixels, packing
            )


ADAPTER = Adapter(read, Writer(write, obstacle, recorded, forced))
