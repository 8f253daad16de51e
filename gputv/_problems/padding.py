"""Finds the zeros that pad a picture, as after deskewing. No blur leaves such a cliff, so it would ring."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

_FEWEST = 6
_CLIFF = 8.0  # the values beside the zeros, over the usual step between others


def is_padded(blocks: Iterable[np.ndarray], axes: tuple[int, ...]) -> bool:
    """Whether zeros lie together, and end at a cliff along those axes. Clipped shadows fade into them."""
    count, pairs, cliffs, steps = 0, 0, list[np.ndarray](), list[np.ndarray]()
    for block in blocks:
        count += int((zero := block == 0).sum())
        for axis in axes if zero.any() else ():
            along, values = zero.swapaxes(0, axis), block.swapaxes(0, axis)
            pairs += int(np.sum(along[1:] & along[:-1]))
            rim = along[1:] != along[:-1]
            cliffs.append(abs(values[1:][rim].astype(float) + values[:-1][rim]))
            # The steps that come next, away from the zeros.
            inward = np.concatenate(
                [rim[:-1] & ~along[1:-1] & ~along[2:], rim[1:] & ~along[1:-1] & ~along[:-2]]
            )
            near, far = (
                np.concatenate([values[1:-1]] * 2)[inward],
                np.concatenate([values[2:], values[:-2]])[inward],
            )
            steps.append(abs(near.astype(float) - far))
    if count < _FEWEST or 2 * pairs < count or not sum(map(len, steps)):
        return False
    # A drawing has cliffs too, but no noise.
    step, cliff = (np.median(np.nan_to_num(np.concatenate(each))) for each in (steps, cliffs))
    return bool(0 < _CLIFF * step < cliff)
