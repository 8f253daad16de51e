"""Writes TIFF files of the kind that was read: ImageJ, OME, tifffile's own, or plain pages."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...._image.image import Image
from ...pieces import blocks
from . import calibration, exif, ome
from .tags import HISTORY

_NONE, _DEFLATE = 1, 8
_LOSSLESS = (_NONE, 5, _DEFLATE, 32773, 32946, 34925, 50000)  # and LZW, PackBits, LZMA and Zstandard
_IMAGEJ_SHAPE = {"ImageJ", "images", "channels", "slices", "frames"}
_TILE = (256, 256)


def obstacle(image: Image) -> str | None:
    dtype = image.dtype
    if "imagej" in image._native and dtype.name not in calibration.IMAGEJ_TYPES:
        return f"{dtype.name} values beside ImageJ metadata"
    return None


def _samples(image: Image) -> str | None:
    """How the samples of a pixel are stored, if there are several."""
    if image.size("S") == 1:
        return None
    return "contig" if image.axes.endswith("YXS") else "separate" if image.axes.endswith("SYX") else None


def _tiles(image: Image, tile: tuple[int, int]) -> Iterator[np.ndarray]:
    """The tiles of pixels that are still in a file."""
    shape, rows_axis = image.pixels.shape, len(image.axes) - 2 - (_samples(image) == "contig")
    height, width = tile
    for outer in np.ndindex(shape[:rows_axis]):
        for top in range(0, shape[rows_axis], height):
            # A band of some tiles at a time bounds the memory for any width.
            for start in range(0, shape[rows_axis + 1], 64 * width):
                band = np.asarray(
                    image.pixels[(*outer, slice(top, top + height), slice(start, start + 64 * width))]
                )
                yield from (band[:, left : left + width] for left in range(0, band.shape[1], width))


def _rows(image: Image, byteorder: Any) -> Iterator[bytes]:
    """The same pixels in the order of an uncompressed file."""
    for band in blocks(image.pixels):
        yield band.astype(band.dtype.newbyteorder(byteorder), copy=False).tobytes()


def _layout(image: Image) -> dict[str, Any]:
    native, samples, dtype = image._native, _samples(image), image.dtype
    colour: str = image._samples.colour if samples or image._samples.colour == "miniswhite" else "minisblack"
    options: dict[str, Any] = {
        "photometric": colour,
        "planarconfig": samples,
        "extrasamples": image._samples.extras or None,
    }
    bands = image.size("S") - len(image._samples.extras) - {"rgb": 3, "separated": 4}.get(colour, 1)
    if samples and bands > 0:
        options["extrasamples"] = (0,) * bands + image._samples.extras
    if native.get("colormap") is not None and native["colormap"].shape[1] == 1 << 8 * dtype.itemsize:
        options |= {"colormap": native["colormap"], "photometric": None if "imagej" in native else "palette"}
    compression = native.get("compression", _NONE)
    compression = compression if compression in _LOSSLESS else _DEFLATE
    tile = native.get("tile") or (
        None if isinstance(image.pixels, np.ndarray) or len(image.axes) < 2 else _TILE
    )
    if image._samples.bits and dtype.kind == "u":
        return options | {"bitspersample": image._samples.bits}
    return options | {
        "compression": compression,
        "tile": None if "imagej" in native or dtype.kind == "b" else tile,
    }


def _metadata(image: Image, images: list[Image], byteorder: str) -> dict[str, Any]:
    native, first, display = image._native, image.metadata is images[0].metadata, image.metadata.display
    tags = {tag[0]: tag for tag in [*exif.tags(display.exif if first else None), *native.get("tags", [])]}
    if image.unknown.nodata is not None and 42113 not in tags:
        tags[42113] = (42113, "s", 0, repr(image.unknown.nodata), True)
    if image._orientation != 1:
        tags[274] = (274, "H", 1, image._orientation, False)
    if display.xmp:
        tags[700] = (700, "B", len(display.xmp), display.xmp, True)
    if history := "\n".join(filter(None, [native.get("history"), *image.metadata.history])):
        tags[HISTORY] = (HISTORY, "s", 0, history.encode(errors="replace"), True)
    resolution, unit = native.get("resolution") or (display.dpi, display.dpi and "inch")
    options = {
        "extratags": list(tags.values()),
        "iccprofile": display.icc,
        "resolution": resolution,
        "resolutionunit": unit,
        "subfiletype": native.get("subfiletype") or None,
        "software": (native.get("software") or "gputv").encode(errors="replace"),
        "metadata": None,
    }
    if "imagej" in native:
        kept = {name: value for name, value in native["imagej"].items() if name not in _IMAGEJ_SHAPE}
        return options | {"metadata": kept | {"axes": image.axes.replace("I", "Z")}}
    if "ome" in native:
        return options | {"description": ome.rewritten(native["ome"], images, byteorder) if first else None}
    options["description"] = (native.get("description") or "").encode(errors="replace") or None
    if native.get("kind", "generic") != "generic" or set(image.axes) - set("IYXS") or len(image.axes) < 2:
        kept = {
            name: value
            for name, value in (native.get("shaped") or {}).items()
            if name not in ("shape", "truncated")
        }
        return options | {"metadata": kept | {"axes": "".join(a if a.isupper() else "Q" for a in image.axes)}}
    return options


def write(path: Path, images: list[Image], target: Path) -> None:
    images = calibration.stated(images, wants_ome=".ome." in target.name.lower())
    native = images[0]._native
    size = sum(math.prod(p.pixels.shape) * p.pixels.dtype.itemsize for p in images)
    streamed = not all(isinstance(p.pixels, np.ndarray) for p in images)
    imagej, byteorder = "imagej" in native, native.get("byteorder", "<")
    big = bool(native.get("bigtiff") or streamed or size > 2**31) and not imagej
    with tifffile.TiffWriter(path, bigtiff=big, byteorder=byteorder, imagej=imagej, ome=False) as tiff:
        for image in images:
            if imagej and image.size("X") == 1 and "S" not in image.axes:
                # tifffile would take a last axis of length 1 for the samples.
                image = image.replace(pixels=np.asarray(image)[..., None], axes=image.axes + "S")
            options, pixels = _layout(image) | _metadata(image, images, byteorder), image.pixels
            if not isinstance(pixels, np.ndarray) and (
                options.get("tile") or (imagej and options["compression"] == _NONE)
            ):
                options |= {"shape": pixels.shape, "dtype": pixels.dtype}
                pixels = _tiles(image, options["tile"]) if options["tile"] else _rows(image, byteorder)
            elif not isinstance(pixels, np.ndarray):
                pixels = np.asarray(image)
            tiff.write(pixels, buffersize=1 << 24, **options)
            if "mask" in image._native and image.unknown.mask is not None:
                valid = {"photometric": "mask", "subfiletype": 4, "compression": _DEFLATE, "metadata": None}
                tiff.write(~image.unknown.mask, tile=options.get("tile"), **valid)
            if imagej and "description" in native:
                # The shape has not changed, and tifffile's own wording would drop the display mode.
                tiff.overwrite_description(
                    native["description"]
                    .encode("latin-1", "replace")
                    .decode("ascii", "backslashreplace")
                    .replace("\\x", "\\u00")
                )
    if stated := images[0].metadata.display.exif:
        exif.append(path, stated)
