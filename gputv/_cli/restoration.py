"""Restores one file: it is read, given to the verb, and written."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._api import verbs
from .._api.checking.inputs import is_lazy
from .._api.images.arrangement import Arrangement
from .._api.images.restoring import blank_result
from .._api.images.workplace import Workplace
from .._api.solution import Solution
from .._backends.arrays import Array
from .._diagnostics.errors import FileError
from .._diagnostics.messages import Notes
from .._files import reading, targets
from .._files.destinations import Destination
from .._files.pieces import ScratchFiles
from .._files.reading import Input
from .._image.axes import with_roles
from .._image.image import Image, joined
from .._image.storage import is_large
from .._system.files import canonical
from .._tiles.folders import KeptFolder, remove_checkpoint
from .failures import naming
from .saving import psf_image
from .side_inputs import SecondFiles


class AxisOptions(NamedTuple):
    axes: str | None
    channel_axis: int | str | None
    batch_axis: int | None

    def describe(self, source: Input, memory: int | None) -> Image:
        """``--axes`` says all, so it overrules the others."""
        image = reading.describe(source, self.axes, memory)
        if self.axes is not None:
            return image
        words: dict[object, str | None] = {None: "auto", "none": None}
        channel = words.get(self.channel_axis, self.channel_axis)
        return joined([with_roles(each, channel, self.batch_axis) for each in image._all])


class Instructions(NamedTuple):
    """What the command line asks to be done to every file."""

    verb: str
    keywords: dict[str, Any]  # for the verb
    axes: AxisOptions
    second: SecondFiles | None
    checkpoint: Path | None
    side_files: list[Path]  # that the options name


def _middle(array: Array, arrangement: Arrangement) -> np.ndarray:
    """Of the first image, at most 1024 pixels across."""
    sizes = arrangement.spatial_shape(array.shape)
    middle = [slice(max(n - 1024, 0) // 2, max(n - 1024, 0) // 2 + 1024) for n in sizes[-2:]]
    index = (*[0] * arrangement.batched, *[n // 2 for n in sizes[:-2]], *middle)
    shown = np.asarray(array[index])
    return np.array(abs(shown) if shown.dtype.kind == "c" else shown, float)


@dataclasses.dataclass
class BesideOutput(Workplace):
    """A result that is too large for memory streams into OUT itself, or into a hidden file beside it."""

    destination: Destination
    partial: Path
    scratch: ScratchFiles
    memory: int | None
    shared: Path | None  # the folder of --checkpoint
    tell: Callable[[tuple[str, ...]], None]
    previewed: bool
    checkpoints: list[KeptFolder] = dataclasses.field(default_factory=list)
    preview: tuple[np.ndarray, np.ndarray] | None = None  # a slice before and after

    keeps_states = False

    def array(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        return self.scratch.array(shape, dtype)

    def result(self, blank: Image, arrangement: Arrangement) -> Array:
        if not (is_lazy(arrangement.image.pixels) and is_large(blank.shape, self.memory)):
            return np.empty(blank.shape, blank.dtype)
        opened = self.destination.opened(self.partial, blank, arrangement.plain)
        return self.array(blank.shape, blank.dtype) if opened is None else opened

    def checkpoint(self, call: str) -> KeptFolder:
        self.checkpoints.append(targets.checkpoint(self.destination.anchor, self.shared, call))
        return self.checkpoints[-1]

    def begin(self, notes: tuple[str, ...]) -> None:
        self.tell(notes)

    def solved(self, arrangement: Arrangement, before: Array, after: Array) -> None:
        if self.previewed and self.preview is None:
            nodata, shown = arrangement.image._nodata_as(before.dtype), _middle(before, arrangement)
            self.preview = np.where(shown == nodata, np.nan, shown), _middle(after, arrangement)


class RestoredFile(NamedTuple):
    solution: Solution  # with the notes on the file too
    preview: tuple[np.ndarray, np.ndarray] | None
    psf: Image | None


def restore(
    instructions: Instructions,
    source: Input,
    destination: Destination,
    inputs: set[Path],
    tell: Callable[[tuple[str, ...]], None],
    previewed: bool,
) -> RestoredFile:
    """``inputs`` are all those of the command, in their canonical spelling. ``tell`` gets notes early."""
    keywords, notes = instructions.keywords, Notes()
    memory = keywords.get("memory")
    with naming(source.path):
        image = instructions.axes.describe(source, memory)
        if (others := image.metadata.companions) and set(map(canonical, others)) & inputs:
            raise FileError(
                f"it is one of {len(others) + 1} files that hold one data set", "name only one of them"
            )
        # A mistake must show before the decoding.
        first, *_ = (
            Arrangement(each, keywords.get("spacing"), keywords.get("time_step")) for each in image._all
        )
    destination.prepare(joined([blank_result(each, keywords.get("dtype")) for each in image._all]), notes)
    with destination.replacing() as partial, ScratchFiles(destination.anchor) as scratch:
        with naming(source.path):
            image = reading.loaded(image, memory, scratch)
        if instructions.second is not None:
            keywords = keywords | {"second": instructions.second.read(source, memory, scratch)}
        place = BesideOutput(
            destination,
            partial,
            scratch,
            memory,
            instructions.checkpoint,
            lambda own: tell((*own, *notes())),
            previewed,
        )
        with naming(source.path):
            solution = getattr(verbs, instructions.verb)(image, **keywords, out=place, full_output=True)
        destination.write(partial, solution.image)
    for checkpoint in place.checkpoints:
        remove_checkpoint(checkpoint)
    return RestoredFile(
        dataclasses.replace(solution, image=None, notes=(*solution.notes, *notes())),
        place.preview,
        psf_image(solution, first),
    )
