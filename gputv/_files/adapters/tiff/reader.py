"""Reads TIFF files, taking the meaning of their pages from ImageJ, OME or tifffile metadata."""

from __future__ import annotations

import contextlib
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...._diagnostics.errors import FileError
from ...._tiles.file_array import FileArray
from ... import units
from ...picture import SPARE_LETTERS, Picture, check_fits, is_large
from ..zarr_array import import_zarr
from . import exif, ome, pages
from . import tags as tiff_tags

_COLOURS: dict[int, Any] = {0: "miniswhite", 1: "minisblack", 2: "rgb", 3: "minisblack", 5: "separated"}
_PALETTE, _YCBCR, _JPEG = 3, 6, (6, 7, 33007, 34892)
_LEAST_DISPLAY_LEVELS = 64
_PER_INCH = {2: 1.0, 3: 2.54}


def read(path: Path, memory: int | None) -> list[Picture]:
    with tifffile.TiffFile(path) as tiff:
        if not len(tiff.pages):
            raise FileError("the file is truncated or damaged: it has no readable page")
        _check_chain(tiff)
        pages.refuse_raw(tiff)
        series = pages.main_series(list(tiff.series))
        if series[0].kind in ("generic", "uniform", "geotiff"):
            if tiff.is_imagej and tiff.imagej_metadata.get("images", 1) > len(tiff.pages):
                raise FileError("the file is truncated: it has fewer planes than its ImageJ header declares")
            series = pages.plain_series(tiff)
        pictures = [_picture(path, tiff, one, memory) for one in series]
        if series[0].kind == "ome":
            xml = tiff.ome_metadata
            for picture, voxel, interval in zip(pictures, ome.voxels(xml), ome.intervals(xml), strict=False):
                picture.voxel, picture.interval, picture.native["ome"] = voxel, interval, xml
                # Writers that know no size put 1 µm on every axis.
                picture.voxel_metres = voxel if set(voxel.values()) != {1e-6} and ome.has_units(xml) else {}
        if tiff.is_ome:
            beside = [path.with_name(Path(name).name) for name in ome.other_files(tiff.ome_metadata)]
            pictures[0].companions = [
                other for other in beside if other.exists() and not other.samefile(path)
            ]
        used = sum(picture.planes + ("mask" in picture.native) for picture in pictures)
        if used < len(tiff.pages) or tiff.pages.first.subifds:
            pictures[0].lost.append("previews and overviews")
    return pictures


def _check_chain(tiff: Any) -> None:
    """tifffile stops quietly at a page that lies past the end, which would drop the rest."""
    handle, layout = tiff.filehandle, tiff.tiff
    handle.seek(tiff.pages.next_page_offset)
    pointer = handle.read(layout.offsetsize)
    if (
        len(pointer) < layout.offsetsize
        or int.from_bytes(pointer, "little" if tiff.byteorder == "<" else "big") >= handle.size
    ):
        raise FileError(f"the file is truncated after {len(tiff.pages)} of its pages")


def _pixels(path: Path, tiff: Any, series: Any, memory: int | None, whole: bool) -> Any:
    page, shape = series.keyframe, tuple(series.shape)
    if series.dtype is None:
        raise FileError(f"its {page.bitspersample}-bit samples are of a kind that cannot be read")
    if series.dataoffset is not None:
        end = series.dataoffset + series.nbytes
    elif any(frame is None for frame in series):
        raise FileError("some of the planes that its metadata declares are missing")
    else:
        ends = [
            a + n
            for frame in series
            if frame.parent is tiff
            for a, n in zip(frame.dataoffsets, frame.databytecounts, strict=True)
        ]
        end = max(ends, default=0)
    stored = sum(page.databytecounts)
    if end > tiff.filehandle.size:
        raise FileError(
            f"the file is truncated: its header declares {' x '.join(map(str, shape))} values, but they "
            "end early"
        )
    if len(page.dataoffsets) < math.prod(page.chunked) or (
        page.compression == 1
        and 0 < 8 * stored < page.size * page.bitspersample
        and 0 not in page.databytecounts
    ):
        raise FileError(f"its header declares {' x '.join(map(str, shape))} values, more than the file holds")
    if whole or not is_large(shape, memory):
        check_fits(shape, math.prod(shape) // page.samplesperpixel, series.dtype.itemsize, memory)
        return series.asarray().reshape(shape)
    if series.dataoffset is not None:
        return FileArray.at(path, series.dataoffset, shape, series.dtype.newbyteorder(tiff.byteorder))
    check_fits(page.chunks, math.prod(page.chunks), series.dtype.itemsize, memory)
    return import_zarr().open_array(series.aszarr(level=0), mode="r")


def _picture(path: Path, tiff: Any, series: Any, memory: int | None) -> Picture:
    page = series.keyframe
    tags, photometric = (
        page.tags,
        int(page.photometric) if 262 in page.tags else 1 + (page.samplesperpixel > 2),
    )
    if photometric == _YCBCR and page.compression in _JPEG:
        photometric = 2
    if photometric not in _COLOURS:
        raise FileError(
            f"its colours are {getattr(page.photometric, 'name', photometric)}",
            "convert it to grey, RGB or CMYK first",
        )
    # In ImageJ and OME files a palette is only a display table.
    indexed = photometric == _PALETTE and series.kind not in ("imagej", "ome") and not _is_ramp(page.colormap)
    pixels, axes = _pixels(path, tiff, series, memory, indexed), series.axes
    if "Y" not in axes and "X" in axes:
        pixels, axes = np.expand_dims(pixels, axes.index("X")), axes.replace("X", "YX")
    picture = Picture(pixels, _distinct(axes), _COLOURS[photometric])
    _name_extras(picture, tuple(map(int, page.extrasamples)))
    if indexed:
        table = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        picture.pixels, picture.axes, picture.colour = (
            table.astype(np.uint8)[pixels.astype(np.uint16)],
            picture.axes + "S",
            "rgb",
        )
        if (table == table[:, :1]).all():
            picture.pixels, picture.axes, picture.colour = (
                picture.pixels[..., 0],
                picture.axes[:-1],
                "minisblack",
            )
    elif (
        pixels.dtype.kind == "u"
        and isinstance(page.bitspersample, int)
        and page.bitspersample < 8 * pixels.dtype.itemsize
    ):
        picture.bits = page.bitspersample
    picture.orientation = int(tags.valueof(274)) if tags.valueof(274) in range(1, 9) and "Y" in axes else 1
    picture.icc, picture.xmp, picture.exif = (
        tags.valueof(34675),
        tags.valueof(700),
        exif.read(path, tiff, page),
    )
    picture.xmp = picture.xmp.encode() if isinstance(picture.xmp, str) else picture.xmp and bytes(picture.xmp)
    picture.native = {
        "kind": series.kind,
        "byteorder": tiff.byteorder,
        "bigtiff": tiff.is_bigtiff,
        "compression": int(page.compression),
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "colormap": None if indexed or photometric != _PALETTE else page.colormap,
        "subfiletype": int(page.subfiletype),
        "software": page.software,
        "description": _description(tiff, series),
        "shaped": series.kind == "shaped" and tiff.shaped_metadata[tiff.series.index(series)],
        "tags": tiff_tags.kept(tags),
        "lossy": page.compression in _JPEG,
    }
    picture.own, picture.lost = tiff_tags.special(tags), tiff_tags.dropped(tags)
    picture.own += ["ImageJ or OME metadata"] * (series.kind in ("imagej", "ome"))
    if series.kind not in ("generic", "imagej", "ome", "shaped") and page.description:
        picture.lost.append(f"the {series.kind.upper()} description")
    _find_unknown(picture, tiff, series)
    if all(isinstance(tags.valueof(code), tuple) and min(tags.valueof(code)) > 0 for code in (282, 283)):
        picture.native["resolution"] = ((tags.valueof(282), tags.valueof(283)), int(page.resolutionunit))
        if page.resolutionunit in _PER_INCH:
            picture.dpi = (
                page.resolution[0] * _PER_INCH[page.resolutionunit],
                page.resolution[1] * _PER_INCH[page.resolutionunit],
            )
    if series.kind == "imagej":
        picture.native["imagej"] = metadata = tiff.imagej_metadata
        across, down = page.resolution if "resolution" in picture.native else (1.0, 1.0)
        depth, unit = abs(float(metadata.get("spacing", 1.0))) or 1.0, metadata.get("unit")
        sizes = {"Z": depth, "Y": 1 / down, "X": 1 / across}
        described = {a: (h, metadata.get(f"{a.lower()}unit", unit)) for a, h in sizes.items()}
        picture.voxel = units.in_one_unit(described)
        stated = {a: size for a, size in described.items() if a != "Z" or "spacing" in metadata}
        picture.voxel_metres = units.in_metres(stated)
        picture.interval = units.seconds(metadata.get("finterval"), metadata.get("tunit", "s"))
    return picture


def _description(tiff: Any, series: Any) -> str | None:
    """What is written back as it is. tifffile puts a user's text before its own."""
    page = series.keyframe
    beside_shape = series.kind == "shaped" and page.description != page.shaped_description
    generated = tiff.is_imagej or tiff.is_shaped or tiff.is_ome
    return page.description if series.kind == "imagej" or beside_shape or not generated else None


def _is_ramp(table: np.ndarray) -> bool:
    """Whether a palette only shows intensities: it has many levels, and no colour turns back."""
    steps = np.diff(table.astype(int))
    monotonic = ((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)).all()
    return bool(monotonic and np.count_nonzero(steps.any(axis=0)) >= _LEAST_DISPLAY_LEVELS)


def _name_extras(picture: Picture, kinds: tuple[int, ...]) -> None:
    """Samples of no stated kind are further bands, and are restored. Alpha is not."""
    if not kinds and picture.colour == "rgb" and picture.size("S") == 4:
        kinds = (2,)
        picture.notes.append("its fourth sample has no stated meaning, so it is taken as alpha and kept")
    picture.extras = tuple(itertools.dropwhile(lambda kind: kind == 0, kinds))
    if 0 in picture.extras:
        picture.notes.append("the samples after its alpha are kept as they are")


def _find_unknown(picture: Picture, tiff: Any, series: Any) -> None:
    page = series.keyframe
    with contextlib.suppress(ValueError):
        text = str(page.tags.valueof(42113)).strip().replace(",", ".")
        picture.nodata = int(text) if text.lstrip("-").isdecimal() else float(text)
    if picture.planes == 1 and (mask := pages.mask_of(tiff, page)) is not None:
        picture.unknown, picture.native["mask"] = mask.asarray() == 0, True
        picture.own.append("the mask")
    elif picture.planes == 1 and picture.extras and "georeferencing" in picture.own:
        alpha = picture.size("S") - len(picture.extras)  # in a map it is a mask
        index = tuple(slice(alpha, alpha + 1) if axis == "S" else slice(None) for axis in picture.axes)
        picture.unknown = (picture.pixels[index] == 0).reshape(picture.size("Y"), picture.size("X"))


def _distinct(axes: str) -> str:
    """tifffile calls every unknown axis Q. Here each needs a letter of its own."""
    spare = iter(SPARE_LETTERS)
    return "".join(next(spare) if letter in axes[:place] else letter for place, letter in enumerate(axes))
