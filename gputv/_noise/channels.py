"""Quick tests on a sample, ``(blocks, channels, *space)``, of how its channels should be solved."""

from __future__ import annotations

import numpy as np

_RUN, _FEWEST = 16, 1000  # pixels in a row that are compared, and those of a channel that can tell its level
_UNLIKE = 3.0  # the ratio of noise levels from which the quieter channel takes on the other's noise
_BLOCK = 32  # pixels across which a colour stays much the same
_PATTERN = 0.3  # the least amplitude of a mosaic's pattern, over the variation within its planes


def _lower_quartiles(sizes: np.ndarray) -> np.ndarray:
    """Of each row's positive values. Constant and missing places tell nothing, unless the whole row is so."""
    ordered = np.sort(sizes.reshape(len(sizes), -1))
    first, last = (ordered == 0).sum(axis=1), (ordered >= 0).sum(axis=1)
    return ordered[np.arange(len(sizes)), np.minimum(first + (last - first) // 4, np.maximum(last - 1, 0))]


def _levels(sample: np.ndarray) -> np.ndarray:
    """For each channel: its smaller steps, which show white noise, and what varies in its quieter runs."""
    runs = sample[..., : sample.shape[-1] // _RUN * _RUN].swapaxes(0, 1).reshape(sample.shape[1], -1, _RUN)
    return np.array(
        [_lower_quartiles(abs(runs[..., 1::2] - runs[..., ::2])), _lower_quartiles(runs.std(axis=2))]
    )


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
