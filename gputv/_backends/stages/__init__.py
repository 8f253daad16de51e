"""The array form of every stage. Each module mirrors the header of its name in ``kernels/pixel``."""

from .data import blurred_update, candidate, data_gap, data_update, start
from .linear import advance, half_sweep, residual, right_hand_side
from .regulariser import dual_update, regulariser_gap, witness
from .repair import descend, extremes, flux, force, penalty

__all__ = [
    "advance",
    "blurred_update",
    "candidate",
    "data_gap",
    "data_update",
    "descend",
    "dual_update",
    "extremes",
    "flux",
    "force",
    "half_sweep",
    "penalty",
    "regulariser_gap",
    "residual",
    "right_hand_side",
    "start",
    "witness",
]
