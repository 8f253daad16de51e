"""A `Problem` whose arguments have all been checked."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._backends.arrays import Array
from ..._noise.survey import Region
from ..._problems import models
from ..._problems.messages import Notes
from ..._problems.models import Model, Noise
from ..._problems.psf_checks import trimmed
from .layout import Layout
from .maps import Overlay


class Observation(NamedTuple):
    image: Array
    noise: Noise
    psfs: tuple[np.ndarray, ...]  # none, one, or one for each channel, with the axes of a field
    missing: Overlay | None
    confidence: Overlay | None = None

    @property
    def blurred(self) -> bool:
        return bool(self.psfs)


class Request(NamedTuple):
    layout: Layout
    observations: list[Observation]
    model: Model
    gradient: Array | None
    periodic: bool
    keep_known: bool
    bounds: tuple[float, float]
    spacing: tuple[float, ...]
    channels: str
    weights: np.ndarray | None  # by item, and by part of an item
    sigmas: np.ndarray | None
    rule: str
    strength: float
    flat: Region | None
    second: Array | None
    weight_map: Overlay | None
    notes: Notes
    distant: float = 0.0  # the size of its values, if channels are mixed that are far from zero
    trims: bool = True  # whether zeros around a PSF are cut

    def psfs(self, part: int) -> list[np.ndarray]:
        """That of each observation, for one solve. Either all have one, or none has."""
        psfs = [o.psfs[part if len(o.psfs) > 1 else 0] for o in self.observations if o.blurred]
        return [trimmed(psf) for psf in psfs] if self.trims else psfs

    def psf_shape(self, part: int | None = None) -> tuple[int, ...]:
        """The sizes that hold every PSF of that solve, or of all."""
        parts = range(self.parts if any(len(o.psfs) > 1 for o in self.observations) else 1)
        shapes = [psf.shape for each in (parts if part is None else [part]) for psf in self.psfs(each)]
        return tuple(map(max, zip(*shapes, strict=True))) or (1,) * len(self.layout.grid_shape)

    @property
    def maps(self) -> list[Overlay | None]:
        """The weight map, and the confidence of each observation."""
        return [self.weight_map, *[o.confidence for o in self.observations]]

    @property
    def mapped(self) -> bool:
        return any(self.maps)

    @property
    def rotated(self) -> bool:
        """Whether its parts are colour components."""
        return self.channels == "decorrelated" and self.parts > 1

    @property
    def removes_outliers(self) -> bool:
        return models.removes_outliers(self.observations[0].noise)

    @property
    def parts(self) -> int:
        """How many solves one item takes."""
        return 1 if self.channels == "coupled" else self.layout.channels

    @property
    def image(self) -> Array:
        return self.observations[0].image
