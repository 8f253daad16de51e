"""The constants behind the automatic steps. ``python -m bench.tune_steps`` searches for better ones."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple


class Recipe(NamedTuple):
    """Each ``*_power`` is the exponent with which the constant before it follows the weight's strength."""

    centre: float  # a typical strength
    sweeps: int
    locality: float  # the share of roughness, against spread, in the image's contrast
    step: float  # the first step1, in units of weight over contrast
    step_power: float
    rate: float  # of its growth, per iteration
    rate_power: float
    length: float  # iterations until growth ends
    second: float  # step2 over step1
    data: float  # the first data step, in the same units
    data_power: float
    data_rate: float
    relaxation: float
    effort: float  # iterations until the first check, at a tolerance of 1e-3
    effort_power: float


# A column for each family of data terms.
_FIRST_ORDER = """
              gaussian  poisson  impulse  missing  blurred  blurred+impulse  periodic  periodic+impulse
centre               1        1      0.8        1     0.01              0.1      0.01               0.1
sweeps               2        1        1        1        1                1         1                 1
locality        0.0596        1      0.3    0.843      0.2             0.52     0.113               0.5
step              1.69      1.3     0.75     0.25      0.5             2.11     0.806                 1
step_power      -0.455        0    -0.25        0      0.3           0.0569       0.3                 0
rate             0.199     0.05     0.06   0.0698   0.0566           0.0127    0.0175              0.01
rate_power      -0.145      0.6        0  -0.0458     0.36          -0.0446         0            -0.191
length            79.2      150       50     21.6     58.4               39       100               250
second               1        1        1        1        1                1         1                 1
data                 1     1.41      1.5      0.5        4             3.34         1                20
data_power           0   -0.925     -0.5   -0.103   -0.102           -0.624    -0.268            -0.822
data_rate            0   0.0005     0.03     0.03   0.0168           0.0171         0              0.01
relaxation        1.74      1.8      1.7     1.66      1.9              1.9      1.84               1.8
effort              17       21     84.2      153     69.6              210      39.8               216
effort_power       0.7      0.7      0.5        0        0                0         0                 0
"""
_SECOND_ORDER = """
              gaussian  poisson  impulse  missing  blurred  blurred+impulse
centre               1        1      0.8        1     0.01              0.1
sweeps               2        1        1        2        1                1
locality           0.3      0.6      0.3      0.3        0                0
step               2.7     1.46     0.79        1     2.77             1.48
step_power        -0.2    0.322        0        0   -0.196           -0.595
rate              0.05   0.0506   0.0372     0.06   0.0258            0.142
rate_power         0.4  -0.0876  -0.0416        0    0.271            0.184
length              90     96.2     99.2      200      195              249
second               6     2.65      5.2        8     1.89             3.64
data                 1     1.41     0.75        1     16.6             15.5
data_power           0    -0.55    -0.09        0     -1.3            -1.81
data_rate            0    0.001     0.03    0.015   0.0162            0.206
relaxation        1.78     1.81     1.74      1.8     1.74             1.74
effort              60      111      241       30      112             68.7
effort_power       0.4      0.5      0.5        0        0                0
"""


def _columns(table: str) -> Iterator[tuple[str, Recipe]]:
    families, *rows = (line.split() for line in table.strip().splitlines())
    for column, family in enumerate(families, 1):
        values: dict[str, Any] = {row[0]: float(row[column]) for row in rows}
        yield family, Recipe(**values | {"sweeps": int(values["sweeps"])})


RECIPES = {
    (family, order): recipe
    for order, table in ((1, _FIRST_ORDER), (2, _SECOND_ORDER))
    for family, recipe in _columns(table)
}
