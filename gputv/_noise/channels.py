"""Quick tests on a sample, ``(blocks, channels, *space)``, of how its channels should be solved."""

from __future__ import annotations

import numpy as np

from . import bounds
from .patches import FINE, cut, patch_shape, transformed
from .pixels import prepared

_PATCHES, _FEWEST = 300, 1000  # of a channel, and the pixels that can tell its level
_UNLIKE = 3.0  # the ratio of noise levels from which the quieter channel takes on the other's noise
_BLOCK = 32  # pixels across which a colour stays much the same
_PATTERN = 0.3  # the least amplitude of a mosaic's pattern, over the variation within its planes


def _levels(sample: np.ndarray) -> tuple[float, float] | None:
    """Of one channel: a bound on its white noise, and all that varies in its quieter patches."""
    if sample.size < _FEWEST:
        return None
    if (pixels := prepared(sample)) is None:
        return None if np.isnan(sample).all() else (0.0, 0.0)
    if (shape := patch_shape(sample.shape[1:], FINE)) is None:
        return None
    fine = cut(pixels, shape, _PATCHES).values
    if len(fine) < 16:  # if most is silent, it is a drawing or was enlarged
        return (0.0, 0.0) if pixels.silent is not None and pixels.silent.mean() > 0.9 else None
    steps = np.diff(fine.reshape(-1, 2)) ** 2 / 2
    sums = bounds.weighed(steps[steps > bounds.TIE], 1, 1.0, np.zeros((), np.int32), 1)
    white = bounds.narrowest(sums, 8 * pixels.step**2).variance[0]
    varying = np.sort((transformed(fine, shape)[:, 1:] ** 2).mean(axis=1))[len(fine) // 4]
    # Differences of a step or so tell nothing, since rounding makes them.
    white, varying = np.sqrt(np.array([min(white, varying), varying]) + pixels.step**2) * pixels.span
    return white, varying


def unlike_noise(sample: np.ndarray) -> bool:
    """Whether some channel is far quieter than another, so that a common weight or basis would harm it."""
    with np.errstate(all="ignore"):
        levels = np.array([found for c in sample.swapaxes(0, 1) if (found := _levels(c))]).reshape(-1, 2)
    return len(levels) > 1 and bool((levels.max(axis=0) > _UNLIKE * levels.min(axis=0)).any())


def is_mosaic(sample: np.ndarray) -> bool:
    """Whether a plane, ``(blocks, rows, columns)``, has a pattern of 2 x 2 filters.

    Lines that only alternate, as in interlaced video, are none.
    """
    rows, columns = (min(_BLOCK, n // 2 * 2) for n in sample.shape[1:])
    if min(rows, columns) < 16:
        return False
    whole = sample[:, : sample.shape[1] // rows * rows, : sample.shape[2] // columns * columns]
    blocks = whole.reshape(len(sample), -1, rows, whole.shape[2] // columns, columns).swapaxes(2, 3)
    planes = (
        blocks.reshape(-1, rows // 2, 2, columns // 2, 2).transpose(2, 4, 0, 1, 3).astype(float, order="C")
    )
    with np.errstate(all="ignore"):
        # Each plane is compared with the mean of another's neighbours, so that a slope is no pattern.
        a, b, c, d = planes.reshape(4, *planes.shape[2:])
        across = (b + d)[:, :, :-1] - ((a + c)[:, :, :-1] + (a + c)[:, :, 1:]) / 2
        down = (c + d)[:, :-1] - ((a + b)[:, :-1] + (a + b)[:, 1:]) / 2
        sizes = np.abs([part.mean(axis=(1, 2)) for part in (across, down, a + d - b - c)]) / 4
        within = (
            np.sqrt((np.diff(a, axis=1) ** 2).mean(axis=(1, 2)) + (np.diff(a) ** 2).mean(axis=(1, 2))) / 2
        )
        found = np.maximum(sizes[:2].min(axis=0), sizes[2]) > _PATTERN * within
    return bool(4 * found.sum() > max(int((within >= 0).sum()), 3))
