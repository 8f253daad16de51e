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
from .._api.inputs import is_lazy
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
    flat: Callable[[Array, Arrangement], Any] | None
    second: Path | None
    axes: tuple[str | None, int | str | None, int | None]
    dtype: np.dtype[Any] | None
    rescale: bool
    checkpoint: Path | None


def _white(dtype: np.dtype[Any], bits: int | None = None) -> float:
    return 1.0 if dtype.kind in "bf" else float((1 << bits) - 1 if bits else np.iinfo(dtype).max)


def _preview(array: Array, arrangement: Arrangement) -> np.ndarray:
    """The middle of the first image, at most 1024 pixels across."""
    sizes = arrangement.spatial_shape(array.shape)
    middle = [slice(max(n - 1024, 0) // 2, max(n - 1024, 0) // 2 + 1024) for n in sizes[-2:]]
    index = (*[0] * bool(arrangement.batches), *[n // 2 for n in sizes[:-2]], *middle)
    return np.array(array[index], float)


@dataclasses.dataclass
class FileRestorer:
    instructions: Instructions
    source: Path
    target: Path
    note: Callable[[str], None]
    callback: Callable[[Check], None] | None
    previewed: bool
    solutions: list[Solution] = dataclasses.field(default_factory=list)
    preview: tuple[np.ndarray, np.ndarray] | None = None  # a slice before and after

    def run(self) -> None:
        dtype = self.instructions.dtype
        with naming(self.target):
            kind = formats.for_output(self.target)
        with naming(self.source):
            pictures = formats.read(self.source, self.instructions.options.get("memory"))
            arrangements = [Arrangement(p, meanings(p, *self.instructions.axes)) for p in pictures]
        with naming(self.target):
            formats.check_holds(kind, pictures, dtype)
        seconds = self._second_exposures(pictures)
        self._notes(pictures, arrangements)
        with naming(self.target), atomic.replacing(self.target) as partial, contextlib.ExitStack() as stack:
            partial.touch()  # an OUT that cannot be written must show before the solve
            partial.unlink()
            results = []
            for index, (picture, arrangement) in enumerate(zip(pictures, arrangements, strict=True)):
                spare = (
                    stack.enter_context(atomic.scratch(self.target, f"pixels{index}"))
                    if is_lazy(picture.pixels)
                    else partial
                )
                pixels = self._blank(picture, arrangement, kind, partial, spare)
                for call in arrangement.calls():
                    with naming(self.source):
                        name = "-".join(map(str, (index, *call)))
                        second = arrangement.colours(seconds[index], call) if seconds else None
                        self._restore(picture, arrangement, call, pixels, name, second)
                bits = picture.bits if dtype is None else None
                results.append(dataclasses.replace(picture, pixels=pixels, bits=bits))
            if not partial.exists():
                kind.write(partial, results)

    def _second_exposures(self, pictures: list[Picture]) -> list[Array]:
        if (path := self.instructions.second) is None:
            return []
        with naming(f"--second {path}"):
            others = formats.read(path, self.instructions.options.get("memory"))
            found, wanted = (
                [(tuple(p.pixels.shape), p.orientation) for p in ps] for ps in (others, pictures)
            )
            if found != wanted:
                raise ValueError(f"it must have the shape and orientation of {self.source}")
        return [other.pixels for other in others]

    def _blank(
        self, picture: Picture, arrangement: Arrangement, kind: formats.Format, partial: Path, spare: Path
    ) -> Array:
        """Where the result goes: memory, the output itself, or a spare file that is converted afterwards."""
        shape, dtype = tuple(picture.pixels.shape), self.instructions.dtype
        dtype = picture.pixels.dtype if dtype is None else dtype
        if not is_lazy(picture.pixels):
            return np.empty(shape, dtype)
        if kind is formats.ZARR and arrangement.plain:
            return arrays.create_zarr(partial, shape, dtype, picture.native)
        return arrays.create_npy(
            partial if kind is formats.NPY and picture.orientation == 1 else spare, shape, dtype
        )

    def _notes(self, pictures: list[Picture], arrangements: list[Arrangement]) -> None:
        for picture in pictures:
            for note in picture.notes:
                self.note(note)
        unstated = [
            a
            for p, arrangement in zip(pictures, arrangements, strict=True)
            for a in arrangement.batches
            if a in "IQ" and p.size(a) > 1
        ]
        if len(pictures) > 1:
            self.note(f"its {len(pictures)} pictures are restored one by one")
        elif unstated and self.instructions.axes == (None, None, None):
            self.note(
                f"its {pictures[0].planes} pages have no stated meaning, so they are restored one by one; "
                "pass --axes ZYX if they are a volume"
            )

    def _checkpoint(self, name: str) -> Path:
        """A folder for each call of each output, so that a batch of files can share --checkpoint."""
        base = self.instructions.checkpoint or self.target.parent
        return base / f"{self.target.name}.checkpoint{'' if name == '0' else '-' + name}"

    def _options(self, image: Array, arrangement: Arrangement) -> dict[str, Any]:
        instructions = self.instructions
        options = {"spacing": arrangement.spacing(), **arrangement.axes(), **instructions.options}
        if arrangement.channel == "C":
            options.setdefault("channels", "separate")
        if len(options["spacing"]) == 1:
            options["spacing"] = tuple(options["spacing"]) * len(arrangement.space)
        if instructions.psf is not None:
            options["psf"] = instructions.psf(tuple(options["spacing"]))
        if instructions.mask is not None:
            options["missing"] = instructions.mask(image, arrangement)
        if instructions.flat is not None:
            options["flat"] = instructions.flat(image, arrangement)
        return options | {"callback": self.callback, "full_output": True}

    def _restore(
        self,
        picture: Picture,
        arrangement: Arrangement,
        call: tuple[int, ...],
        pixels: Array,
        name: str,
        second: Array | None,
    ) -> None:
        instructions = self.instructions
        image, out = arrangement.colours(picture.pixels, call), arrangement.colours(pixels, call)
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
        verb = getattr(verbs, instructions.verb)
        solution = verb(
            image,
            out=raw,
            second=second,
            checkpoint=self._checkpoint(name),
            **self._options(image, arrangement),
        )
        with contextlib.suppress(OSError):
            self._checkpoint(name).rmdir()  # empty by now, if a killed run made it
        self.solutions.append(dataclasses.replace(solution, image=None, _states=()))
        if self.previewed and self.preview is None:
            self.preview = (_preview(image, arrangement), _preview(raw, arrangement))
        extras = arrangement.extras(picture.pixels, call)
        if raw is not out:
            if extras is not None and picture.extras[0] == 1:
                # No colour may come to exceed its premultiplied alpha.
                raw = np.minimum(raw, np.maximum(extras[..., :1], image))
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
            self.note(
                f"its values, from {low:g} to {high:g}, were rounded and saturated to {dtype.name}; "
                "--rescale maps white to white"
            )
