"""Restores one file."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._api import verbs
from .._api.output import converted
from .._api.solution import Solution
from .._backends.arrays import Array
from .._files import arrays, atomic, formats
from .._files.picture import Picture
from .._solvers.driver import Check
from .arrangement import Arrangement, meanings
from .failures import naming


@dataclasses.dataclass
class Instructions:
    """What the command line asks to be done to every file."""

    verb: str
    options: dict[str, Any]  # for the verb, as they are
    psf: Callable[[tuple[float, ...]], np.ndarray] | None
    mask: Callable[[Array, Arrangement], Array] | None
    axes: tuple[str | None, int | str | None, int | None]
    dtype: np.dtype[Any] | None
    rescale: bool
    checkpoint: Path | None


@dataclasses.dataclass
class Restored:
    solutions: list[Solution]
    preview: tuple[np.ndarray, np.ndarray] | None = None  # a slice before and after


def _white(dtype: np.dtype[Any], bits: int | None = None) -> float:
    return 1.0 if dtype.kind in "bf" else float((1 << bits) - 1 if bits else np.iinfo(dtype).max)


def _preview(array: Array, arrangement: Arrangement) -> np.ndarray:
    """The middle of the first image, at most 1024 pixels across."""
    sizes = arrangement.spatial_shape(array.shape)
    middle = [slice(max(n - 1024, 0) // 2, max(n - 1024, 0) // 2 + 1024) for n in sizes[-2:]]
    index = (*[0] * bool(arrangement.batches), *[n // 2 for n in sizes[:-2]], *middle)
    return np.array(array[index], float)


class FileRestorer:
    def __init__(
        self,
        instructions: Instructions,
        source: Path,
        target: Path,
        note: Callable[[str], None],
        callback: Callable[[Check], None] | None,
    ) -> None:
        self._instructions, self._source, self._target, self._note, self._callback = (
            instructions,
            source,
            target,
            note,
            callback,
        )
        self._restored = Restored([])

    def run(self, previewed: bool) -> Restored:
        instructions, self._previewed = self._instructions, previewed
        with naming(self._target):
            kind = formats.for_output(self._target)
        with naming(self._source):
            pictures = formats.read(self._source, instructions.options.get("memory"))
            arrangements = [
                Arrangement(picture, meanings(picture, *instructions.axes)) for picture in pictures
            ]
        with naming(self._target):
            formats.check_holds(kind, pictures, instructions.dtype)
        self._notes(pictures, arrangements)
        with naming(self._target), atomic.replacing(self._target) as partial, contextlib.ExitStack() as stack:
            partial.touch()  # an OUT that cannot be written must show before the solve
            partial.unlink()
            results, written = [], False
            for index, (picture, arrangement) in enumerate(zip(pictures, arrangements, strict=True)):
                shape, dtype = (
                    tuple(picture.pixels.shape),
                    picture.pixels.dtype if instructions.dtype is None else instructions.dtype,
                )
                if isinstance(picture.pixels, np.ndarray):
                    pixels: Array = np.empty(shape, dtype)
                elif kind is formats.NPY and picture.orientation == 1:
                    pixels, written = arrays.create_npy(partial, shape, dtype), True
                elif kind is formats.ZARR and arrangement.plain:
                    pixels, written = arrays.create_zarr(partial, shape, dtype, picture.native), True
                else:
                    pixels = arrays.create_npy(
                        stack.enter_context(atomic.scratch(self._target, f"pixels{index}")), shape, dtype
                    )
                for call in arrangement.calls():
                    with naming(self._source):
                        self._restore(
                            picture, arrangement, call, pixels, f"{index}" + "".join(f"-{i}" for i in call)
                        )
                results.append(
                    dataclasses.replace(
                        picture, pixels=pixels, bits=picture.bits if instructions.dtype is None else None
                    )
                )
            if not written:
                kind.write(partial, results)
        return self._restored

    def _notes(self, pictures: list[Picture], arrangements: list[Arrangement]) -> None:
        for picture in pictures:
            for note in picture.notes:
                self._note(note)
        unstated = [
            a
            for p, arrangement in zip(pictures, arrangements, strict=True)
            for a in arrangement.batches
            if a in "IQ" and p.size(a) > 1
        ]
        if len(pictures) > 1:
            self._note(f"its {len(pictures)} pictures are restored one by one")
        elif unstated and self._instructions.axes == (None, None, None):
            self._note(
                f"its {pictures[0].planes} pages have no stated meaning, so they are restored one by one; "
                "pass --axes ZYX if they are a volume"
            )

    def _checkpoint(self, name: str) -> Path:
        """A folder for each call of each output, so that a batch of files can share --checkpoint."""
        base = self._instructions.checkpoint or self._target.parent
        return base / f"{self._target.name}.checkpoint{'' if name == '0' else '-' + name}"

    def _restore(
        self, picture: Picture, arrangement: Arrangement, call: tuple[int, ...], pixels: Array, name: str
    ) -> None:
        instructions = self._instructions
        image, out = arrangement.colours(picture.pixels, call), arrangement.colours(pixels, call)
        options = {"spacing": arrangement.spacing(), **arrangement.axes(), **instructions.options}
        if arrangement.channel == "C":
            options.setdefault("channels", "separate")
        if len(options["spacing"]) == 1:
            options["spacing"] = tuple(options["spacing"]) * len(arrangement.space)
        if instructions.psf is not None:
            options["psf"] = instructions.psf(tuple(options["spacing"]))
        if instructions.mask is not None:
            options["missing"] = instructions.mask(image, arrangement)
        gain = _white(out.dtype) / _white(image.dtype, picture.bits) if instructions.rescale else 1.0
        # These need a last look at the values, which a result that streams to its file does not get.
        revised = (
            gain != 1 or 1 in picture.extras or (picture.bits is not None and instructions.dtype is None)
        )
        if gain != 1 and not isinstance(out, np.ndarray):
            raise ValueError("--rescale needs an image that fits in memory")
        raw = (
            np.empty(out.shape, np.float64 if gain != 1 else out.dtype)
            if revised and isinstance(out, np.ndarray)
            else out
        )
        solution = getattr(verbs, instructions.verb)(
            image,
            out=raw,
            checkpoint=self._checkpoint(name),
            callback=self._callback,
            full_output=True,
            **options,
        )
        with contextlib.suppress(OSError):
            self._checkpoint(name).rmdir()  # empty by now, if a killed run made it
        self._restored.solutions.append(dataclasses.replace(solution, image=None, _states=()))
        if self._previewed and self._restored.preview is None:
            self._restored.preview = (_preview(image, arrangement), _preview(raw, arrangement))
        extras = arrangement.extras(picture.pixels, call)
        if raw is not out:
            if extras is not None and picture.extras[0] == 1:
                raw = np.minimum(
                    raw, np.maximum(extras[..., :1], image)
                )  # no colour exceeds its premultiplied alpha
            if picture.bits is not None:
                raw = np.minimum(raw, (1 << picture.bits) - 1)
            out[...] = converted(raw * gain, out.dtype) if gain != 1 else raw
        kept: Array = arrangement.extras(pixels, call)
        if isinstance(extras, np.ndarray):
            kept[...] = extras if instructions.dtype is None else converted(extras * float(gain), out.dtype)
        elif extras is not None:
            arrays.copy_blocks(extras, kept)
        if (
            instructions.dtype is not None
            and instructions.dtype.kind in "iu"
            and not instructions.rescale
            and isinstance(image, np.ndarray)
        ):
            self._note_saturation(image, instructions.dtype)

    def _note_saturation(self, image: np.ndarray, dtype: np.dtype[Any]) -> None:
        low, high, limits = float(np.nanmin(image)), float(np.nanmax(image)), np.iinfo(dtype)
        if math.isfinite(high - low) and (
            low < limits.min or high > limits.max or (image.dtype.kind == "f" and high < 2)
        ):
            self._note(
                f"its values, from {low:g} to {high:g}, were rounded and saturated to {dtype.name}; "
                "--rescale maps white to white"
            )
