"""Which files of a folder are images, and which of those are the slices of a volume."""

from __future__ import annotations

import contextlib
from pathlib import Path

from .._diagnostics.errors import FileError
from .._system.files import is_litter
from . import atomic, formats, numbering, zarr_folders


def is_folder(path: Path) -> bool:
    return path.is_dir() and not zarr_folders.is_zarr(path)


def visible(folder: Path) -> list[Path]:
    return sorted(
        path for path in folder.iterdir() if not (path.name.startswith(".") or is_litter(path.name))
    )


def is_dicom(path: Path) -> bool:
    """Scanners give these any ending, or none."""
    if not path.is_file() or path.name.upper() == "DICOMDIR":
        return False
    if kind := formats.named(path):
        return kind is formats.DICOM
    with contextlib.suppress(OSError):
        return formats.by_contents(path) is formats.DICOM
    return False


def images_in(folder: Path) -> list[Path]:
    """Beside DICOM files, others are previews or results, unless they are the more."""
    atomic.recover_all(folder)
    entries = visible(folder)
    images = [p for p in entries if formats.named(p) not in (None, formats.DICOM) and not is_folder(p)]
    scans = list(filter(is_dicom, entries))
    return scans if len(scans) >= len(images) else images


def names_series(path: Path) -> bool:
    """Whether it is a folder of DICOM files, followed by the number of one series."""
    if not path.name.isdecimal() or path.exists() or not is_folder(path.parent):
        return False
    return any(map(is_dicom, images_in(path.parent)[:1]))


def volume_in(folder: Path) -> list[Path]:
    if not (files := images_in(folder)):
        raise FileError("it is a folder with no images")
    return files if is_dicom(files[0]) else numbering.in_order(files)
