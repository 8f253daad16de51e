"""Files beside an image that belong to it, as GDAL and BIDS find them."""

from __future__ import annotations

import shutil
from pathlib import Path

from . import atomic, formats

_BY_STEM = (".wld", ".prj", ".rpb", "_rpc.txt", ".tab")  # these describe the place, and stay true
_BY_NAME = (".aux.xml", ".ovr", ".msk")  # these describe the old pixels
_OF_A_SCAN = (".json", ".bval", ".bvec")  # beside NIfTI


def _world_suffixes(path: Path) -> tuple[str, str]:
    suffix = path.suffix.lower()
    return f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w"


def _existing(path: Path, start: str, ends: tuple[str, ...]) -> dict[str, Path]:
    spellings = [(end, path.with_name(start + spelt)) for end in ends for spelt in (end.upper(), end)]
    return {
        end: found
        for end, found in spellings
        if len(bytes(found.name, "utf-8", "replace")) < 256 and found.is_file()
    }


def plan(source: Path, target: Path, overwrite: bool) -> tuple[dict[Path, Path], list[str]]:
    """The copies to make beside ``target``, each with its original, and the names of what is left behind."""
    worlds, copies = _world_suffixes(source), {}
    lost = [path.name for path in _existing(source, source.name, _BY_NAME).values() if source != target]
    scan = formats.named(source) is formats.NIFTI
    wanted = formats.named(target) in ((formats.NIFTI,) if scan else formats.PICTURES)
    for end, path in _existing(
        source, formats.stem_of(source), _OF_A_SCAN if scan else (*worlds, *_BY_STEM)
    ).items():
        copy = target.with_name(
            formats.stem_of(target) + (_world_suffixes(target)[0] if end in worlds else end)
        )
        if copy.exists() and copy.read_bytes() == path.read_bytes():
            continue
        if not wanted or (copy.exists() and not overwrite):
            lost.append(path.name)
        else:
            copies[copy] = path
    return copies, lost


def copy(copies: dict[Path, Path]) -> None:
    for target, source in copies.items():
        with atomic.replacing(target) as partial:
            shutil.copyfile(source, partial)
