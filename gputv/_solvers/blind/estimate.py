"""What a search for a PSF finds. The rest of this package is slow to import."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

SMALLEST = 32  # pixels across a picture, for a search


class PsfEstimate(NamedTuple):
    psf: np.ndarray  # one pixel, unless the picture is blurred
    finding: Literal["blurred", "sharp", "doubtful"]
