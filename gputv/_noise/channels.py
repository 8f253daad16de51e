"""Quick tests on a sample, ``(blocks, channels, *space)``, of how its channels should be solved."""

from __future__ import annotations

import numpy as np

from . import bounds

_RUN, _FEWEST = 16, 1000  # pixels in a row that are compared, and those of a channel that can tell its level
_UNLIKE = 3.0  # the ratio of noise levels from which the quieter channel takes on the other's noise
_BLOCK = 32  # pixels across which a colour stays much the same
_PATTERN = 0.3  # the least amplitude of a mosaic's pattern, over the variation within its planes


def _levels(sample: np.ndarray) -> np.ndarray:
    """For each channel: a bound on its white noise, and all that varies in its quieter runs of pixels."""
    count, whole = sample.shape[1], sample.shape[-1] // _RUN * _RUN
    runs = sample[..., :whole].swapaxes(0, 1).reshape(count, -1, _RUN)
    steps = abs(runs[..., 1::2] - runs[..., ::2])
    varying = np.sort(np.einsum("ijk,ijk->ij", *[runs - runs.mean(axis=2, keepdims=True)] * 2) / _RUN)
    # Constant and missing runs tell nothing, unless a whole channel is constant.
    first, last = (varying == 0).sum(axis=1), (varying >= 0).sum(axis=1)
    varying = varying[np.arange(count), np.minimum(first + (last - first) // 4, np.maximum(last - 1, 0))]
    if not 0 < (unit := 100 * np.sqrt(np.fmax.reduce(varying))) < np.inf:
        return np.zeros((2, count))
    unequal = steps > 1e-6 * unit
    rounding = np.where(unequal, steps, np.inf).min(axis=(1, 2)) / unit
    rounding[rounding == np.inf] = 0
    sums = bounds.weighed((steps[unequal] / unit) ** 2 / 2, 1, 1.0, np.nonzero(unequal)[0], count)
    white = bounds.narrowest(sums, 8 * rounding[:, None] ** 2).variance
    return np.sqrt(np.array([np.minimum(white, varying / unit**2), varying / unit**2]) + rounding**2)


def unlike_noise(sample: np.ndarray) -> bool:
    """Whether some channel is far quieter than another, so that a common weight or basis would harm it."""
    if sample[:, 0].size < _FEWEST or sample.shape[-1] < _RUN:
        return False
    with np.errstate(all="ignore"):
        levels = _levels(sample)
    return bool((np.fmax.reduce(levels, axis=1) > _UNLIKE * np.fmin.reduce(levels, axis=1)).any())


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
