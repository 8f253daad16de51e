"""PNG. It is read through libpng, because Pillow reads 16-bit colour as 8-bit."""

from __future__ import annotations

import math
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np

from ..._diagnostics.errors import FileError
from ..._image import views
from ..._image.image import Display, Image, Metadata, Samples
from ..adapter import Adapter, Writer
from ..limits import DEFLATE_RATIO, check_fits
from .jpeg import orientation_of

SIGNATURE = b"\x89PNG\r\n\x1a\n"
# Chunks that stay true when the pixels change, and do not depend on how they are coded.
_KEPT = {
    b"iCCP",
    b"gAMA",
    b"cHRM",
    b"sRGB",
    b"cICP",
    b"mDCV",
    b"cLLI",
    b"pHYs",
    b"oFFs",
    b"sCAL",
    b"eXIf",
    b"tEXt",
    b"zTXt",
    b"iTXt",
    b"tIME",
}
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
_INCH = 0.0254
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the samples in a pixel
_UP, _CHUNK = 2, 1 << 20


def _chunks(data: bytes) -> list[tuple[bytes, bytes]]:
    """All chunks but the pixels'."""
    chunks: list[tuple[bytes, bytes]] = []
    place = len(SIGNATURE)
    while place + 12 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, place)
        if kind == b"IEND":
            return chunks
        if kind != b"IDAT":
            chunks.append((kind, data[place + 8 : place + 8 + length]))
        place += length + 12
    raise FileError("the file is truncated: it ends before its last chunk")


def read(path: Path, memory: int | None) -> list[Image]:
    data = path.read_bytes()
    if len(data) < 33:
        raise FileError("the file is truncated: it ends within its header")
    width, height, bits, kind = struct.unpack_from(">IIBB", data, 16)
    check_fits(
        (height, width, {2: 3, 3: 3, 4: 2, 6: 4}.get(kind, 1)), width * height, 1 + (bits == 16), memory
    )
    if width * height * bits // 8 > DEFLATE_RATIO * len(data):
        raise FileError(
            f"its header declares {height} x {width} pixels, more than a file of this size can hold"
        )
    chunks = _chunks(data)
    named = dict(chunks)
    if b"acTL" in named:
        raise FileError(
            "it is an animated PNG, whose later frames would be lost", "save the frames as a TIFF stack"
        )
    pixels = imagecodecs.png_decode(data)
    count = 1 if pixels.ndim == 2 else pixels.shape[2]
    metadata = Metadata(
        samples=Samples("rgb" if count > 2 else "minisblack", (2,) * (count % 2 == 0)),
        display=_display(chunks),
        native={"chunks": [chunk for chunk in chunks if chunk[0] in _KEPT]},
    )
    return [Image(pixels > 0 if bits == count == 1 else pixels, "YXS"[: pixels.ndim], metadata=metadata)]


def _display(chunks: list[tuple[bytes, bytes]]) -> Display:
    named, dpi, icc = dict(chunks), None, None
    if b"iCCP" in named:
        icc = zlib.decompressobj().decompress(named[b"iCCP"].partition(b"\0")[2][1:], 1 << 26)
    if b"pHYs" in named and (density := struct.unpack(">IIB", named[b"pHYs"]))[2] == 1:
        dpi = (density[0] * _INCH, density[1] * _INCH)
    xmp = next(
        (body[len(_XMP) :] for kind, body in chunks if kind == b"iTXt" and body.startswith(_XMP)), None
    )
    return Display(orientation_of(named.get(b"eXIf")), dpi, icc, named.get(b"eXIf"), xmp)


def obstacle(image: Image) -> str | None:
    dtype = image.dtype
    if dtype.newbyteorder("=") not in (np.bool_, np.uint8, np.uint16):
        return f"{dtype.name} values"
    if image._samples.colour == "separated" or 1 in image._samples.extras:
        return "CMYK" if image._samples.colour == "separated" else "premultiplied alpha"
    colours = image.size("S") - len(image._samples.extras)
    return (
        None
        if image.size("S") <= 4
        and (colours in (1, 3) or not image.metadata.has_white and not image._samples.extras)
        else f"{image.size('S')} such samples in a pixel"
    )


def _metadata(image: Image) -> list[tuple[bytes, bytes]]:
    if "chunks" in image._native:
        return image._native["chunks"]
    chunks, display = [], image.metadata.display
    if display.icc:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(display.icc)))
    if display.dpi and max(display.dpi) / _INCH < 2**31:
        chunks.append((b"pHYs", struct.pack(">IIB", *[round(d / _INCH) for d in display.dpi], 1)))
    if display.exif:
        chunks.append((b"eXIf", display.exif))
    return chunks + ([(b"iTXt", _XMP + display.xmp)] if display.xmp else [])


def _filtered(rows: np.ndarray) -> np.ndarray:
    """Each row of bytes less the one above, after the number of that filter."""
    result = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    result[:, 0], result[0, 1:] = _UP, rows[0]
    np.subtract(rows[1:], rows[:-1], out=result[1:, 1:])
    return result


def write(path: Path, images: list[Image], target: Path) -> None:
    """One fixed filter and libdeflate take a fifth of libpng's time, for a file a few percent larger."""
    plane = views.plane(images[0])
    (height, width), samples = plane.shape[:2], math.prod(plane.shape[2:])
    if plane.dtype == bool and plane.ndim == 2:
        bits, rows = 1, np.packbits(plane, axis=1)
    else:
        plane = plane * np.uint8(255) if plane.dtype == bool else plane
        bits = 8 * plane.itemsize
        rows = np.ascontiguousarray(plane, plane.dtype.newbyteorder(">")).view(np.uint8).reshape(height, -1)
    rows = _filtered(rows)
    data = memoryview(
        imagecodecs.deflate_encode(rows, 1) if rows.size < 1 << 30 else zlib.compress(rows.data, 1)
    )
    header = struct.pack(">IIBB3x", width, height, bits, _COLOUR_TYPES[samples])
    pixels = [(b"IDAT", data[start : start + _CHUNK]) for start in range(0, len(data), _CHUNK)]
    chunks: list[tuple[bytes, bytes | memoryview]] = [
        (b"IHDR", header),
        *_metadata(images[0]),
        *[(b"tEXt", b"History\0" + line.encode("latin-1", "replace")) for line in images[0].metadata.history],
        *pixels,
        (b"IEND", b""),
    ]
    with path.open("wb") as file:
        file.write(SIGNATURE)
        for kind, body in chunks:
            checksum = zlib.crc32(body, zlib.crc32(kind))
            file.writelines([struct.pack(">I", len(body)), kind, body, struct.pack(">I", checksum)])


ADAPTER = Adapter(read, Writer(write, obstacle))
