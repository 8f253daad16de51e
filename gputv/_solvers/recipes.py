"""The constants behind the automatic steps. ``python -m bench.tune_steps`` fits them."""

from __future__ import annotations

from typing import NamedTuple


class Recipe(NamedTuple):
    """Each ``*_power`` is the exponent with which its neighbour follows the strength of the weight."""

    centre: float  # a typical strength
    sweeps: int
    locality: float  # the share of roughness, against spread, in the image's contrast
    step: float
    step_power: float
    rate: float
    rate_power: float
    length: float
    second: float  # step2 over step1
    data: float
    data_power: float
    data_rate: float
    relaxation: float
    effort: float
    effort_power: float


# By the family of the data term, and the order of the regulariser.
RECIPES = {
    ("gaussian", 1): Recipe(1, 2, 0.6, 1.3, 0, 0.15, 0, 300, 1, 1, 0, 0, 1.8, 12, 0.7),
    ("gaussian", 2): Recipe(1, 1, 0.6, 2, 0, 0.08, 0, 200, 2, 1, 0, 0, 1.8, 30, 0.5),
    ("poisson", 1): Recipe(1, 2, 0.6, 1.3, 0, 0.1, 0, 300, 1, 1, -1, 0.001, 1.8, 12, 0.7),
    ("poisson", 2): Recipe(1, 1, 0.6, 2, 0, 0.05, 0, 200, 2, 1, -1, 0.001, 1.8, 30, 0.5),
    ("impulse", 1): Recipe(0.8, 1, 0.3, 3, 0, 0.03, 0, 200, 1, 3, -0.5, 0.03, 1.8, 30, 0.5),
    ("impulse", 2): Recipe(0.8, 1, 0.3, 3, 0, 0.03, 0, 200, 2, 3, -0.5, 0.03, 1.8, 60, 0.5),
    ("missing", 1): Recipe(1, 1, 0.3, 2, 0, 0.03, 0, 200, 1, 2, 0, 0.03, 1.8, 30, 0),
    ("missing", 2): Recipe(1, 1, 0.3, 2, 0, 0.03, 0, 200, 2, 2, 0, 0.03, 1.8, 30, 0),
    ("blurred", 1): Recipe(0.01, 1, 0.2, 2, 0, 0.02, 0, 200, 1, 4, 0, 0.02, 1.8, 50, 0),
    ("blurred", 2): Recipe(0.01, 1, 0.2, 2, 0, 0.02, 0, 200, 1, 4, 0, 0.02, 1.8, 30, 0),
    ("blurred impulse", 1): Recipe(0.1, 1, 0.2, 2, 0, 0.02, 0, 200, 1, 50, -0.5, 0.02, 1.8, 50, 0),
    ("blurred impulse", 2): Recipe(0.1, 1, 0.2, 2, 0, 0.02, 0, 200, 1, 50, -0.5, 0.02, 1.8, 30, 0),
}
