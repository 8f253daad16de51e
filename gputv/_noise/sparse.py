"""Frames with less than a photon in most pixels, whose noise is nothing like Gaussian."""

from __future__ import annotations

import numpy as np

from .model import Curve, NoiseModel
from .pixels import finest_detail

_EMPTY = 0.4  # the least share of the pixels that are at the black level
_SINGLE = 0.15  # the least share of the others that have one photon. Noise that was clipped at 0 has fewer.
_DISPERSION = (0.6, 1.6)  # the variance of counts over their mean. A binary counter has less than 1.
_SURELY_DOUBLES = 20  # pixels with two photons, that so many with one would bring


def few_photons(sample: np.ndarray) -> NoiseModel | None:
    """Its model, if the values are whole photons, whose variance between neighbours is their mean."""
    some = sample.reshape(-1)[:: sample.size // 2048 | 1]
    if np.count_nonzero(some == np.fmin.reduce(some)) < _EMPTY * np.count_nonzero(~np.isnan(some)):
        return None
    known = sample[~np.isnan(sample)].astype(float)
    if not known.size or not (lit := known[known > (black := known.min())] - black).size:
        return None
    photon = lit.min()
    counts, rate = lit / photon, lit.sum() / photon / known.size
    if np.median(abs(counts - counts.round())) > 0.01 or np.mean(counts < 1.5) < _SINGLE:
        return None
    # Two levels are a drawing, unless they are the zeros and ones of a binary counter.
    if photon != 1 and counts.max() < 1.5 and lit.size * rate / 2 > _SURELY_DOUBLES:
        return None
    detail = finest_detail((sample - black) / photon)
    detail = detail[~np.isnan(detail)]
    if not detail.size or not _DISPERSION[0] < np.mean(detail**2) / rate < _DISPERSION[1]:
        return None
    above = np.array([rate / 100, counts.max()])
    curve = Curve(black + photon * above, above / rate)
    return NoiseModel.white(rate * photon**2, sample.ndim - 1, curve)._replace(photon=float(photon))
