"""Finds straight motion and defocus by the zeros of their spectra, where a scene need have no edges."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..._problems import psf_shapes
from ..._problems.mismatch import Periodogram

_SHORTEST = 4  # pixels. Shorter lags are of the scene.
_SIGNIFICANT = 14.0  # deviations
_MOST_ERROR = 0.05  # as `Mismatch` has it
_DIPS = 4  # that are tried as lines


def _climbed(
    shape: Callable[..., np.ndarray],
    likeness: Callable[[np.ndarray], float],
    sizes: list[float],
    steps: list[float],
) -> tuple[float, np.ndarray]:
    """The greatest likeness near those sizes, and the PSF that has it."""
    value = likeness(shape(*sizes))
    for share in (1, 1, 0.5, 0.25) if value > _SIGNIFICANT / 2 else ():
        for index, step in enumerate(steps):
            trials = [
                [v + sign * share * step * (i == index) for i, v in enumerate(sizes)] for sign in (-1, 1)
            ]
            value, sizes = max([(value, sizes), *[(likeness(shape(*trial)), trial) for trial in trials]])
    return value, shape(*sizes)


def regular_psfs(periodogram: Periodogram, sigma: float, longest: float) -> list[np.ndarray]:
    """The line and the disk that suit the spectrum best, if they do at all. Neither exceeds ``longest``."""
    reach = min(int(longest) + 1, (min(periodogram.shape) - 1) // 2)
    if reach <= _SHORTEST or not periodogram.coverage:
        return []

    def sharpened(cepstrum: np.ndarray) -> np.ndarray:
        """Within the lags that count, and without the slow tail that any smooth spectrum has."""
        near = np.roll(cepstrum, (reach, reach), (0, 1))[: 2 * reach + 1, : 2 * reach + 1]
        return (near - ndimage.uniform_filter(near, 3, mode="nearest")) * inside

    rows, columns = np.indices((2 * reach + 1,) * 2) - reach
    lengths = np.hypot(rows, columns)
    inside = (lengths >= _SHORTEST) & (lengths <= longest)
    seen = sharpened(periodogram.cepstrum())
    deviation = 1.5 * np.median(abs(seen[inside])) + 1e-12

    def likeness(psf: np.ndarray) -> float:
        own = sharpened(periodogram.cepstrum_of(psf, sigma))
        return float(np.sum(own * seen) / (np.linalg.norm(own) * deviation + 1e-12))

    # A line's cepstrum dips at its length, and a disk's on a ring at its diameter.
    dips = np.argsort(np.where(rows >= 0, seen, 0), axis=None)[:_DIPS]
    lines = [
        [max(lengths.flat[i], _SHORTEST), math.degrees(math.atan2(-rows.flat[i], columns.flat[i]))]
        for i in dips
    ]
    length, angle = max(lines, key=lambda line: likeness(psf_shapes.motion(*line)))
    rings = np.bincount(np.rint(lengths[inside]).astype(int), seen[inside])
    diameter = max(int(np.argmin(rings / np.sqrt(np.arange(len(rings)) + 1))), _SHORTEST)
    found = [
        _climbed(psf_shapes.motion, likeness, [length, angle], [0.5, 25 / length]),
        _climbed(psf_shapes.disk, likeness, [diameter / 2], [0.25]),
    ]
    likely = [psf for value, psf in found if value >= _SIGNIFICANT]
    return [psf for psf in likely if periodogram.mismatch(psf, sigma).error <= _MOST_ERROR]
