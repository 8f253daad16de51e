"""The regularisers and data terms that a caller can name."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._diagnostics.errors import ParameterError
from .validation import choice, number, positive


@dataclass(frozen=True)
class TV:
    """Total variation, ``sum |grad u - gradient|``.

    ``gradient`` stacks one array of the image's shape for each spatial axis. ``anisotropic`` sums
    the absolute components in place of the Euclidean length.
    """

    gradient: Any = None
    anisotropic: bool = False


@dataclass(frozen=True)
class TGV:
    """Total generalised variation of order two, ``min_w sum |grad u - w| + ratio sum |E w|``."""

    ratio: float = 2.0

    def __post_init__(self) -> None:
        positive("ratio", self.ratio)


@dataclass(frozen=True)
class Huber:
    """Huber-TV: the ``r``-norm of the gradient, rounded off where its ``r - 1``th power is below ``gamma``.

    ``gamma=None`` follows the image's contrast. ``mu/2 sum |grad u|²`` is added to the energy, and is
    not multiplied by the weight.
    """

    gamma: float | None = None
    r: float = 2.0
    mu: float = 0.0

    def __post_init__(self) -> None:
        if self.gamma is not None:
            positive("gamma", self.gamma)
        number("r", self.r, 2.0)
        number("mu", self.mu)


@dataclass(frozen=True)
class DGTV:
    """TV about a gradient field that was denoised first, moving by ``share`` of its own length."""

    share: float = 0.99

    def __post_init__(self) -> None:
        number("share", self.share, 0.0, 1.0, strict=True)


@dataclass(frozen=True)
class DGTGV:
    """TV about the field ``w`` that minimises ``sum |grad f - w| + ratio sum |E w|``."""

    ratio: float = 1.0

    def __post_init__(self) -> None:
        positive("ratio", self.ratio)


@dataclass(frozen=True)
class CTGV:
    """Constrained TGV: the least ``sum |E w|`` with ``sum |grad u - w| <= budget``.

    Without a ``budget``, it is ``share`` times the total variation of the TV-denoised image.
    """

    share: float = 0.99
    budget: float | None = None

    def __post_init__(self) -> None:
        number("share", self.share, 0.0, 1.0, strict=True)
        if self.budget is not None:
            positive("budget", self.budget)


@dataclass(frozen=True)
class Mixed:
    """The data term ``l1 sum |r| + l2/2 sum r²``."""

    l1: float
    l2: float

    def __post_init__(self) -> None:
        if number("l1", self.l1) + number("l2", self.l2) == 0:
            raise ParameterError("Mixed needs a positive l1 or l2", parameter="noise")


@dataclass(frozen=True)
class Poisson:
    """Photon noise in raw camera values: ``offset + gain * counts``, plus Gaussian ``read_noise``.

    All three are in the image's units. A ``gain`` of None is estimated. The image may go below the offset,
    and the result does not.
    """

    gain: float | None = None
    offset: float = 0.0
    read_noise: float = 0.0

    def __post_init__(self) -> None:
        if self.gain is not None:
            positive("gain", self.gain)
        number("offset", self.offset, -math.inf)
        number("read_noise", self.read_noise)


Noise: TypeAlias = str | Mixed | Poisson


@dataclass(frozen=True, eq=False)
class Term:
    """A further data term for a `Problem`, with its own observation of the same scene."""

    image: Any
    noise: Noise = "gaussian"
    psf: Any = None
    missing: Any = None
    confidence: Any = None


TwoStep: TypeAlias = DGTV | DGTGV | CTGV
Model: TypeAlias = TV | TGV | Huber | TwoStep

MODELS: dict[str, Model] = {
    "tv": TV(),
    "tv-anisotropic": TV(anisotropic=True),
    "tgv": TGV(),
    "huber": Huber(),
    "dgtv": DGTV(),
    "dgtgv": DGTGV(),
    "ctgv": CTGV(),
}
NOISES = ("gaussian", "impulse", "poisson", "mixed")


def as_model(model: str | Model) -> Model:
    return model if isinstance(model, Model) else MODELS[choice("model", model, MODELS)]
