"""Turns the paths of a command into inputs, each with its output."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import click

from .._files import folders, formats, numbering
from .._files.locations import locate
from .._files.reading import Input, probed
from .failures import Failure, naming

_VOLUME_HINT = "--axes ZYX restores them as one volume"


class Pair(NamedTuple):
    source: Input
    target: Path
    sliced: bool = False  # whether the target is a folder that gets a file for each slice
    suffix: str | None = None  # of those files


def _lack_an_axis(files: Sequence[Path], axes: str, memory: int | None) -> bool:
    """Whether ``axes`` names one more than the files have. If any is a whole stack, the largest is."""
    by_size = sorted(files, key=lambda path: -path.stat().st_size)
    image = next(filter(None, (probed(path, memory) for path in by_size[:3])), None)
    if image is None or (axes[:1] in "YX" and image.metadata.format not in formats.LISTED_BACKWARDS):
        return False
    unnamed_colour = image.axes.endswith("S") and "S" not in axes and not image.metadata.guessed
    return len(axes) == 1 + len(image.axes) - unnamed_colour


def _look_like_slices(files: Sequence[Path], memory: int | None) -> bool:
    run = max(numbering.runs(files), key=len, default=[])
    ends = [probed(path, memory) for path in (run[0], run[-1])] if 2 * len(run) > len(files) else [None]
    return all(p and p._planes == 1 for p in ends) and len({p and p.shape for p in ends}) == 1


class Finder(NamedTuple):
    axes: str | None
    memory: int | None
    note: Callable[[str], None]

    def inputs(self, sources: Sequence[Path], to_one_file: bool = False) -> list[Input]:
        if len(sources) > 1 and all(map(Path.is_file, sources)):
            parents = [path.absolute().parent for path in sources]
            name = Path(
                os.path.commonpath([p for p in parents if p.drive.lower() == parents[0].drive.lower()])
            )
            if series := self._series(name, list(sources), to_one_file or "Z" in (self.axes or "").upper()):
                return [series]
        return [found for source in sources for found in self._within(source)]

    def _series(self, name: Path, files: list[Path], joins_dicom: bool) -> Input | None:
        if all(map(folders.is_dicom, files)):
            return Input(name, tuple(files)) if joins_dicom else None
        if self.axes is None and _look_like_slices(files, self.memory):
            self.note(
                f"{name}: its files are numbered like slices, and are restored one by one; {_VOLUME_HINT}"
            )
        if self.axes is None or not _lack_an_axis(files, self.axes.upper(), self.memory):
            return None
        with naming(name):
            members = numbering.in_order(files)
        if strays := sorted(set(files) - set(members)):
            self.note(
                f"{name}: skipped {len(strays)} images named unlike the slices, such as {strays[0].name}"
            )
        return Input(name, tuple(members))

    def _within(self, source: Path) -> list[Input]:
        if folders.names_series(source):
            return [Input(source, tuple(folders.images_in(source.parent)))]
        if not folders.is_folder(source):
            return [Input(source)]
        with naming(source):
            images, entries = folders.images_in(source), folders.visible(source)
        if not images:
            below = "; subfolders are not searched" * any(map(Path.is_dir, entries))
            raise Failure(f"{source}: the folder has no {formats.NAMES} images{below}")
        if others := sorted(set(entries) - set(images)):
            kind = "DICOM images" if folders.is_dicom(images[0]) else "images"
            self.note(
                f"{source}: skipped {len(others)} entries that are not {kind}, such as {others[0].name}"
            )
        series = self._series(source, images, joins_dicom=True)
        return [series] if series else list(map(Input, images))


def _in_folder(source: Input, folder: Path, suffix: str | None, alone: bool) -> Pair:
    if not source.members:
        file = source.files[0]
        suffix = suffix or ("ome.tif" if formats.named(file) is formats.BIOIO else None)
        return Pair(source, folder / (file.name if suffix is None else f"{formats.stem_of(file)}.{suffix}"))
    name = source.path.resolve().name
    if suffix and formats.named(Path(f"a.{suffix}")) not in (*formats.PICTURES, formats.NPY):
        return Pair(source, folder / f"{name}.{suffix}")
    return Pair(source, folder if alone else folder / name, True, suffix)


def pairs(paths: tuple[str, ...], suffix: str | None, finder: Finder) -> list[Pair]:
    *sources, target = map(Path, paths)
    if not sources:
        raise click.UsageError("give both IN and OUT")
    file, inner = locate(target)
    named = bool(inner or formats.named(file)) and not folders.is_folder(target)
    single = len(sources) == 1 and not folders.is_folder(sources[0]) and not folders.names_series(sources[0])
    if single and (named or not (folders.is_folder(target) or paths[-1].endswith(("/", os.sep)))):
        return [Pair(Input(sources[0]), target)]
    if named or target.is_file():
        notes = list[str]()
        inputs = finder._replace(note=notes.append).inputs(sources, to_one_file=True)
        if not (named and len(inputs) == 1):
            hint = f"; if they are slices, {_VOLUME_HINT}" * (finder.axes is None)
            raise click.UsageError(f"with several inputs, OUT must be a folder, not {target}{hint}")
        for text in notes:
            finder.note(text)
        return [Pair(inputs[0], target)]
    inputs = finder.inputs(sources)
    found = [_in_folder(source, target, suffix, len(inputs) == 1) for source in inputs]
    with naming(target):
        found[0].target.absolute().parent.mkdir(parents=True, exist_ok=True)
    return found
