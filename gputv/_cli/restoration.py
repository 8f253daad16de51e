"""Restores one file."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._api import verbs
from .._api.checking.inputs import is_lazy
from .._api.checking.layout import Layout
from .._api.running.output import converted
from .._api.solution import Solution
from .._backends.arrays import Array
from .._diagnostics.errors import FileError, ParameterError
from .._files import arrays, formats, reading, sidecars
from .._files.picture import Picture
from .._files.pieces import ScratchFiles
from .._solvers.driver import Check
from .._system.files import canonical
from .._tiles import folders
from .._tiles.checkpoint import is_unguessed
from . import remarks, targets, unknowns
from .arrangement import Arrangement, meanings
from .destinations import Destination
from .failures import naming
from .pairing import Input
from .psf_files import PsfSource
from .side_inputs import MaskSource


@dataclasses.dataclass
class Instructions:
    """What the command line asks to be done to every file."""

    verb: str
    options: dict[str, Any]  # for the verb, as they are
    psf: PsfSource | None
    keep_clipped: bool
    mask: MaskSource | None
    flat: MaskSource | None
    maps: dict[str, MaskSource]  # by keyword
    second: Path | None
    axes: tuple[str | None, int | str | None, int | None]
    steps: tuple[list[float] | None, float | None]  # of space and of time
    dtype: np.dtype[Any] | None
    rescale: bool
    checkpoint: Path | None
    side_files: list[Path]  # that the options name


class _Call(NamedTuple):
    """One call of the verb, on some of a picture's images."""

    picture: Picture
    arrangement: Arrangement
    place: tuple[int, ...]
    result: Picture
    second: Array | None
    checkpoint: Path

    def view(self, array: Array) -> Array:
        return self.arrangement.colours(array, self.place)


def _white(dtype: np.dtype[Any], bits: int | None = None) -> float:
    return 1.0 if dtype.kind in "bfc" else float((1 << bits) - 1 if bits else np.iinfo(dtype).max)


def _preview(array: Array, arrangement: Arrangement) -> np.ndarray:
    """The middle of the first image, at most 1024 pixels across."""
    sizes = arrangement.spatial_shape(array.shape)
    middle = [slice(max(n - 1024, 0) // 2, max(n - 1024, 0) // 2 + 1024) for n in sizes[-2:]]
    index = (*[0] * arrangement.batched, *[n // 2 for n in sizes[:-2]], *middle)
    shown = np.asarray(array[index])
    return np.array(abs(shown) if shown.dtype.kind == "c" else shown, float)


def _declared(call: _Call, image: Array) -> Array | None:
    """Where the file says that the image is unknown, or hides it."""
    picture, found = call.picture, unknowns.at_nodata(call.picture, image)
    if {1, 2} & set(picture.extras[:1]) and not is_unguessed(call.checkpoint):
        found = unknowns.either(
            found, unknowns.hidden(image, call.arrangement.extras(picture.pixels, call.place))
        )
    if picture.unknown is None:
        return found
    return unknowns.either(found, call.arrangement.spread(picture.unknown, call.place))


def _widened(mask: Array, image: Array, arrangement: Arrangement) -> Array:
    """A mask with all the image's axes."""
    if tuple(mask.shape) == tuple(image.shape):
        return mask
    axes = Layout.of(tuple(image.shape), **arrangement.axes()).mask_axes(tuple(mask.shape))
    index = tuple(slice(None) if axis in axes else None for axis in range(len(image.shape)))
    return np.broadcast_to(np.asarray(mask[...])[index], image.shape)


@dataclasses.dataclass
class FileRestorer:
    instructions: Instructions
    source: Input
    destination: Destination
    note: Callable[[str], None]
    callback: Callable[[Check], None] | None
    previewed: bool
    solutions: list[Solution] = dataclasses.field(default_factory=list)
    preview: tuple[np.ndarray, np.ndarray] | None = None  # a slice before and after
    _noted: set[str] = dataclasses.field(default_factory=set)

    def _note_once(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            self.note(text)

    def run(self, inputs: set[Path]) -> None:
        """``inputs`` are all those of the command, in their canonical spelling."""
        instructions, destination, source = self.instructions, self.destination, self.source.path
        memory, checkpoints = instructions.options.get("memory"), []
        with naming(source):
            pictures = reading.describe(source, memory, self.source.members)
            letters = [meanings(picture, *instructions.axes) for picture in pictures]
            self._check_companions(pictures[0], inputs)
        kind = destination.kind(pictures[0].format)
        destination.check_takes(list(map(self._as_written, pictures, letters)), instructions.dtype)
        copies, left = sidecars.plan(source, destination.anchor, destination.overwrite)
        with destination.replacing() as partial, ScratchFiles(destination.anchor) as scratch:
            partial.touch()  # an OUT that cannot be written must show before the solve
            partial.unlink()
            with naming(source):
                arrangements = [
                    self._arranged(*each, scratch) for each in zip(pictures, letters, strict=True)
                ]
            pictures = [arrangement.picture for arrangement in arrangements]
            seconds, results = self._second_exposures(pictures, scratch), []
            told = instructions.axes != (None, None, None)
            lost = remarks.losses(pictures, kind, left, destination.pair.sliced)
            for text in filter(
                None, [*remarks.guesses(pictures, arrangements, told), lost, remarks.diffusion(copies)]
            ):
                self.note(text)
            for index, (picture, arrangement) in enumerate(zip(pictures, arrangements, strict=True)):
                results.append(self._blank(arrangement, kind, partial, scratch))
                for place in arrangement.calls():
                    name = "-".join(map(str, (index, *place)))
                    checkpoints.append(targets.checkpoint(destination.anchor, instructions.checkpoint, name))
                    with naming(source):
                        self._restore(
                            _Call(picture, arrangement, place, results[-1], seconds[index], checkpoints[-1])
                        )
            if not self.solutions:
                raise FileError(f"every pixel of {source} is unknown, so there is nothing to restore")
            if not partial.exists():
                destination.write(partial, results, instructions.dtype is not None)
        sidecars.copy(copies)
        for checkpoint in checkpoints:
            folders.remove_checkpoint(checkpoint)

    def _check_companions(self, picture: Picture, inputs: set[Path]) -> None:
        others = set(map(canonical, picture.companions))
        own = others | {canonical(self.source.path)}
        if others and (others & inputs or canonical(self.destination.anchor) in own):
            raise FileError(
                f"it is one of {len(others) + 1} files that hold one data set",
                "name only one of them, and a new file as OUT, which will hold all the planes",
            )

    def _arranged(self, picture: Picture, letters: str, scratch: ScratchFiles) -> Arrangement:
        instructions = self.instructions
        Arrangement(picture, letters, *instructions.steps).spacing()  # a mistake must show before decoding
        picture = reading.loaded(picture, instructions.options.get("memory"), scratch)
        if instructions.dtype is not None and instructions.mask is None:
            unknowns.check_survives(picture, instructions.dtype)
        return Arrangement(picture, letters, *instructions.steps)

    def _second_exposures(self, pictures: list[Picture], scratch: ScratchFiles) -> list[Array | None]:
        if (path := self.instructions.second) is None:
            return [None] * len(pictures)
        with naming(f"--second {path}"):
            others = reading.read(path, self.instructions.options.get("memory"), scratch)
            found, wanted = (
                [(tuple(p.pixels.shape), p.orientation) for p in ps] for ps in (others, pictures)
            )
            if found != wanted:
                raise FileError(f"it must have the shape and orientation of {self.source.path}")
        return [other.pixels for other in others]

    def _as_written(self, picture: Picture, letters: str) -> Picture:
        """Another format records the axes as they were restored, and knows nothing of this one's scaling."""
        kind = self.destination.kind(picture.format)
        if kind.name == picture.format and not self.source.members:
            return picture
        if "axes" in kind.keeps and not self.destination.pair.sliced:
            picture = picture.relabelled(letters)
            picture.guessed &= self.instructions.axes == (None, None, None)
        return dataclasses.replace(picture, packing=None)

    def _blank(
        self, arrangement: Arrangement, kind: formats.Format, partial: Path, scratch: ScratchFiles
    ) -> Picture:
        """The result, whose pixels are in memory, in the output itself, or in a spare file."""
        picture, wanted = self._as_written(arrangement.picture, arrangement.letters), self.instructions.dtype
        if wanted is not None:
            picture = dataclasses.replace(picture, bits=None, packing=None)
        shape, dtype = tuple(picture.pixels.shape), picture.pixels.dtype if wanted is None else wanted
        whole = not self.destination.pair.sliced
        pixels: Array
        if not is_lazy(picture.pixels):
            pixels = np.empty(shape, dtype)
        elif whole and kind is formats.ZARR and arrangement.plain:
            pixels = kind.adapter.create(partial, shape, dtype, picture)
        elif whole and kind is formats.NPY and picture.orientation == 1:
            pixels = arrays.create_npy(partial, shape, dtype)
        else:
            pixels = scratch.array(shape, dtype)
        return dataclasses.replace(picture, pixels=pixels)

    def _options(self, call: _Call, image: Array) -> dict[str, Any]:
        instructions, arrangement = self.instructions, call.arrangement
        options = {"spacing": arrangement.spacing(), **arrangement.axes(), **instructions.options}
        if arrangement.channel == "C":
            options.setdefault("channels", "separate")
        if call.picture.mosaic and "mosaic" not in options and not is_unguessed(call.checkpoint):
            self._note_once(
                "its header says that it is a colour mosaic, so its four planes are restored apart"
            )
            options["mosaic"] = True
        options |= {
            name: fitted(image, arrangement, call.place, None) for name, fitted in instructions.maps.items()
        }
        if instructions.psf is not None:
            options["psf"] = instructions.psf(call.picture, arrangement, options["spacing"], self._note_once)
        if instructions.flat is not None:
            options["flat"] = instructions.flat(image, arrangement, call.place, None)
        if call.second is not None:
            options["second"] = call.view(call.second)
        return options | {"callback": self.callback, "checkpoint": call.checkpoint, "full_output": True}

    def _restore(self, call: _Call) -> None:
        instructions, picture = self.instructions, call.picture
        image, out = call.view(picture.pixels), call.view(call.result.pixels)
        gain = _white(out.dtype) / _white(image.dtype, picture.bits) if instructions.rescale else 1.0
        if gain != 1 and not isinstance(out, np.ndarray):
            raise ParameterError("--rescale needs an image that fits in memory", parameter="rescale")
        declared = _declared(call, image)
        filled = instructions.mask and instructions.mask(image, call.arrangement, call.place, declared)
        some, every = (False, False) if declared is None else unknowns.coverage(declared)
        if declared is not None and filled is not None:
            filled = _widened(filled, image, call.arrangement)
        if every:
            arrays.copy_blocks(image, out)
        else:
            missing = unknowns.either(declared, filled) if some else filled
            if (clipped := self._clipped(call, image)) is not None:
                missing = unknowns.either(
                    clipped, None if missing is None else _widened(missing, image, call.arrangement)
                )
            self._solve(call, image, out, missing, gain)
            if declared is not None:
                unknowns.put_back(picture, image, out, declared, filled)
        if picture.unknown is not None and filled is not None:
            call.result.unknown = picture.unknown & ~call.arrangement.stored_plane(filled, call.place)
        extras, kept = (call.arrangement.extras(p.pixels, call.place) for p in (picture, call.result))
        if isinstance(extras, np.ndarray) and kept is not None:
            kept[...] = extras if instructions.dtype is None else converted(extras * float(gain), out.dtype)
        elif extras is not None:
            arrays.copy_blocks(extras, kept)
        rounded = instructions.dtype is not None and out.dtype.kind in "iu" and not instructions.rescale
        if rounded and isinstance(image, np.ndarray) and (text := remarks.saturation(image, out.dtype)):
            self.note(text)

    def _clipped(self, call: _Call, image: Array) -> Array | None:
        instructions = self.instructions
        if instructions.psf is None or instructions.keep_clipped:
            return None
        return unknowns.clipped(call.picture, image, call.arrangement, instructions.options, self._note_once)

    def _solve(self, call: _Call, image: Array, out: Array, missing: Array | None, gain: float) -> None:
        picture = call.picture
        # These need a last look at the values, which a result that streams to its file does not get.
        revised = gain != 1 or 1 in picture.extras or call.result.bits is not None
        raw = out
        if revised and isinstance(out, np.ndarray):
            raw = np.empty(out.shape, np.float64 if gain != 1 else out.dtype)
        solution = getattr(verbs, self.instructions.verb)(
            image, missing=missing, out=raw, **self._options(call, image)
        )
        self.solutions.append(solution._without_arrays())
        if self.previewed and self.preview is None:
            before, after = (_preview(array, call.arrangement) for array in (image, raw))
            self.preview = np.where(before == picture.stored_nodata(image.dtype), np.nan, before), after
        if raw is out:
            return
        extras = call.arrangement.extras(picture.pixels, call.place)
        if extras is not None and picture.extras[0] == 1:
            # No colour may come to exceed its premultiplied alpha.
            raw = np.minimum(raw, np.maximum(extras[..., :1], image))
        if picture.bits is not None:
            if text := remarks.beyond_its_bits(raw, picture.bits):
                self.note(text)
            raw = np.minimum(raw, (1 << picture.bits) - 1)
        out[...] = converted(raw * gain, out.dtype) if gain != 1 else raw
