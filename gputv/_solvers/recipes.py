"""The constants behind the automatic steps. ``python -m bench.tune_steps`` searches for better ones."""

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
    ("gaussian", 1): Recipe(1, 2, 0.0596, 1.69, -0.455, 0.199, -0.145, 79.2, 1, 1, 0, 0, 1.74, 17, 0.7),
    ("gaussian", 2): Recipe(1, 2, 0.3, 2.7, -0.2, 0.05, 0.4, 90, 6, 1, 0, 0, 1.78, 60, 0.4),
    ("poisson", 1): Recipe(1, 1, 1, 1.3, 0, 0.05, 0.6, 150, 1, 1.41, -0.925, 0.0005, 1.8, 21, 0.7),
    ("poisson", 2): Recipe(
        1, 1, 0.6, 1.46, 0.322, 0.0506, -0.0876, 96.2, 2.65, 1.41, -0.55, 0.001, 1.81, 111, 0.5
    ),
    ("impulse", 1): Recipe(0.8, 1, 0.3, 0.75, -0.25, 0.06, 0, 50, 1, 1.5, -0.5, 0.03, 1.7, 84.2, 0.5),
    ("impulse", 2): Recipe(
        0.8, 1, 0.3, 0.79, 0, 0.0372, -0.0416, 99.2, 5.2, 0.75, -0.09, 0.03, 1.74, 241, 0.5
    ),
    ("missing", 1): Recipe(1, 1, 0.843, 0.25, 0, 0.0698, -0.0458, 21.6, 1, 0.5, -0.103, 0.03, 1.66, 153, 0),
    ("missing", 2): Recipe(1, 2, 0.3, 1, 0, 0.06, 0, 200, 8, 1, 0, 0.015, 1.8, 30, 0),
    ("blurred", 1): Recipe(0.01, 1, 0.2, 0.5, 0.3, 0.0566, 0.36, 58.4, 1, 4, -0.102, 0.0168, 1.9, 69.6, 0),
    ("blurred", 2): Recipe(
        0.01, 1, 0, 2.77, -0.196, 0.0258, 0.271, 195, 1.89, 16.6, -1.3, 0.0162, 1.74, 112, 0
    ),
    ("blurred impulse", 1): Recipe(
        0.1, 1, 0.52, 2.11, 0.0569, 0.0127, -0.0446, 39, 1, 3.34, -0.624, 0.0171, 1.9, 210, 0
    ),
    ("blurred impulse", 2): Recipe(
        0.1, 1, 0, 1.48, -0.595, 0.142, 0.184, 249, 3.64, 15.5, -1.81, 0.206, 1.74, 68.7, 0
    ),
    ("periodic", 1): Recipe(0.01, 1, 0.113, 0.806, 0.3, 0.0175, 0, 100, 1, 1, -0.268, 0, 1.84, 39.8, 0),
    ("periodic impulse", 1): Recipe(0.1, 1, 0.5, 1, 0, 0.01, -0.191, 250, 1, 20, -0.822, 0.01, 1.8, 216, 0),
}
