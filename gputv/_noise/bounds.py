"""Upper bounds on white noise, from the narrowest peak of a histogram.

Independent noise widens every peak of every histogram, whatever the scene. Where some small patches fit
between the strokes of a page, their cosine coefficients form a peak at zero. Its width is the noise, however
many other patches hold ink.

To measure that width, weigh each patch by ``exp(-E / 2t)``, for its energy ``E`` and a window ``t``. If the
weighted coefficients have variance ``m``, Gaussian noise has a variance of at most ``1 / (1/m - 1/t)``. That
holds for every ``t``, and is exact where each patch is either flat or far outside the window.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

_LEAST, _OCTAVES, _PER_OCTAVE = -40, 44, 4  # the bins of a histogram, in units of the image's span squared
_MIDDLES = 1 + (np.arange(_PER_OCTAVE) + 0.5) / _PER_OCTAVE
_POWERS = np.outer(2.0 ** (_LEAST + np.arange(_OCTAVES)), _MIDDLES).ravel()
_WINDOWS = 2.0 ** (_LEAST + np.arange(2, _OCTAVES + 6))
_ERRORS = 3.0  # standard errors of allowance, since the least of many bounds is taken
_FEWEST = 6  # patches within a window


class Bounds(NamedTuple):
    """For each group of patches. Without enough of them, the variance is infinite."""

    variance: np.ndarray
    error: np.ndarray  # the logarithm of the factor by which it may be too low
    chance: np.ndarray  # what that would be if every patch were flat


@functools.cache
def _weights(freedom: int) -> np.ndarray:
    """For each power and window: the weight, that times the power, and its square."""
    weights = np.exp(-np.minimum(freedom * _POWERS[:, None] / (2 * _WINDOWS), 300))
    return np.concatenate([weights, weights * _POWERS[:, None], weights**2], axis=1)


def weighed(powers: np.ndarray, freedom: int, overlap: float, groups: np.ndarray, count: int) -> np.ndarray:
    """The sums that `narrowest` needs, of patches with those means of ``freedom`` squared coefficients."""
    # The leading bits of a float are its octave, and its quarter of that.
    index = (powers.astype(np.float32, copy=False).view(np.int32) >> 21) - (127 + _LEAST) * _PER_OCTAVE
    index = np.minimum(np.maximum(index, 0), len(_POWERS) - 1) + groups * len(_POWERS)
    counts = np.bincount(index.ravel(), minlength=count * len(_POWERS)).reshape(count, -1)
    used = counts.any(axis=0)
    total, moment, squares = (counts[:, used] @ _weights(freedom)[used]).reshape(count, 3, -1).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        patches = total**2 / squares / overlap
        return np.array([moment / total, np.where(patches >= _FEWEST, freedom * patches, 0)])


def narrowest(sums: np.ndarray, least_window: float) -> Bounds:
    """At the window whose bound is least, with its allowance. ``sums`` may hold several views."""
    with np.errstate(all="ignore"):
        mean, errors = sums[0], _ERRORS * np.sqrt(2 / sums[1])
        raised = mean * np.exp(errors)
        valid = (raised < 0.7 * _WINDOWS) & (least_window <= _WINDOWS)
        variance, upper = (np.where(valid, 1 / (1 / m - 1 / _WINDOWS), np.inf) for m in (mean, raised))
        best = upper.argmin(axis=-1)[..., None]
        variance, upper = (np.take_along_axis(a, best, axis=-1)[..., 0] for a in (variance, upper))
        return Bounds(variance, np.where(upper < np.inf, np.log(upper / variance), 0), errors[..., -1])
