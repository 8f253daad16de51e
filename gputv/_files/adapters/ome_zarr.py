"""OME-Zarr images, as groups. The finest level is restored, and the others are made from it."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Any

import numpy as np

from ..._diagnostics.errors import FileError
from ..._problems.extras import imported
from ..._tiles.lazy import block_shape
from .. import axes, pyramid, units, zarr_folders
from ..arrays import copy_blocks
from ..picture import Picture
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


def read(path: Path, memory: int | None) -> list[Picture]:
    image = _image_in(path)
    group = zarr.open_group(image.resolve(), mode="r")
    first, *others = zarr_folders.ome(image)["multiscales"]
    names = [level["path"] for level in first["datasets"]]
    if any(Path(name).is_absolute() or ".." in Path(name).parts for name in names):
        raise FileError("its metadata names a level outside the group")
    [picture] = zarr_array.read(image / names[0], memory)
    rest = {entry.name for entry in image.iterdir() if entry.is_dir()} - {Path(n).parts[0] for n in names}
    picture.lost = [f"its group {name}" for name in sorted(rest)] + ["its further multiscales"] * bool(others)
    picture.lost += ["the OME-XML around the image"] * (image != path)
    picture.own.append("the OME-Zarr metadata")
    # Before version 0.4 the metadata had no scales, so such a file is described anew.
    if all(_TRANSFORMS in level for level in first["datasets"]) and axes.follows(picture.axes[-2:], "ZYX"):
        picture.native["ome-zarr"] = group, [group[name] for name in names]
    return [picture]


def obstacle(picture: Picture, dtype: np.dtype[Any]) -> str | None:
    return None if "ome-zarr" in picture.native else axes.excess(picture, _ORDER)


def _described(picture: Picture, letters: str, shape: tuple[int, ...]) -> tuple[dict[str, Any], list[Any]]:
    """New attributes, and the shapes of the levels."""
    sizes, unit = units.customary_voxel(picture)
    steps = {"T": picture.interval or 1.0, "C": 1.0} | {a: sizes.get(a, sizes.get("X", 1.0)) for a in "ZYX"}
    named = {"T": picture.interval and "second"} | dict.fromkeys("ZYX", unit)
    listed = [{"name": a.lower(), "type": _KINDS.get(a, "space"), "unit": named.get(a)} for a in letters]
    finest = np.array([steps[axis] for axis in letters])
    shapes, levels = [], []
    for index, factors in enumerate(pyramid.factors(shape, finest, [a in "ZYX" for a in letters])):
        shapes.append(tuple(-(-n // int(factor)) for n, factor in zip(shape, factors, strict=True)))
        # A mean lies at the centre of its block.
        transforms = {"scale": finest * factors, "translation": finest * (factors - 1) / 2}
        steps_of_level = [{"type": kind, kind: values.tolist()} for kind, values in transforms.items()]
        levels.append({"path": str(index), _TRANSFORMS: steps_of_level[: 1 + bool(index)]})
    image = {
        "name": "restored",
        "axes": [{k: v for k, v in a.items() if v} for a in listed],
        "datasets": levels,
    }
    return {"ome": {"version": "0.5", "multiscales": [image]}}, shapes


def write(path: Path, pictures: list[Picture], target: Path) -> None:
    picture, dtype = pictures[0], pictures[0].pixels.dtype
    if "ome-zarr" in picture.native:
        group, sources = picture.native["ome-zarr"]
        pixels, version = picture.pixels, group.metadata.zarr_format
        attributes, shapes = copy.deepcopy(dict(group.attrs)), [source.shape for source in sources]
        layouts = [zarr_array.like(source, dtype, version) for source in sources]
    else:
        (pixels, letters), version = axes.ordered(picture, _ORDER), 3
        attributes, shapes = _described(picture, letters, tuple(pixels.shape))
        apart = sum(axis in _KINDS for axis in letters)
        common = {"dimension_names": list(letters.lower()), "attributes": zarr_array.for_nodata(picture)}
        layouts = [{"chunks": (*[1] * apart, *block_shape(shape[apart:])), **common} for shape in shapes]
    images = attributes.get("ome", attributes)["multiscales"]
    images[:] = [images[0] | {"type": "mean", "metadata": {"method": zarr_folders.MAKER}}]
    written = zarr.create_group(path, zarr_format=version, attributes=attributes)
    before = None
    with ScratchFiles(path) as scratch:
        for level, shape, layout in zip(images[0]["datasets"], shapes, layouts, strict=True):
            scale = zarr_array.scale_of(level)
            if before is not None:
                pixels = pyramid.reduced(pixels, shape, scale / before, picture.stored_nodata(dtype), scratch)
            if parent := level["path"].rpartition("/")[0]:
                written.require_group(parent)
            copy_blocks(pixels, zarr_array.new_array(path / level["path"], shape, dtype, version, layout))
            before = scale
