"""What a Zarr folder is, as far as its JSON files and its names tell."""

from __future__ import annotations

import contextlib
import itertools
import json
import re
from pathlib import Path
from typing import Any

from .._system.files import is_litter

MAKER = "gputv"  # in the metadata of a pyramid that gputv made

_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_OWN_NAME = re.compile(r"zarr\.json|\.zarray|\.zattrs|\.zmetadata|c|(c\.)?\d+(\.\d+)*")
_OF_A_GROUP = ("zarr.json", ".zgroup", ".zattrs", ".zmetadata")


def is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / marker).is_file() for marker in _MARKERS)


def _json(path: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError):
        if isinstance(found := json.loads(path.read_text(encoding="utf-8-sig")), dict):
            return found
    return {}


def is_group(path: Path) -> bool:
    return is_zarr(path) and (
        (path / ".zgroup").is_file() or _json(path / "zarr.json").get("node_type") == "group"
    )


def ome(group: Path) -> dict[str, Any]:
    """The OME metadata. Version 0.5 keeps it under one key, and earlier ones among the attributes."""
    attributes = _json(group / "zarr.json").get("attributes") or _json(group / ".zattrs")
    return attributes.get("ome", attributes)


def codecs(array: Path) -> list[str]:
    """The names of those that it states."""
    stated = _json(array / "zarr.json") or _json(array / ".zarray")
    listed = [*stated.get("codecs", ()), stated.get("compressor"), *(stated.get("filters") or ())]
    inner = [each for codec in listed if codec for each in codec.get("configuration", {}).get("codecs", ())]
    return [codec.get("id") or codec.get("name") for codec in [*listed, *inner] if codec]


def consolidated_above(path: Path) -> list[Path]:
    """The groups around it that keep a copy of its metadata, innermost first."""
    groups = itertools.takewhile(is_group, path.resolve().parents)
    return [
        group
        for group in groups
        if (group / ".zmetadata").is_file() or _json(group / "zarr.json").get("consolidated_metadata")
    ]


def pyramid_of(array: Path) -> Path | None:
    """The group of which it is one of several levels."""
    for group in list(array.parents)[:3]:
        for image in ome(group).get("multiscales", ()):
            levels = [group / level.get("path", "") for level in image.get("datasets", ())]
            if array in levels and levels[1:]:
                return group
    return None


def is_made_here(group: Path) -> bool:
    images = ome(group).get("multiscales") or [{}]
    return (images[0].get("metadata") or {}).get("method") == MAKER


def foreign_entry(path: Path) -> Path | None:
    """Something in the folder of an array or a pyramid that is no part of it."""
    if not is_group(path):
        entries = (entry for entry in path.rglob("*") if not is_litter(entry.name))
        return next((entry for entry in entries if not _OWN_NAME.fullmatch(entry.name)), None)
    levels = {path / level["path"] for level in ome(path)["multiscales"][0]["datasets"]}
    for folder in {path, *(above for level in levels for above in level.parents if path in above.parents)}:
        for entry in folder.iterdir():
            leads_on = entry in levels or any(entry in level.parents for level in levels)
            if not leads_on and entry.name not in _OF_A_GROUP and not is_litter(entry.name):
                return entry
    return next(filter(None, map(foreign_entry, levels)), None)
