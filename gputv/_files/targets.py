"""What OUT may replace, and where a run keeps its lock and its checkpoint."""

from __future__ import annotations

import contextlib
import os
import zlib
from collections.abc import Iterable
from pathlib import Path

from .._diagnostics.errors import FileError
from .._diagnostics.messages import Keyword
from .._system.files import canonical, check_replaceable
from .._system.locks import locked
from .._tiles.folders import KeptFolder
from . import zarr_folders

_LONGEST_NAME = 200  # bytes, which leaves room for an ending


def check_allowed(overwrite: bool) -> None:
    if not overwrite:
        raise FileError("it exists", ("pass ", Keyword("overwrite", True), " to replace it"))


def check_free(target: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """OUT may be one file, one Zarr array, or a pyramid that gputv made.

    It may be an input, but neither hold one nor lie within one.
    """
    if zarr_folders.is_group(target) and not zarr_folders.is_made_here(target):
        raise FileError("it is a Zarr group, which is never replaced", f"name an array, as {target}/restored")
    if target.is_dir() and not zarr_folders.is_zarr(target):
        raise FileError("it is a folder", "name a file")
    if os.path.lexists(target):
        check_allowed(overwrite)
    if not target.parent.is_dir():
        raise FileError(f"the folder {target.parent} does not exist")
    if target.is_dir() and (entry := zarr_folders.foreign_entry(target)):
        raise FileError(f"replacing it would delete {entry}, which is no part of the image")
    if target.exists() and not (target.is_dir() or target.is_file()):
        raise FileError("it is not a regular file")
    place = canonical(target)
    for path in map(canonical, inputs):
        if place in path.parents or path in place.parents:
            raise FileError(f"it and the input {path} lie one within the other", "name another OUT")
    check_replaceable(target)


def _tag(text: str | Path) -> str:
    return f"{zlib.crc32(os.fsencode(text)):08x}"


def lock(target: Path) -> contextlib.AbstractContextManager[None]:
    place = target.resolve()
    return locked(place.with_name(f".gputv-lock-{_tag(place.name.casefold())}"), "it")


def checkpoint(target: Path, shared: Path | None, call: str) -> KeptFolder:
    """A folder for each call of each output, so that any runs can share --checkpoint."""
    end, name = f".checkpoint{'' if call == '0' else '-' + call}", target.name
    if len(os.fsencode(name)) > _LONGEST_NAME:
        name = f"{name[:40]}-{_tag(name)}"
    if shared is None:
        return KeptFolder(target.parent / f"{name}{end}")
    untagged = shared / f"{name}{end}"  # as release 0.1.0 named it
    return KeptFolder(untagged if untagged.exists() else shared / f"{name}-{_tag(target.resolve())}{end}")
