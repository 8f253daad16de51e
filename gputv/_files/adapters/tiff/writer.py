"""Writes TIFF files of the kind that was read: ImageJ, OME, tifffile's own, or plain pages."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...picture import Picture
from ...pieces import blocks
from . import calibration, exif, ome

_NONE, _DEFLATE = 1, 8
_LOSSLESS = (_NONE, 5, _DEFLATE, 32773, 32946, 34925, 50000)  # and LZW, PackBits, LZMA and Zstandard
_IMAGEJ_SHAPE = {"ImageJ", "images", "channels", "slices", "frames"}
_TILE = (256, 256)


def obstacle(picture: Picture, dtype: np.dtype) -> str | None:
    if "imagej" in picture.native and dtype.name not in calibration.IMAGEJ_TYPES:
        return f"{dtype.name} values beside ImageJ metadata"
    return None


def _samples(picture: Picture) -> str | None:
    """How the samples of a pixel are stored, if there are several."""
    if picture.size("S") == 1:
        return None
    return "contig" if picture.axes.endswith("YXS") else "separate" if picture.axes.endswith("SYX") else None


def _tiles(picture: Picture, tile: tuple[int, int]) -> Iterator[np.ndarray]:
    """The tiles of pixels that are still in a file."""
    shape, rows_axis = picture.pixels.shape, len(picture.axes) - 2 - (_samples(picture) == "contig")
    height, width = tile
    for outer in np.ndindex(shape[:rows_axis]):
        for top in range(0, shape[rows_axis], height):
            # A band of some tiles at a time bounds the memory for any width.
            for start in range(0, shape[rows_axis + 1], 64 * width):
                band = picture.pixels[(*outer, slice(top, top + height), slice(start, start + 64 * width))]
                yield from (band[:, left : left + width] for left in range(0, band.shape[1], width))


def _rows(picture: Picture, byteorder: Any) -> Iterator[bytes]:
    """The same pixels in the order of an uncompressed file."""
    for band in blocks(picture.pixels):
        yield band.astype(band.dtype.newbyteorder(byteorder), copy=False).tobytes()


def _layout(picture: Picture) -> dict[str, Any]:
    native, samples, dtype = picture.native, _samples(picture), picture.pixels.dtype
    colour: str = picture.colour if samples or picture.colour == "miniswhite" else "minisblack"
    options: dict[str, Any] = {
        "photometric": colour,
        "planarconfig": samples,
        "extrasamples": picture.extras or None,
    }
    bands = picture.size("S") - len(picture.extras) - {"rgb": 3, "separated": 4}.get(colour, 1)
    if samples and bands > 0:
        options["extrasamples"] = (0,) * bands + picture.extras
    if native.get("colormap") is not None and native["colormap"].shape[1] == 1 << 8 * dtype.itemsize:
        options |= {"colormap": native["colormap"], "photometric": None if "imagej" in native else "palette"}
    compression = native.get("compression", _NONE)
    compression = compression if compression in _LOSSLESS else _DEFLATE
    tile = native.get("tile") or (
        None if isinstance(picture.pixels, np.ndarray) or len(picture.axes) < 2 else _TILE
    )
    if picture.bits and dtype.kind == "u":
        return options | {"bitspersample": picture.bits}
    return options | {
        "compression": compression,
        "tile": None if "imagej" in native or dtype.kind == "b" else tile,
    }


def _metadata(picture: Picture, pictures: list[Picture], byteorder: str) -> dict[str, Any]:
    native, first = picture.native, picture is pictures[0]
    tags = {tag[0]: tag for tag in [*exif.tags(picture.exif if first else None), *native.get("tags", [])]}
    if picture.nodata is not None and 42113 not in tags:
        tags[42113] = (42113, "s", 0, repr(picture.nodata), True)
    if picture.orientation != 1:
        tags[274] = (274, "H", 1, picture.orientation, False)
    if picture.xmp:
        tags[700] = (700, "B", len(picture.xmp), picture.xmp, True)
    resolution, unit = native.get("resolution") or (picture.dpi, picture.dpi and "inch")
    options = {
        "extratags": list(tags.values()),
        "iccprofile": picture.icc,
        "resolution": resolution,
        "resolutionunit": unit,
        "subfiletype": native.get("subfiletype") or None,
        "software": (native.get("software") or "gputv").encode(errors="replace"),
        "metadata": None,
    }
    if "imagej" in native:
        kept = {name: value for name, value in native["imagej"].items() if name not in _IMAGEJ_SHAPE}
        return options | {"metadata": kept | {"axes": picture.axes.replace("I", "Z")}}
    if "ome" in native:
        return options | {"description": ome.rewritten(native["ome"], pictures, byteorder) if first else None}
    options["description"] = (native.get("description") or "").encode(errors="replace") or None
    if native.get("kind", "generic") != "generic" or set(picture.axes) - set("IYXS") or len(picture.axes) < 2:
        kept = {
            name: value
            for name, value in (native.get("shaped") or {}).items()
            if name not in ("shape", "truncated")
        }
        return options | {
            "metadata": kept | {"axes": "".join(a if a.isupper() else "Q" for a in picture.axes)}
        }
    return options


def write(path: Path, pictures: list[Picture], target: Path) -> None:
    if len(pictures) == 1:
        pictures = [calibration.stated(pictures[0], wants_ome=".ome." in target.name.lower())]
    native = pictures[0].native
    size = sum(math.prod(p.pixels.shape) * p.pixels.dtype.itemsize for p in pictures)
    streamed = not all(isinstance(p.pixels, np.ndarray) for p in pictures)
    imagej, byteorder = "imagej" in native, native.get("byteorder", "<")
    big = bool(native.get("bigtiff") or streamed or size > 2**31) and not imagej
    with tifffile.TiffWriter(path, bigtiff=big, byteorder=byteorder, imagej=imagej, ome=False) as tiff:
        for picture in pictures:
            options, pixels = _layout(picture) | _metadata(picture, pictures, byteorder), picture.pixels
            if not isinstance(pixels, np.ndarray) and (
                options.get("tile") or (imagej and options["compression"] == _NONE)
            ):
                options |= {"shape": pixels.shape, "dtype": pixels.dtype}
                pixels = _tiles(picture, options["tile"]) if options["tile"] else _rows(picture, byteorder)
            elif not isinstance(pixels, np.ndarray):
                pixels = pixels[(slice(None),) * pixels.ndim]
            tiff.write(pixels, buffersize=1 << 24, **options)
            if "mask" in picture.native:
                valid = {"photometric": "mask", "subfiletype": 4, "compression": _DEFLATE, "metadata": None}
                tiff.write(~picture.unknown, tile=options.get("tile"), **valid)  # type: ignore[operator]
            if imagej and "description" in native:
                # The shape has not changed, and tifffile's own wording would drop the display mode.
                tiff.overwrite_description(
                    native["description"]
                    .encode("latin-1", "replace")
                    .decode("ascii", "backslashreplace")
                    .replace("\\x", "\\u00")
                )
    if pictures[0].exif:
        exif.append(path, pictures[0].exif)
