"""What ``noise=`` means. It is parsed here, and nothing else looks at its names."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._backends.stages.data import Loss
from .models import NOISES, Mixed, Noise, Poisson
from .summary import Summary
from .validation import choice


class Likelihood(NamedTuple):
    named: Noise  # as the caller gave it, which checkpoints record
    l1: float = 0.0
    l2: float | None = 0.0  # None follows the image's range
    camera: Poisson | None = None  # for photon noise
    needs_counts: bool = False  # whether a negative value is a fault

    @classmethod
    def of(cls, noise: Noise) -> Likelihood:
        if isinstance(noise, Mixed):
            return cls(noise, float(noise.l1), float(noise.l2))
        if isinstance(noise, Poisson):
            return cls(noise, camera=noise)
        return _NAMED[choice("noise", noise, NOISES)]

    @property
    def is_gaussian(self) -> bool:
        return not (self.l1 or self.camera)

    @property
    def removes_outliers(self) -> bool:
        return self.l1 > 0

    @property
    def darkest(self) -> float:
        """The least value that the result may take."""
        return -math.inf if self.camera is None else float(self.camera.offset)

    @property
    def origin(self) -> float:
        """The value from which the Poisson term counts.

        Read noise acts like ``read_noise² / gain`` of extra signal. At least three deviations of it are
        added, because values below the origin are raised to it, which would brighten the background.
        """
        if (camera := self.camera) is None:
            return 0.0
        deviations = max(3.0, camera.read_noise / (camera.gain or math.inf))
        return float(camera.offset - camera.read_noise * deviations)

    def loss(self, summary: Summary) -> Loss:
        l2 = 1 / (summary.span or 1.0) if self.l2 is None else self.l2
        return Loss(self.l1, l2, poisson=self.camera is not None)


GAUSSIAN = Likelihood("gaussian", l2=1.0)
_NAMED = {
    "gaussian": GAUSSIAN,
    "impulse": Likelihood("impulse", l1=1.0),
    "poisson": Likelihood("poisson", camera=Poisson(), needs_counts=True),
    "mixed": Likelihood("mixed", l1=1.0, l2=None),
}
