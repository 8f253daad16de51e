"""Writes that appear whole or not at all."""

from __future__ import annotations

import contextlib
import glob
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path

import psutil

from .._system import files

_LONGEST = 40  # characters of a name that go into a hidden one
_SET_ASIDE = re.compile(r"\.(.+)\.gputv-replaced-(\d+)", re.DOTALL)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(FileNotFoundError, PermissionError):  # if it is held, a later run removes it
            path.unlink()


@contextlib.contextmanager
def scratch(beside: Path, purpose: str) -> Iterator[Path]:
    """A hidden name in the same folder, which is removed afterwards, as are any that killed runs left."""
    stem = f".{beside.name[:40]}.gputv-{purpose}-"
    for stale in beside.parent.glob(glob.escape(stem) + "*"):
        owner = stale.name.removeprefix(stem)
        if owner.isdecimal() and not psutil.pid_exists(int(owner)):
            remove(stale)
    path = beside.with_name(f"{stem}{os.getpid()}")
    try:
        yield path
    except OSError as error:
        if error.errno is None:  # NumPy reports a short write without its cause
            files.check_room(path.parent)
        raise
    finally:
        remove(path)


def flush(path: Path) -> None:
    if path.is_file():
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def _short(name: str) -> str:
    """Of a long name, a form that no other has. Only such a form has the greatest length."""
    return name if len(name) < _LONGEST else f"{name[: _LONGEST - 9]}-{zlib.crc32(os.fsencode(name)):08x}"


def _set_aside(folder: Path) -> Iterator[tuple[Path, str]]:
    """What runs that were killed between two renames left, each with the short form of its name."""
    for old in folder.glob(".*.gputv-replaced-*"):
        found = _SET_ASIDE.fullmatch(old.name)
        if found and (int(found[2]) == os.getpid() or not psutil.pid_exists(int(found[2]))):
            yield old, found[1]


def recover(path: Path) -> None:
    """Put back a folder that had stepped aside for its successor, or remove it if that is in place."""
    path = path.resolve()
    with contextlib.suppress(OSError):
        for old, name in _set_aside(path.parent):
            if name == _short(path.name) and os.path.lexists(path):
                remove(old)
            elif name == _short(path.name):
                files.replace(old, path)


def recover_all(folder: Path) -> None:
    for _, name in list(_set_aside(folder)):
        if len(name) < _LONGEST:
            recover(folder / name)


def _put(partial: Path, target: Path) -> None:
    if partial.is_file() and target.is_file():
        shutil.copymode(target, partial)
    if not target.is_dir():
        files.replace(partial, target)
        return
    # A folder cannot replace another in one step, so the old one steps aside until the new is in place.
    old = target.with_name(f".{_short(target.name)}.gputv-replaced-{os.getpid()}")
    files.replace(target, old, named=target)
    try:
        files.replace(partial, target)
    except BaseException:
        files.replace(old, target)
        raise
    remove(old)


def put_all(partial: Path, folder: Path) -> None:
    """Move the entries of one folder into another. An interrupt waits, so as not to leave old beside new."""
    try:
        for entry in sorted(partial.iterdir()):
            _put(entry, folder / entry.name)
    except (KeyboardInterrupt, SystemExit):
        put_all(partial, folder)
        raise


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yields a path to write, and moves it to ``target`` if no error follows."""
    target = target.resolve()
    with scratch(target, "partial") as partial:
        yield partial
        flush(partial)
        _put(partial, target)
