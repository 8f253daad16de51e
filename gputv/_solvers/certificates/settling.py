"""The stopping measure where a proof would cost many times the picture."""

from __future__ import annotations

import math

from ..._backends.arrays import Array, inner, total
from ..._backends.base import Workspace
from ..._problems.energy import Energy
from .base import Assessment, Progress
from .residuals import Residuals


class Settling(Residuals):
    """The square of how far the image would move in 40% more iterations, over that of its contrast.

    Only what the image shows counts. The margins beyond it are what converges slowly.
    """

    cost = 8.0

    def __init__(self, energy: Energy, work: Workspace) -> None:
        super().__init__(energy, work)
        self._images: list[tuple[int, Array]] = []  # of the last two checks, with their iteration counts

    def forget(self) -> None:
        super().forget()
        self._images.pop()

    def assess(self, progress: Progress) -> Assessment:
        value, now = super().assess(progress).energy, progress.iterations
        image = self._work["image"][self._energy.domain.shown].copy()
        self._images = [*self._images[-1:], (now, image)]
        if len(self._images) == 1:
            return Assessment(value, None, math.inf)
        then, earlier = self._images[0]
        moved, contrast = image - earlier, image - total(image) / image.size
        square = (0.4 * now / (now - then)) ** 2 * inner(moved, moved)
        return Assessment(value, None, square / (inner(contrast, contrast) or 1.0))
