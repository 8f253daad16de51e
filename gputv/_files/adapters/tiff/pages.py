"""Which directories of a TIFF file are its pictures, and which are their masks or previews."""

from __future__ import annotations

import itertools
from typing import Any

import tifffile

from ...._diagnostics.errors import FileError

_REDUCED, _MASK = 1, 4  # bits of NewSubfileType
_RAW_COLOURS = (32803, 34892)  # behind a colour filter, and linear
_DNG_VERSION = 50706
_PREVIEWS = ("thumbnail", "label", "macro", "map", "overview")


def refuse_raw(tiff: Any) -> None:
    first = tiff.pages.first
    tiff.filehandle.seek(8)
    canon = tiff.filehandle.read(3) == b"CR\x02"
    directories = [first, *(page.aspage() for page in first.pages or ())]
    if canon or _DNG_VERSION in first.tags or any(page.photometric in _RAW_COLOURS for page in directories):
        raise FileError("it is a camera's raw file", "develop it to a TIFF first, as with darktable or rawpy")


def _is_mask(page: Any) -> bool:
    return bool(page.subfiletype & _MASK) or page.photometric == tifffile.PHOTOMETRIC.MASK


def _full_size(tiff: Any) -> list[Any]:
    pages = [page.aspage() for page in tiff.pages]
    pictures = [page for page in pages if not _is_mask(page)]
    if full := [page for page in pictures if not page.subfiletype & _REDUCED]:
        return full
    if not pictures:
        return pages
    nested = [inner.aspage() for page in pictures for inner in page.pages or ()]
    largest = max(page.size for page in [*pictures, *nested])
    return [page for page in [*pictures, *nested] if page.size == largest and not _is_mask(page)]


def plain_series(tiff: Any) -> list[Any]:
    """The full-size pages, in runs of those that are alike. A page with a mask is a run of its own."""

    def kind(page: Any) -> object:
        table = None if page.colormap is None else page.colormap.tobytes()
        alone = page.offset if mask_of(tiff, page) else None
        return page.hash, page.subfiletype, page.tags.valueof(274), page.tags.valueof(42113), table, alone

    result = []
    for _, run in itertools.groupby(_full_size(tiff), kind):
        first, *rest = pages = list(run)
        shape, axes = ((len(pages), *first.shape), "I" + first.axes) if rest else (first.shape, first.axes)
        result.append(tifffile.TiffPageSeries(pages, shape, first.dtype, axes, kind="generic"))
    return result


def mask_of(tiff: Any, page: Any) -> Any:
    """The page that says where this one is valid: the first mask before the next full-size picture."""
    if not isinstance(page.index, int) or page.is_subifd or _is_mask(page):
        return None
    for index in range(page.index + 1, len(tiff.pages)):
        other = tiff.pages[index].aspage()
        if _is_mask(other) and other.shape == (page.imagelength, page.imagewidth):
            return other
        if not _is_mask(other) and not other.subfiletype & _REDUCED:
            break
    return None


def main_series(series: list[Any]) -> list[Any]:
    """Without a slide scanner's thumbnail, label and overview."""
    if series[0].kind in ("ome", "shaped", "imagej"):
        return series
    return [one for one in series if one.name.lower() not in _PREVIEWS] or series
