"""Naming, replacing and reserving files, with the same outcome on every system."""

from __future__ import annotations

import contextlib
import errno
import os
import sys
import tempfile
import time
import unicodedata
from pathlib import Path
from typing import IO

# What file managers leave in a folder that they have shown.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")

# Windows cannot rename or replace a file that any program has open.
_OPEN_FILES_ARE_HELD = sys.platform == "win32"
# Virus scanners and indexers hold a new file for a moment. Seconds to wait after each failure:
_PAUSES = (0.01, 0.05, 0.1, 0.25, 0.5, 1.0)
_ZEROS = 1 << 20


def is_litter(name: str) -> bool:
    """macOS keeps a file's attributes in ``._NAME`` on a disk that has no place for them."""
    return name in _LITTER or name.startswith("._")


def canonical(path: Path) -> Path:
    """One spelling for all names of a file, also where the disk ignores case or how accents are composed."""
    try:
        first, *names = path.resolve().parts
    except (OSError, RuntimeError):  # a loop of links, or a drive that cannot tell
        first, *names = path.absolute().parts
    found = Path(first)
    for name in names:
        given, folded = found / name, found / unicodedata.normalize("NFC", name).lower()
        found = given
        with contextlib.suppress(OSError):
            if folded.name != name and os.path.samestat(given.lstat(), folded.lstat()):
                found = folded
    return found


def _blocked(path: Path) -> PermissionError:
    if path.is_file() and not os.access(path, os.W_OK):
        return PermissionError(errno.EACCES, "it is read-only; allow writing to it, or choose another name")
    held = "a file in it" if path.is_dir() else "it"
    reason = f"another program has {held} open, or it is protected; close it there, or choose another name"
    return PermissionError(errno.EACCES, reason, str(path))


def replace(source: Path, target: Path, named: Path | None = None) -> None:
    """`os.replace`, which waits out a brief hold. An error is about ``named``, or else the target."""
    for pause in _PAUSES if _OPEN_FILES_ARE_HELD else ():
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    try:
        return os.replace(source, target)
    except PermissionError as error:
        if not _OPEN_FILES_ARE_HELD:
            raise PermissionError(error.errno, error.strerror, str(named or target)) from error
        raise _blocked(named or target) from error


def check_replaceable(path: Path) -> None:
    """Raise before the work what `replace` would raise after it."""
    if _OPEN_FILES_ARE_HELD and path.is_file():
        if not os.access(path, os.W_OK):
            raise _blocked(path)
        replace(path, path)


def check_room(folder: Path) -> None:
    """Raise the system's own error if that disk, or the user's share of it, is full."""
    with tempfile.TemporaryFile(dir=folder) as probe:
        reserve(probe, _ZEROS)


def reserve(file: IO[bytes], size: int) -> None:
    """Extend it to that many bytes of real disk, since a full disk kills a process that writes to a map."""
    end = file.seek(0, os.SEEK_END)
    if end < size and hasattr(os, "posix_fallocate"):
        try:
            return os.posix_fallocate(file.fileno(), end, size - end)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                raise
    for start in range(end, size, _ZEROS):
        file.write(bytes(min(_ZEROS, size - start)))
    return None
