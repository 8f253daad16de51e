"""What the panel asks for, as values that a worker thread can use."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._api import verbs
from .._api.solution import Solution
from .._backends.arrays import Array
from .._image.image import SPACE, Image, Unknown


class Operand(NamedTuple):
    array: Array
    code: str  # that gives the array in napari's console
    name: str  # of its layer
    path: Path | None = None  # of the file that the layer came from


class PanelSettings(NamedTuple):
    verb: str
    model: str
    noise: str
    strength: float
    sigma: float | None
    axes: str  # empty for the layer's own
    prepare_psf: bool
    memory: str
    microscope: str = ""  # as the command takes one
    refine: bool = False
    debias: bool = False


class Task(NamedTuple):
    settings: PanelSettings
    image: Operand
    axes: str  # a letter for each of the array's, with S for colour
    spacing: tuple[float, ...]
    nodata: float | None  # as its file states it
    mask: Operand | None  # with all axes but the colour
    psf: (
        Operand | None
    )  # with the spatial axes, and then any channels. In deblurring, None is to estimate it.

    @property
    def batch(self) -> tuple[int, ...]:
        return tuple(place for place, axis in enumerate(self.axes) if axis not in SPACE + "S")

    @property
    def has_weight(self) -> bool:
        """Inpainting keeps the known pixels, and so has none."""
        return self.settings.verb != "inpaint"

    def psf_at(self, corner: Sequence[int]) -> np.ndarray | None:
        """That of the item which has that index in the layer, if one is given."""
        if self.psf is None or self.psf.array.ndim == len(self.spacing) or "S" in self.axes:
            return None if self.psf is None else self.psf.array
        return self.psf.array[..., corner[self.axes.index("C")]]

    def modelling(self) -> dict[str, Any]:
        """The keywords that hold for any part of one item, without those at their defaults."""
        settings, found = self.settings, dict[str, Any]()
        if settings.model != "tv":
            found["model"] = settings.model
        if settings.noise != "gaussian" and self.has_weight:
            found["noise"] = settings.noise
        if set(self.spacing) != {1.0}:
            found["spacing"] = self.spacing
        return found

    def tuning(self) -> dict[str, Any]:
        """The keywords that guide the automatic weight."""
        found = {"sigma": self.settings.sigma, "strength": self.settings.strength}
        unset = {"sigma": None, "strength": 1}
        return {name: value for name, value in found.items() if self.has_weight and value != unset[name]}

    def stages(self) -> dict[str, Any]:
        """The keywords of the second stages that were asked for."""
        settings = self.settings
        return {
            name: True
            for name in ("refine", "debias")
            if settings.verb == "denoise" and getattr(settings, name)
        }

    def keywords(self) -> dict[str, Any]:
        """Of the call on the whole layer, without its arrays."""
        budget = {"memory": self.settings.memory} if self.settings.memory else {}
        return self.modelling() | self.tuning() | self.stages() | budget

    def call(self, pixels: Array, mask: Array | None, **keywords: Any) -> Solution:
        """On the whole layer, or on a part of one item, which lacks the axes that count items."""
        is_whole = len(pixels.shape) == len(self.axes)
        axes = "".join(axis for axis in self.axes if is_whole or axis in SPACE + "S")
        if self.psf is not None:
            keywords.setdefault("psf", self.psf.array)
        image = Image(pixels, axes, unknown=Unknown(self.nodata))
        found = getattr(verbs, self.settings.verb)(image, missing=mask, full_output=True, **keywords)
        return dataclasses.replace(found, image=found.image.pixels)
