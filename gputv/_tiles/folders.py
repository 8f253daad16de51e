"""Removes from a checkpoint folder what gputv put there, and nothing else."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection
from pathlib import Path

from .._diagnostics.errors import ParameterError

MANIFEST = "checkpoint.json"
_FIELD = re.compile(r"data-\d+|[a-z_]+\d*-[0-9a-f]{12}")
_TILE = re.compile(r"\d+(_\d+)+\.npy|[0-9a-f]{32}\.partial")


class KeptFolder(type(Path())):  # type: ignore[misc]
    """A checkpoint folder that outlives a finished call, until its owner has stored the result."""


def existing(folder: Path) -> Path:
    """It, or the nearest of its parents that is there."""
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def checked(folder: Path) -> Path:
    if not (found := existing(folder)).is_dir():
        raise ParameterError(f"checkpoint must be a folder, but {found} is a file", parameter="checkpoint")
    return folder


def prune(folder: Path) -> None:
    """Remove it if it is empty."""
    with contextlib.suppress(OSError):
        folder.rmdir()


def _own(folder: Path, names: re.Pattern[str]) -> list[Path]:
    if folder.is_symlink() or not folder.is_dir():
        return []
    return [path for path in folder.iterdir() if names.fullmatch(path.name) and not path.is_symlink()]


def remove_field(folder: Path) -> None:
    for path in _own(folder, _TILE):
        with contextlib.suppress(FileNotFoundError, PermissionError):  # a virus scanner may hold it
            path.unlink()
    prune(folder)


def remove_fields(solve: Path, keep: Collection[Path] = (), prefix: str = "") -> None:
    for folder in _own(solve, _FIELD):
        if folder not in keep and folder.name.startswith(prefix):
            remove_field(folder)


def remove_solve(solve: Path) -> None:
    """Its manifest goes first, so that what an interruption leaves is not taken for a checkpoint."""
    for name in (MANIFEST, f"{MANIFEST}.partial"):
        (solve / name).unlink(missing_ok=True)
    remove_fields(solve)
    remove_field(solve)


def remove_solves(folder: Path) -> None:
    for solve in _own(folder, re.compile(r"solve-\d+")):
        remove_solve(solve)


def remove_checkpoint(folder: Path) -> None:
    remove_solves(folder)
    prune(folder)
