"""Clean scenes that are easily taken for noise, and the noise that is put on them.

A kind is a function of a random generator, which also draws its scale and contrast. Values are 0..255.
"""

import zlib

import numpy as np
from scipy import ndimage

from ..kinds import unit
from . import fitted, held_out


def _kinds(module):
    functions = [value for value in vars(module).values() if callable(value)]
    return {f.__name__: f for f in functions if f.__module__ == module.__name__ and f.__name__[0] != "_"}


FITTED, HELD_OUT = _kinds(fitted), _kinds(held_out)
KINDS = FITTED | HELD_OUT
# Standard deviations, and for photons the count at white.
NOISES = [
    *[("white", level) for level in (1, 3, 10, 25)],
    *[("correlated", level) for level in (2, 6, 15)],
    *[("photons", level) for level in (20, 200, 3000)],
]


def degraded(clean, noise, level, rng):
    if noise == "photons":
        return rng.poisson(clean * (level / 255)) * (255 / level)
    grain = rng.standard_normal(clean.shape)
    if noise == "correlated":
        spatial = tuple(axis for axis, side in enumerate(clean.shape) if side > 3)
        grain = unit(ndimage.gaussian_filter(grain, rng.uniform(0.55, 1.0), axes=spatial))
    return clean + level * grain


def cases(kind, seed=0):
    """For each noise: its name, a scene of its own, and that scene with the noise."""
    for index, (noise, level) in enumerate(NOISES):
        rng = np.random.default_rng([zlib.crc32(kind.encode()), seed, index])
        clean = KINDS[kind](rng).clip(0, 255)
        noisy = degraded(clean, noise, level, rng)
        stored = noisy.round().clip(0, 255) if rng.random() < 0.25 else noisy  # as an 8-bit file has it
        yield f"{noise} {level}", clean, stored.astype(np.float32)


def error_ratio(result, noisy, clean):
    """The RMS error of a result over that of its input."""
    return float(np.sqrt(np.mean((result - clean) ** 2) / np.mean((noisy - clean) ** 2)))
