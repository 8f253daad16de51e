"""CZI, ND2, LIF and whatever else the installed plugins of BioIO read. None is written."""

from __future__ import annotations

import functools
import importlib
import math
from collections.abc import Iterator
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np

from ..._backends.grid import Box
from ..._diagnostics.errors import FileError, MissingExtraError
from ..._image.geometry import Geometry, measured
from ..._image.image import SPARE_LETTERS, Image, Metadata, Optics, Samples
from .. import hints, limits
from ..adapter import Adapter
from ..locations import locate
from ..ome_optics import optics
from ..pieces import Pieces

_GROUP = "bioio.readers"
_MOST_SCENES = 10_000


def _plugins(path: Path) -> list[Any]:
    """The modules of those that claim its ending, the one that is made for it first."""
    found = []
    for entry in entry_points(group=_GROUP):
        endings = (plugin := entry.load()).ReaderMetadata.get_supported_extensions()
        if path.name.lower().endswith(tuple(f".{end.lower().lstrip('.')}" for end in endings)):
            found.append((len(endings), entry.name, plugin))
    return [plugin for *_, plugin in sorted(found, key=lambda each: each[:2])]


def is_claimed(path: Path) -> bool:
    return bool(_plugins(path))


def _reader(file: Path) -> Any:
    """A plugin's own reader, since ``BioImage`` keeps only the first of any axis beyond its six."""
    if not (plugins := _plugins(file)):
        plugin = hints.PLUGIN_BY_SUFFIX.get(file.suffix.lower(), "bioio-bioformats")
        raise MissingExtraError(
            f"{file.suffix[1:].upper()} needs BioIO's plugin {plugin}",
            f"run `pip install {plugin}`, or convert it to OME-Zarr with bioformats2raw",
        )
    return plugins[0].ReaderMetadata.get_reader()(str(file.absolute()))


def _chosen(scenes: tuple[str, ...], inner: str) -> list[int]:
    limits.check_count("scenes", len(scenes), _MOST_SCENES)
    if not inner:
        return list(range(len(scenes)))
    if inner not in scenes and not (inner.isdecimal() and int(inner) < len(scenes)):
        listed = ", ".join(f"{index} {name}" for index, name in enumerate(scenes[:12]))
        raise FileError(f"it has no scene {inner}", f"its scenes are {listed}")
    return [scenes.index(inner) if inner in scenes else int(inner)]


def _geometry(reader: Any) -> Geometry:
    """BioIO's sizes are in micrometres. Where a file has none, some plugins give 1 for each."""
    sizes = {axis: (size, "um") for axis, size in reader.physical_pixel_sizes._asdict().items() if size}
    found = Geometry() if {size for size, _ in sizes.values()} == {1.0} else measured(sizes)
    interval = reader.time_interval
    seconds = interval.total_seconds() if hasattr(interval, "total_seconds") else interval
    return found._replace(interval=float(seconds) if seconds and seconds > 0 else None)


def _grey(array: Any) -> Pieces:
    def each() -> Iterator[tuple[Box, np.ndarray]]:
        for box in importlib.import_module("dask.array.core").slices_from_chunks(array.chunks):
            yield box, array[box].compute(scheduler="synchronous")

    return Pieces(array.shape, array.dtype, each)


def _colour(reader: Any, names: str, shape: tuple[int, ...]) -> Pieces:
    """A plane at a time, since the lazy array of bioio-czi 3.0 repeats the first sample for all three."""
    samples = [2, 1, 0, 3][: shape[-1]] if _is_czi(reader) else slice(None)  # CZI stores blue first

    def each() -> Iterator[tuple[Box, np.ndarray]]:
        for place in np.ndindex(shape[:-3]):
            chosen = dict.fromkeys(reader.dims.order[:-3], 0) | dict(zip(names, place, strict=False))
            box = (*[slice(i, i + 1) for i in place], *[slice(0, n) for n in shape[-3:]])
            yield box, reader.get_image_data("YXS", **chosen)[..., samples]

    return Pieces(shape, reader.dtype, each)


def _is_czi(reader: Any) -> bool:
    return type(reader).__module__.startswith("bioio_czi")


def _optics(reader: Any, scene: int) -> Optics:
    try:
        xml = reader.ome_metadata.to_xml()
    except Exception:  # plugins that cannot translate a file's metadata fail in their own ways
        return Optics()
    return optics(xml, scene)


def _image(reader: Any, scene: int, memory: int | None) -> Image:
    reader.set_scene(scene)
    sizes = dict(zip(reader.dims.order, reader.shape, strict=True))
    limits.check_count(
        "planes", math.prod(n for name, n in sizes.items() if name not in "YXS"), limits.MOST_PLANES
    )
    names = "".join(name for name, n in sizes.items() if name in "YX" or n > 1)
    array = reader.dask_data[tuple(slice(None) if name in names else 0 for name in sizes)]
    limits.check_fits(array.chunksize, math.prod(array.chunksize), array.dtype.itemsize, memory)
    spare = iter(SPARE_LETTERS)
    axes = "".join(name if name in "TCZYXS" else next(spare) for name in names)
    notes = [f"its axis {name} counts separate images" for name in names if name not in axes]
    if names.endswith("YXS") and sizes["S"] in (3, 4):
        pixels, samples = _colour(reader, names, array.shape), Samples("rgb", (2,) * (sizes["S"] == 4))
        notes += ["its colours are taken as red, green and blue, in BioIO's order"] * (not _is_czi(reader))
    else:
        pixels, samples = _grey(array), Samples()
    metadata = Metadata(
        samples=samples,
        notes=tuple(notes),
        lost=("the microscope's own metadata",),
        optics=functools.partial(_optics, reader, scene),
    )
    return Image(pixels, axes, _geometry(reader), metadata=metadata)


def read(path: Path, memory: int | None) -> list[Image]:
    file, inner = locate(path)
    # A reader each, since some read lazily from whichever scene is current.
    return [_image(_reader(file), scene, memory) for scene in _chosen(_reader(file).scenes, inner)]


ADAPTER = Adapter(read)
