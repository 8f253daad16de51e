"""The few numbers about an image that steps and certificates need."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backends.arrays import Array, to_host

_SAMPLE_SIZE = 1024


class Range(NamedTuple):
    """The exact extremes of the known values. With none known, ``low`` exceeds ``high``."""

    low: float
    high: float
    incomplete: bool


class Summary(NamedTuple):
    low: float  # the least known value, exactly
    high: float
    incomplete: bool  # whether any pixel is missing
    mean: float  # this and the rest come from a sample
    spread: float  # mean distance from the mean
    roughness: float  # mean distance between neighbours


def summarise(data: Array, low: float, high: float, incomplete: bool) -> Summary:
    """Sample a field on a fixed lattice, so that every back end and tiling sees the same values."""
    shape = data.shape[2:]
    strides, wanted = [1] * len(shape), float(_SAMPLE_SIZE)
    for rank, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        # Odd strides do not lock on to patterns whose period is a power of two.
        strides[axis] = int(shape[axis] / max(wanted, 1) ** (1 / (len(shape) - rank))) | 1
        wanted /= math.ceil(shape[axis] / strides[axis])
    rows = (slice(None), slice(None), *[slice(s // 2, None, s) for s in strides[:-1]])
    here, beside = (
        to_host(data[(*rows, slice(start, stop, strides[-1]))]).astype(np.float64).ravel()
        for start, stop in ((0, max(shape[-1] - 1, 1)), (min(shape[-1] - 1, 1), None))
    )
    here, jumps = np.concatenate([here, beside]), np.abs(here - beside)
    if incomplete:
        here, jumps = here[~np.isnan(here)], jumps[~np.isnan(jumps)]
    mean = float(here.sum()) / here.size if here.size else (low + high) / 2
    # A sample can miss all the detail of a sparse image.
    least = (high - low) / 1000
    spread = max(float(np.abs(here - mean).sum()) / max(here.size, 1), least)
    roughness = max(float(jumps.sum()) / max(jumps.size, 1), least)
    return Summary(low, high, incomplete, mean, spread, roughness)
