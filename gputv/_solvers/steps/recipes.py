"""The constants behind the automatic steps.

They were chosen by ``python -m bench.tune_steps``, in several searches of a fixed time from values that
were set by eye, and round numbers were set or kept by eye. So no one run makes them again. That command is
seeded, and looks for better ones from these. They decide how soon a solve converges, and never to what.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple


class Recipe(NamedTuple):
    """Each ``*_power`` is the exponent with which the constant before it follows the weight's strength."""

    centre: float  # a typical strength
    sweeps: int
    omega: float  # their over-relaxation, below 2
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
    bounding: float  # with blur, the step for the bounds, in units of step1
    relaxation: float
    effort: float  # iterations until the first check, at a tolerance of 1e-3
    effort_power: float


# A column for each family of data terms. With blur, the FFT preconditioner is exact for "blurred", and takes
# some unknown pixels as observed for "inexact". "local" is for the methods that do without it.
# "strong+poisson" is for weights that merge single photons, and "started" follows a coarse start.
_TV = """
              gaussian  poisson  impulse  missing  volume  started+gaussian  started+missing  strong+poisson
centre               1        1      0.8        1       1                10                1              10
sweeps               2        1        1        1       1                 2                2               2
omega             1.36        1        1        1       1              1.55             1.63             1.4
locality         0.161        1      0.3    0.843    0.08             0.419            0.612               1
step              1.69      1.3     0.75     0.25   0.889             0.503            0.459               3
step_power      -0.361        0    -0.25        0  -0.411             -1.07          -0.0925               0
rate              0.23     0.05     0.06   0.0698    0.17             0.138           0.0333           0.001
rate_power      -0.395      0.6        0  -0.0458  -0.639             0.104           -0.234               0
length             117      150       50     21.6     197               295             16.1             300
second               1        1        1        1       1                 1                1               1
data                 1     1.41      1.5      0.5       1                 1            0.368            0.35
data_power           0   -0.925     -0.5   -0.103       0                 0            -0.47              -1
data_rate            0   0.0005     0.03     0.03       0                 0           0.0251               0
bounding             1        1        1        1       1                 1                1               1
relaxation        1.74      1.8      1.7     1.66    1.71              1.71             1.75             1.8
effort            17.7       21     84.2      153    26.5                36              127             150
effort_power     0.433      0.7      0.5        0   0.737             0.365                0             0.5
"""
_TGV = """
              gaussian  poisson  impulse  missing  volume  started+gaussian  started+missing
centre               1        1      0.8        1       1                10                1
sweeps               2        1        1        2       2                 2                2
omega             1.43        1        1        1    1.47              1.64             1.72
locality         0.564      0.6      0.3      0.3   0.231             0.369              0.5
step              2.58     1.46     0.79        1    3.09              1.29             0.62
step_power       0.082    0.322        0        0   0.036            -0.241            0.264
rate             0.037   0.0506   0.0372     0.06   0.056            0.0644           0.0246
rate_power           0  -0.0876  -0.0416        0       0            -0.791            -0.25
length             139     96.2     99.2      200    88.8               269              898
second            5.29     2.65      5.2        8    4.24              4.09             46.6
data                 1     1.41     0.75        1       1                 1             1.72
data_power           0    -0.55    -0.09        0       0                 0           -0.089
data_rate            0    0.001     0.03    0.015       0                 0          0.00198
bounding             1        1        1        1       1                 1                1
relaxation        1.72     1.81     1.74      1.8     1.7              1.71             1.75
effort              44      111      241       30      37               110             97.2
effort_power     -0.04      0.5      0.5        0    0.05              0.51                0
"""
_BLURRED_TV = """
              blurred  blurred+impulse  blurred+poisson  inexact  inexact+impulse   local  local+impulse
centre           0.01              0.1             0.01      0.01               0.1    0.01            0.1
sweeps              1                1                1         1                 1       1              1
omega               1                1                1         1                 1       1              1
locality          0.1              0.5              0.2       0.2              0.52     0.2           0.52
step              2.1                2              2.2       1.3              2.11     0.5           2.11
step_power          0                0                0         0            0.0569     0.3         0.0569
rate            0.025             0.01             0.01     0.012            0.0127  0.0566         0.0127
rate_power          0           -0.191                0         0           -0.0446    0.36        -0.0446
length            100              250             58.4      58.4                39    58.4             39
second              1                1                1         1                 1       1              1
data                1               50               60         8              3.34       4           3.34
data_power     -0.268           -0.822           -0.102    -0.102            -0.624  -0.102         -0.624
data_rate           0             0.01             0.01    0.0168            0.0171  0.0168         0.0171
bounding          0.1              0.1              0.1       0.1               0.1       1              1
relaxation        1.8              1.8              1.8       1.8               1.9     1.9            1.9
effort             37               80               40        60               160    69.6            210
effort_power    0.115                0                0         0                 0       0              0
"""
_BLURRED_TGV = """
              blurred  blurred+impulse  blurred+poisson  inexact  inexact+impulse   local  local+impulse
centre           0.01              0.1             0.01      0.01               0.1    0.01            0.1
sweeps              1                1                1         1                 1       1              1
omega               1                1                1         1                 1       1              1
locality            0                0                0         0                 0       0              0
step                4             1.48                4         4              1.48    2.77           1.48
step_power          0           -0.595                0         0            -0.595  -0.196         -0.595
rate             0.04            0.142             0.04      0.04             0.142  0.0258          0.142
rate_power          0            0.184                0         0             0.184   0.271          0.184
length            195              249              195       195               249     195            249
second            4.5             3.64              4.5       4.5              3.64    1.89           3.64
data             16.6             15.5               60      16.6              15.5    16.6           15.5
data_power       -1.3            -1.81                0      -1.3             -1.81    -1.3          -1.81
data_rate      0.0162            0.206             0.01    0.0162             0.206  0.0162          0.206
bounding          0.1              0.1              0.1       0.1               0.1       1              1
relaxation       1.78             1.74             1.78      1.78              1.74    1.74           1.74
effort             90             68.7               90        90              68.7     112           68.7
effort_power        0                0                0         0                 0       0              0
"""


def _columns(table: str) -> Iterator[tuple[str, Recipe]]:
    families, *rows = (line.split() for line in table.strip().splitlines())
    for column, family in enumerate(families, 1):
        values: dict[str, Any] = {row[0]: float(row[column]) for row in rows}
        yield family, Recipe(**values | {"sweeps": int(values["sweeps"])})


RECIPES = {
    (family, order): recipe
    for order, table in ((1, _TV), (2, _TGV), (1, _BLURRED_TV), (2, _BLURRED_TGV))
    for family, recipe in _columns(table)
}
