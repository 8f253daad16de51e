"""How far the cuda back end is from the numpy one."""

import numpy as np

import gputv


def difference(image, **options):
    plain, found = (
        gputv.denoise(image, 0.5, tol=0, max_iter=6, backend=name, full_output=True, **options)
        for name in ("numpy", "cuda")
    )
    return np.max(
        [
            abs(found.image - plain.image).max(),
            abs(found.energy / plain.energy - 1),
            abs(found.gap - plain.gap) / plain.energy,
        ]
    )
