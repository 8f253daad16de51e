"""FITS images, with every other part of the file copied as it is."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...._backends.grid import Box
from ...._diagnostics.errors import FileError
from ...._image.image import Image, Metadata, Samples, Unknown
from ...._image.packing import Packing, packing_of
from ...._problems.extras import imported
from ... import axis_order, raw
from ...locations import locate
from ...losses import PLACE
from ...pieces import Pieces, bands, blocks
from . import coordinates

fits = imported("astropy.io.fits", "formats", "FITS")

_BLOCK = 2880
_TYPES = "u1 i1 i2 u2 i4 u4 i8 u8 f4 f8"
_BY_BITPIX = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_STALE = ("CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")


def _open(path: Path) -> Any:
    return fits.open(path, memmap=False, do_not_scale_image_data=True, ignore_missing_end=True)


def _chosen(parts: Any, inner: str) -> list[int]:
    """By default the first image and those of its name. The others are often errors and quality flags."""
    images = [
        i for i, part in enumerate(parts) if part.is_image and part.header.get("NAXIS") and all(part.shape)
    ]
    if not images:
        raise FileError("it holds no image, only tables or headers")
    names = [parts[i].name for i in images]
    name, _, version = (text.strip().upper() for text in inner.partition(","))
    if name.isdecimal():
        found = [i for i in images if i == int(name)]
    else:
        name = name or ("SCI" if "SCI" in names else names[0])
        found = [i for i in images if parts[i].name == name and version in ("", str(parts[i].ver))]
    if not found:
        listed = ", ".join(f"{i} {parts[i].name}".strip() for i in images)
        raise FileError(f"it has no image {inner}", f"its images are {listed}")
    return found


def _check_whole(path: Path, parts: Any) -> None:
    """astropy only warns of a part that ends early, and leaves out one whose header does."""
    place, last = parts[len(parts) - 1].fileinfo(), parts[-1]
    size = place["datSpan"] - _BLOCK + 1 if isinstance(last, fits.CompImageHDU) else last.size
    with raw.opened(path) as file:
        file.seek(max(place["datLoc"] + size - 1, 0))
        has_end = bool(file.read(1))
        file.seek(place["datLoc"] + place["datSpan"])
        following = file.read(8)
    if not has_end or (following and b"XTENSION".startswith(following)):
        raise FileError(
            f"the file is truncated in its part number {len(parts) if has_end else len(parts) - 1}"
        )


def read(path: Path, memory: int | None) -> list[Image]:
    file, inner = locate(path)
    with _open(file) as parts:
        _check_whole(file, parts)
        chosen = _chosen(parts, inner)
        first, *rest = (_image(file.absolute(), index, parts[index]) for index in chosen)
        others = [part for index, part in enumerate(parts) if index not in chosen and part.size]
        if names := [part.name or "an unnamed one" for part in others if part.is_image]:
            note = (
                f"its other images ({', '.join(dict.fromkeys(names))}) are not restored; "
                f"name one as in {file.name}[{parts.index(next(p for p in others if p.is_image))}]"
            )
            first = first._adding(notes=[note])
    return [first._adding(own=["the file's other extensions"] * bool(others)), *rest]


def _stored(path: Path, index: int, part: Any, dtype: np.dtype[Any]) -> Pieces:
    shape = tuple(part.shape)
    if not isinstance(part, fits.CompImageHDU):
        return raw.stored(path, part.fileinfo()["datLoc"], shape, dtype)
    tile = tuple(map(int, part.tile_shape))

    def each() -> Iterator[tuple[Box, np.ndarray]]:
        with _open(path) as parts:
            yield from ((box, parts[index].section[box].astype(dtype)) for box in bands(shape, tile))

    return Pieces(shape, dtype, each)


def _flipped(block: np.ndarray) -> np.ndarray:
    """FITS has one sign for each width of integer, and stores the other with its top bit flipped."""
    other = f"{'u' if block.dtype.kind == 'i' else 'i'}{block.itemsize}"
    return (block.astype(f"u{block.itemsize}") ^ (1 << 8 * block.itemsize - 1)).view(other)


def _zero_of_flipped(stored: np.dtype[Any]) -> int:
    return -128 if stored.itemsize == 1 else 1 << 8 * stored.itemsize - 1


def _image(path: Path, index: int, part: Any) -> Image:
    header = part.header.copy()
    if index and part.name:
        header.setdefault("EXTNAME", part.name)  # a compressed image's may be in its table alone
    dtype = np.dtype(_BY_BITPIX[header["BITPIX"]])
    slope, zero, whole = header.get("BSCALE", 1), header.get("BZERO", 0), dtype.kind != "f"
    blank = header.get("BLANK") if whole and isinstance(header.get("BLANK"), int) else None
    pixels, packing = _stored(path, index, part, dtype), None
    if whole and slope == 1 and zero == _zero_of_flipped(dtype):
        pixels = pixels.mapped(_flipped, _flipped(np.zeros(1, dtype)).dtype)
    elif packing := packing_of(dtype, slope, zero, blank):
        pixels = pixels.mapped(packing.unpacked, packing.dtype)
    mosaic = sorted(str(header.get("BAYERPAT")).upper()) == list("BGGR") and header["NAXIS"] == 2
    letters, guessed = coordinates.letters_of(header)
    geometry = coordinates.geometry_of(header, letters)
    on_the_sky = geometry.frame is None and any(f"CRVAL{number}" in header for number in (1, 2))
    metadata = Metadata(
        samples=Samples(packing=packing, mosaic=mosaic),
        native={"fits": (path, index, header)},
        own=("the FITS header", *[PLACE] * on_the_sky),
        lost=(
            *[f"the card {name}" for name in _STALE if name in header],
            *["tile compression"] * isinstance(part, fits.CompImageHDU),
        ),
        guessed=guessed,
    )
    nodata = blank + int(zero) if blank is not None and packing is None else None
    return Image(pixels, letters, geometry, Unknown(nodata, nan=True), metadata)


def obstacle(image: Image) -> str | None:
    return f"{image.dtype.name} values" if raw.widened(image.dtype, _TYPES) is None else None


def _write_image(file: IO[bytes], image: Image, pixels: Any, header: Any) -> None:
    packing: Packing | None = image._samples.packing and image._samples.packing.holding(blocks(pixels))
    dtype = packing.stored if packing else raw.widened(pixels.dtype, _TYPES)
    assert dtype is not None
    bitpix = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    stored, cards = np.dtype(_BY_BITPIX[bitpix]), dict[str, Any]()
    flips, nodata = stored.kind != dtype.kind, image._nodata_as(pixels.dtype)
    if packing:
        cards = {"BSCALE": packing.slope, "BZERO": packing.offset, "BLANK": packing.blank}
    elif dtype.kind != "f":
        zero = _zero_of_flipped(stored) * flips
        cards = {"BSCALE": 1, "BZERO": zero} if flips else {}
        cards["BLANK"] = None if nodata is None else nodata - zero
    header["BITPIX"] = bitpix
    for name in (*_STALE, "BSCALE", "BZERO", "BLANK"):
        if cards.get(name) is None:
            header.remove(name, ignore_missing=True, remove_all=True)
        else:
            header[name] = cards[name]
    for line in image.metadata.history:
        header.add_history(line)
    file.write(header.tostring().encode("ascii", "replace"))
    for block in blocks(pixels):
        if dtype.kind == "f" and nodata is not None:
            block = np.where(block == nodata, np.nan, block)  # the only blank that floats have
        block = packing.packed(block) if packing else _flipped(block) if flips else block
        file.write(block.astype(stored).tobytes())
    file.write(bytes(-math.prod(pixels.shape) * stored.itemsize % _BLOCK))


def _copy(source: IO[bytes], file: IO[bytes], start: int, end: int) -> None:
    source.seek(start)
    for place in range(start, end, 1 << 20):
        size = min(end - place, 1 << 20)
        file.write(source.read(size).ljust(size, b"\0"))  # some programs leave out the last padding


def write(path: Path, images: list[Image], target: Path) -> None:
    with raw.created(path, target) as file, contextlib.ExitStack() as stack:
        if "fits" not in images[0]._native:
            pixels, letters = (image := images[0]).pixels, image.axes
            if coordinates.needs_reordering(image):
                pixels, letters = axis_order.ordered(image, coordinates.ORDER)
            header = fits.Header([("SIMPLE", True), ("BITPIX", 8), ("NAXIS", len(letters))])
            header.extend([(f"NAXIS{n}", size) for n, size in enumerate(pixels.shape[::-1], 1)])
            header.extend(coordinates.cards(image, letters))
            return _write_image(file, image, pixels, header)
        original = images[0]._native["fits"][0]
        restored = {image._native["fits"][1]: image for image in images}
        source = stack.enter_context(raw.opened(original))
        for index, part in enumerate(stack.enter_context(_open(original))):
            if found := restored.pop(index, None):
                if tuple(getattr(part, "shape", ())) != found.shape:
                    raise _changed(original)
                _write_image(file, found, found.pixels, _plain_header(found._native["fits"][2], index))
            else:
                place = part.fileinfo()
                _copy(source, file, place["hdrLoc"], place["datLoc"] + place["datSpan"])
        if restored:
            raise _changed(original)
    return None


def _changed(original: Path) -> FileError:
    return FileError(f"{original.name} has changed since it was read, and its other parts are copied from it")


def _plain_header(header: Any, index: int) -> Any:
    """A compressed image that was once the primary one says so, although it is an extension."""
    if not index or "SIMPLE" not in header:
        return header.copy()
    header = header.copy()
    for name in ("SIMPLE", "EXTEND", "PCOUNT", "GCOUNT"):
        header.remove(name, ignore_missing=True)
    header.insert(0, ("XTENSION", "IMAGE"))
    header.set("PCOUNT", 0, after=f"NAXIS{header['NAXIS']}")
    header.set("GCOUNT", 1, after="PCOUNT")
    return header
