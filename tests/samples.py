"""Small inputs that many tests share."""

import os
from pathlib import Path

import numpy as np
import pytest

STEP = np.repeat([[0.0] * 4 + [1.0] * 4], 8, axis=0)
ODD_PSF = np.array([[1.0, 2, 0], [0, 5, 1], [3, 0, 0]]) / 12
EVEN_PSF = np.array([[1.0, 4, 2, 0], [0, 1, 6, 2]]) / 16


def scene(shape, noise=0.1, seed=0):
    """A ramp with a raised block, and noise. Values are positive, so they can be counts."""
    axes = np.meshgrid(*[np.linspace(0, 1, n) for n in shape], indexing="ij")
    clean = 0.3 + 0.3 * axes[-1] + 0.35 * np.all([abs(a - 0.45) < 0.3 for a in axes[:2]], axis=0)
    return abs(clean + noise * np.random.default_rng(seed).standard_normal(shape))


def holes(shape, share=0.3):
    return np.random.default_rng(1).random(shape) < share


def psnr(image, truth):
    return -10 * np.log10(np.mean((image - truth) ** 2))


def shared(name):
    """A file or folder of the optional real data."""
    if not (folder := os.environ.get("GPUTV_TEST_DATA")):
        pytest.skip("GPUTV_TEST_DATA is not set")
    if not (path := Path(folder).absolute() / name).exists():
        pytest.skip(f"{path} is absent")
    return path
