"""What is timed, on an image that is drawn here."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from ... import psf
from ..._api.problem import Problem
from ..._backends.arrays import Array, namespace


class Job(NamedTuple):
    options: dict[str, Any]  # of a `Problem`
    passes: int | None  # reads and writes of image-sized arrays that an iteration needs
    axes: int = 2
    shrink: int = 1  # of the side, for a slow one
    missing: float = 0.0  # the share of its pixels

    def posed(self, image: Array) -> Problem:
        return Problem(image, missing=namespace(image).isnan(image) if self.missing else None, **self.options)


JOBS = {
    "L2-TV": Job({"weight": 0.1}, 7),
    "L1-TV": Job({"weight": 0.8, "noise": "impulse"}, 9, shrink=2),
    "L2-TGV": Job({"weight": 0.1, "model": "tgv"}, 17, shrink=2),
    "L2-TV, 3-D": Job({"weight": 0.1}, 9, axes=3),
    "TV inpainting": Job({"weight": 0.05}, None, shrink=2, missing=0.3),
    "TV deblurring": Job({"weight": 0.01, "psf": psf.motion(21, 20)}, None, shrink=4),
}


def _scene(shape: tuple[int, ...]) -> np.ndarray:
    """Blocks, shading and ripples, whose sizes in pixels are the same in any image."""
    axes = np.meshgrid(*[np.arange(n, dtype=np.float32) for n in shape], indexing="ij", sparse=True)
    blocks = sum(axis // (37 + 11 * k) for k, axis in enumerate(axes)) % 3
    waves = np.sin(sum(axes) / 50) + 0.3 * np.sin(axes[-1] / 2) * (blocks == 1)
    return np.asarray(0.25 + 0.25 * blocks + 0.15 * waves, np.float32)


def image_for(job: Job, side: int) -> np.ndarray:
    """In float32, with NaN where it is missing. A volume has as many pixels as a square of that side."""
    rng, side = np.random.default_rng(0), max(side // job.shrink, 32)
    image = _scene((round(side ** (2 / job.axes)),) * job.axes)
    if job.options.get("noise") == "impulse":
        hit = rng.random(image.shape) < 0.2
        return np.where(hit, rng.random(image.shape) < 0.5, image).astype(np.float32)
    if (kernel := job.options.get("psf")) is not None:
        image = signal.fftconvolve(
            np.pad(image, [(n // 2, (n - 1) // 2) for n in kernel.shape], "edge"), kernel, "valid"
        )
    image = image + (0.1 if kernel is None else 0.01) * rng.standard_normal(image.shape, np.float32)
    return np.where(rng.random(image.shape) < job.missing, np.nan, image).astype(np.float32)
