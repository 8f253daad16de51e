"""Reads TIFF files, taking the meaning of their pages from ImageJ, OME or tifffile metadata."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...._diagnostics.errors import FileError
from ...._image.geometry import Geometry
from ...._image.image import SPARE_LETTERS, Display, Image, Metadata, Samples, Unknown
from ...._image.storage import is_large
from ...._tiles.file_array import FileArray
from ...limits import check_count, check_fits
from ...losses import PLACE
from ...ome_optics import optics
from ..zarr_array import import_zarr
from . import calibration, exif, ome, pages
from . import tags as tiff_tags

_COLOURS: dict[int, Any] = {0: "miniswhite", 1: "minisblack", 2: "rgb", 3: "minisblack", 5: "separated"}
_PALETTE, _YCBCR, _JPEG = 3, 6, (6, 7, 33007, 34892)
_LEAST_DISPLAY_LEVELS = 64
_MAY_BE_SPARSE = ("ndtiff", "mmstack")  # Micro-Manager's, which hold only what was acquired
_PER_INCH = {2: 1.0, 3: 2.54}


def _series(tiff: Any) -> tuple[list[Any], list[str]]:
    """With any note on them."""
    if tiff.is_ome:
        ome.check_counts(tiff.ome_metadata)
    if tiff.is_imagej:
        declared = [tiff.imagej_metadata.get(key, 1) for key in ("channels", "slices", "frames")]
        count = max(math.prod(declared), tiff.imagej_metadata.get("images", 1))
        check_count("planes", count, 1 << 31, 8 * tiff.filehandle.size)
    series = pages.main_series(list(tiff.series))
    if series[0].kind in _MAY_BE_SPARSE and any(frame is None for frame in series[0]):
        return pages.plain_series(tiff), [
            "its data set has gaps, so the planes that it has are taken as pages"
        ]
    if series[0].kind not in ("generic", "uniform", "geotiff"):
        return series, []
    if tiff.is_imagej and tiff.imagej_metadata.get("images", 1) > len(tiff.pages):
        raise FileError("the file is truncated: it has fewer planes than its ImageJ header declares")
    return pages.plain_series(tiff), []


def read(path: Path, memory: int | None) -> list[Image]:
    with tifffile.TiffFile(path) as tiff:
        if not len(tiff.pages):
            raise FileError("the file is truncated or damaged: it has no readable page")
        _check_chain(tiff)
        pages.refuse_raw(tiff)
        series, notes = _series(tiff)
        images = [_image(path, tiff, one, memory) for one in series]
        if series[0].kind == "ome":
            xml, own = tiff.ome_metadata, [PLACE] * ome.has_positions(tiff.ome_metadata)
            for index, geometry in enumerate(ome.geometries(xml)[: len(images)]):
                image = (
                    images[index]
                    .replace(geometry=geometry)
                    ._with(optics=functools.partial(optics, xml, index))
                )
                images[index] = image._with(native={**image._native, "ome": xml})._adding(own=own)
        if tiff.is_ome:
            beside = [path.with_name(Path(name).name) for name in ome.other_files(tiff.ome_metadata)]
            companions = tuple(
                other.absolute() for other in beside if other.exists() and not other.samefile(path)
            )
            images[0] = images[0]._with(companions=companions)
        used = sum(image._planes + ("mask" in image._native) for image in images)
        reduced = used < len(tiff.pages) or bool(tiff.pages.first.subifds)
    return [images[0]._adding(notes=notes, lost=["previews and overviews"] * reduced), *images[1:]]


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
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise FileError(
            f"its compression, {name}, is not supported", "convert it with tiffcp -c none, or with Fiji"
        )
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
    zarr = import_zarr()
    from .store import WithRanges

    return zarr.open_array(WithRanges(series.aszarr(level=0)), mode="r")


def _photometric(page: Any) -> int:
    photometric = int(page.photometric) if 262 in page.tags else 1 + (page.samplesperpixel > 2)
    if photometric == _YCBCR and page.compression in _JPEG:
        return 2
    if photometric not in _COLOURS:
        raise FileError(
            f"its colours are {getattr(page.photometric, 'name', photometric)}",
            "convert it to grey, RGB or CMYK first",
        )
    return photometric


def _looked_up(indices: np.ndarray, axes: str, colormap: np.ndarray) -> tuple[np.ndarray, str]:
    """A palette's colours, or its greys if it has no other."""
    table = (colormap.T >> (8 if colormap.max() > 255 else 0)).astype(np.uint8)
    if (table == table[:, :1]).all():
        return table[indices.astype(np.uint16), 0], axes
    return table[indices.astype(np.uint16)], axes + "S"


def _resolution(page: Any) -> tuple[Any, int] | None:
    fractions = [page.tags.valueof(code) for code in (282, 283)]
    stated = all(isinstance(fraction, tuple) and min(fraction) > 0 for fraction in fractions)
    return (tuple(fractions), int(page.resolutionunit)) if stated else None


def _display(path: Path, tiff: Any, page: Any, has_rows: bool) -> Display:
    tags, dpi, xmp = page.tags, None, page.tags.valueof(700)
    if _resolution(page) and (factor := _PER_INCH.get(page.resolutionunit)):
        dpi = (page.resolution[0] * factor, page.resolution[1] * factor)
    orientation = int(tags.valueof(274)) if tags.valueof(274) in range(1, 9) and has_rows else 1
    xmp = xmp.encode() if isinstance(xmp, str) else xmp and bytes(xmp)
    return Display(orientation, dpi, tags.valueof(34675), exif.read(path, tiff, page), xmp)


def _native(tiff: Any, series: Any, colormap: np.ndarray | None) -> dict[str, Any]:
    page, history = series.keyframe, series.keyframe.tags.valueof(tiff_tags.HISTORY)
    return {
        "kind": series.kind,
        "byteorder": tiff.byteorder,
        "bigtiff": tiff.is_bigtiff,
        "compression": int(page.compression),
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "colormap": colormap,
        "subfiletype": int(page.subfiletype),
        "software": page.software,
        "description": _description(tiff, series),
        "shaped": series.kind == "shaped" and tiff.shaped_metadata[tiff.series.index(series)],
        "tags": tiff_tags.kept(page.tags),
        "history": history if isinstance(history, str) else None,
        "resolution": _resolution(page),
        **({"imagej": tiff.imagej_metadata} if series.kind == "imagej" else {}),
    }


def _image(path: Path, tiff: Any, series: Any, memory: int | None) -> Image:
    page, photometric = series.keyframe, _photometric(series.keyframe)
    # In ImageJ and OME files a palette is only a display table.
    indexed = photometric == _PALETTE and series.kind not in ("imagej", "ome") and not _is_ramp(page.colormap)
    pixels, axes = _pixels(path, tiff, series, memory, indexed), series.axes
    if "X" not in axes:  # tifffile's word for an array whose writer named no axes
        axes = axes[: -2 + (len(axes) == 1)] + "YX"[-len(axes) :]
    if "Y" not in axes:
        pixels, axes = np.expand_dims(pixels, axes.index("X")), axes.replace("X", "YX")
    samples = Samples(_COLOURS[photometric], lossy=page.compression in _JPEG)
    if indexed:
        pixels, axes = _looked_up(pixels, axes, page.colormap)
        samples = samples._replace(colour="rgb" if "S" in axes else "minisblack")
    elif pixels.dtype.kind == "u" and page.bitspersample in range(8 * pixels.dtype.itemsize):
        samples = samples._replace(bits=page.bitspersample)
    is_plain = series.kind in ("generic", "imagej", "ome", "shaped") or not page.description
    metadata = Metadata(
        samples=samples,
        display=_display(path, tiff, page, "Y" in series.axes),
        native=_native(tiff, series, page.colormap if photometric == _PALETTE and not indexed else None),
        own=(*tiff_tags.special(page.tags), *["ImageJ or OME metadata"] * (series.kind in ("imagej", "ome"))),
        lost=(*tiff_tags.dropped(page.tags), *[f"the {series.kind.upper()} description"] * (not is_plain)),
    )
    geometry = Geometry()
    if series.kind == "imagej":
        resolution = page.resolution if _resolution(page) else (1.0, 1.0)
        geometry = calibration.of_imagej(tiff.imagej_metadata, resolution, bool(set(axes) - set("YXS")))
    image = Image(pixels, _distinct(axes), geometry, metadata=metadata)
    return _with_unknown(_with_extras(image, tuple(map(int, page.extrasamples))), tiff, page)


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


def _with_extras(image: Image, kinds: tuple[int, ...]) -> Image:
    """Samples of no stated kind are further bands, and are restored. Alpha is not."""
    notes = []
    if not kinds and image._samples.colour == "rgb" and image.size("S") == 4:
        kinds = (2,)
        notes.append("its fourth sample has no stated meaning, so it is taken as alpha and kept")
    extras = tuple(itertools.dropwhile(lambda kind: kind == 0, kinds))
    notes += ["the samples after its alpha are kept as they are"] * (0 in extras)
    return image._with_samples(extras=extras)._adding(notes=notes)


def _with_unknown(image: Image, tiff: Any, page: Any) -> Image:
    nodata, mask, extras = None, None, image._samples.extras
    with contextlib.suppress(ValueError):
        text = str(page.tags.valueof(42113)).strip().replace(",", ".")
        nodata = int(text) if text.lstrip("-").isdecimal() else float(text)
    if image._planes == 1 and (valid := pages.mask_of(tiff, page)) is not None:
        mask, image = valid.asarray() == 0, image._with(native={**image._native, "mask": True})
    elif image._planes == 1 and extras and "georeferencing" in image.metadata.own:
        alpha = image.size("S") - len(extras)  # in a map it is a mask
        index = tuple(slice(alpha, alpha + 1) if axis == "S" else slice(None) for axis in image.axes)
        mask = (image.pixels[index] == 0).reshape(image.size("Y"), image.size("X"))
    return image.replace(unknown=Unknown(nodata, mask))


def _distinct(axes: str) -> str:
    """tifffile calls every unknown axis Q. Here each needs a letter of its own."""
    spare = iter(SPARE_LETTERS)
    return "".join(next(spare) if letter in axes[:place] else letter for place, letter in enumerate(axes))
