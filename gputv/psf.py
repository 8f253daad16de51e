"""Point spread functions. Each sums to 1, and has its origin at ``size // 2``."""

from ._api.verbs import estimate_psf as estimate
from ._problems.optics import confocal, widefield
from ._problems.psf_shapes import disk, gaussian, motion, prepare

__all__ = ["confocal", "disk", "estimate", "gaussian", "motion", "prepare", "widefield"]
