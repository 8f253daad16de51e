"""EXIF in TIFF files. tifffile reads its directories, but does not write them."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any

import tifffile
from PIL import Image, TiffImagePlugin

from ..jpeg import parsed_exif

_DIRECTORIES = (34665, 34853)  # the tags that point to the EXIF and GPS directories
_INTEROPERABILITY = 40965  # a pointer within the first
_TEXT = (271, 272, 306, 315, 33432)  # make, model, date, artist and copyright
_ORIENTATION = 274


def read(path: Path, tiff: Any, page: Any) -> bytes | None:
    exif = Image.Exif()
    for code in (*_TEXT, _ORIENTATION):
        if isinstance(value := page.tags.valueof(code), str | int):
            exif[code] = value if isinstance(value, str) else int(value)
    if any(code in page.tags for code in _DIRECTORIES):
        with path.open("rb") as file:
            source = Image.Exif()
            source.bigtiff, source.endian = tiff.is_bigtiff, tiff.byteorder
            source.load_from_fp(file, page.offset)
            for code in _DIRECTORIES:
                if entries := _entries(source, code):
                    exif[code] = entries
    return exif.tobytes()[6:] if len(exif) else None


def _entries(exif: Image.Exif, code: int) -> dict[int, Any]:
    return {tag: value for tag, value in exif.get_ifd(code).items() if tag != _INTEROPERABILITY}


def tags(data: bytes | None) -> list[tuple[Any, ...]]:
    """The tags of the first directory. Each pointer is held by the code below its own, until `append`."""
    exif = parsed_exif(data)
    text = [
        (code, "s", 0, exif[code].encode(errors="replace"), True)
        for code in _TEXT
        if isinstance(exif.get(code), str)
    ]
    return text + [(code - 1, "I", 1, 0, True) for code in _DIRECTORIES if _entries(exif, code)]


def append(path: Path, data: bytes | None) -> None:
    """Add the directories to a file that was written with `tags`."""
    exif = parsed_exif(data)
    with tifffile.TiffFile(path) as tiff:
        order, big, first = tiff.byteorder, tiff.is_bigtiff, tiff.pages.first.tags
        holders = {code: first[code - 1].offset for code in _DIRECTORIES if code - 1 in first}
    with path.open("r+b") as file:
        header = file.read(16 if big else 8)
        for code, place in holders.items():
            directory = TiffImagePlugin.ImageFileDirectory_v2(
                header[:2] + b"\x2b\0" + header[4:] if big and order == "<" else header, group=code
            )
            directory.update(_entries(exif, code))
            end = file.seek(0, 2)
            end += file.write(b"\0" * (end % 2))
            file.write(directory.tobytes(end))
            file.seek(place)
            file.write(struct.pack(order + ("HHQQ" if big else "HHII"), code, 16 if big else 4, 1, end))
