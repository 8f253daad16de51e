"""Small inputs that many tests share."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import gputv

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


def bead(shape, centre, widths, noise=0):
    """A camera's picture of a Gaussian spot, with a peak of 1000 over an offset of 100."""
    square = sum(((at - c) / w) ** 2 for at, c, w in zip(np.indices(shape), centre, widths, strict=True))
    return 100 + 1000 * np.exp(-square / 2) + np.random.default_rng(0).normal(0, noise, shape)


def clipped_lights():
    """A scene with three lights, its 8-bit picture with motion blur, and the PSF."""
    sharp, psf = 150 * scene((90, 100), 0), gputv.psf.motion(11, 30)
    for y, x in [(20, 30), (50, 70), (70, 25)]:
        sharp[y : y + 3, x : x + 3] = 5000
    blurred = ndimage.convolve(sharp, psf) + np.random.default_rng(0).normal(0, 1, sharp.shape)
    return sharp, np.rint(blurred).clip(0, 255).astype(np.uint8), psf
