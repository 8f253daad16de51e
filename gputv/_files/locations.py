"""Paths that go on inside a file, such as ``scan.h5/entry/data`` and ``field.fits[SCI]``."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import NamedTuple

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".nxs")
_SEPARATOR = re.compile(r"::?[/\\]?|[/\\]|\[(?=.+\]$)")


class Location(NamedTuple):
    file: Path
    inner: str = ""


def locate(path: Path) -> Location:
    """A path that exists is taken as it is. Otherwise the file is one that exists, or a new HDF5 file."""
    if os.path.lexists(path):
        return Location(path)
    text = str(path)
    for split in _SEPARATOR.finditer(text, len(path.anchor)):  # a drive's colon is none
        file, inner = Path(text[: split.start()]), text[split.end() :]
        is_new = file.suffix.lower() in HDF5_SUFFIXES and not os.path.lexists(file)
        if is_new or (os.path.isfile(file) and (file.suffix or split[0] != ":")):
            return Location(file, inner[:-1] if split[0] == "[" else inner.replace(os.sep, "/"))
    return Location(path)


def exists(path: str | Path) -> bool:
    return os.path.exists(locate(Path(path)).file)
