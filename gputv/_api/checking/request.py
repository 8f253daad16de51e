"""A `Problem` whose arguments have all been checked."""

from __future__ import annotations

import math
import os
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._backends.arrays import Array
from ..._backends.base import Backend
from ..._diagnostics.messages import Notes
from ..._noise.survey import Region
from ..._problems.likelihood import Likelihood
from ..._problems.models import Model
from ..._problems.operators import Operator
from ..._solvers.blind.estimate import PsfEstimate
from ..._solvers.driver import Stopping
from ..._solvers.methods.automatic import Automatic
from ..._solvers.methods.base import Method
from ..solution import Solution
from .evidence import SecondExposure
from .layout import Layout
from .maps import UserMap


class Settings(NamedTuple):
    """The arguments of `solve`. The defaults serve a caller that solves nothing."""

    backend: str = "numpy"
    method: Method = Automatic()
    stopping: Stopping = Stopping(0.0, 1)
    dtype: Any = None
    out: Array | None = None
    memory: int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    start: Solution | None = None
    keeps_states: bool = False
    fills: bool = True  # whether the missing pixels of the result are wanted
    guesses: bool = True  # whether the image's values have a say in how its channels are solved
    estimate: PsfEstimate | None = None  # if that is where the PSF is from
    # With a second stage: whether its result goes on to another, or it only stores that of the last.
    role: Literal["whole", "stage", "storing"] = "whole"


class Observation(NamedTuple):
    image: Array
    noise: Likelihood
    operators: tuple[Operator, ...]  # one, or one for each channel
    missing: UserMap | None
    confidence: UserMap | None = None

    def operator(self, part: int) -> Operator:
        return self.operators[part if len(self.operators) > 1 else 0]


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
    second: SecondExposure | None
    weight_map: UserMap | None
    notes: Notes
    settings: Settings
    psf: np.ndarray | None = None  # as the caller would give it
    may_bound: bool = False  # whether the automatic weight may come with a lower bound
    is_padded: bool = False  # whether its zeros are missing, and are to come back as they were
    refine: bool = False
    debias: bool = False
    # These are settled last.
    survey: Request | None = None  # the call whose noise model ``refine`` takes, unless that is this one
    distant: float = 0.0  # the size of its values, if channels are mixed that are far from zero
    backend: Backend = Backend()
    dtype: np.dtype[Any] = np.dtype(float)  # of the result
    reading_dtype: np.dtype[Any] = np.dtype(float)  # the narrowest float that holds every observation

    @property
    def primary(self) -> Observation:
        """That of the `Problem` itself, before its further terms."""
        return self.observations[0]

    @property
    def image(self) -> Array:
        return self.primary.image

    @property
    def maps(self) -> list[UserMap | None]:
        """The weight map, and the confidence of each observation."""
        return [self.weight_map, *[o.confidence for o in self.observations]]

    @property
    def chooses_weight(self) -> bool:
        return self.weights is None and not self.keep_known

    @property
    def parts(self) -> int:
        """How many solves one item takes."""
        return 1 if self.channels == "coupled" else self.layout.channels

    @property
    def distinct_parts(self) -> range:
        """Enough of them to have every operator."""
        return range(max(len(o.operators) for o in self.observations))

    @property
    def rotated(self) -> bool:
        """Whether its parts are colour components."""
        return self.channels == "decorrelated" and self.parts > 1

    def is_chroma(self, part: int) -> bool:
        return self.rotated and 0 < part < (3 if self.parts == 4 else self.parts)

    @property
    def late_rounding(self) -> float:
        """How far rounding moves a colour component once it is rotated back, where that is not negligible."""
        if not self.distant or self.dtype != np.float32:
            return 0.0
        return float(np.spacing(np.float32(1.1 * self.distant))) / 2 * math.sqrt(self.parts)

    @property
    def stopping(self) -> Stopping:
        """Of each solve. Half of the tolerance is left for any such rounding."""
        asked = self.settings.stopping
        return asked._replace(tol=asked.tol / 2) if self.late_rounding else asked
