"""Public test images, and the ways to degrade them."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage, signal


def load(name: str, size: int | None = None, colour: bool = False) -> np.ndarray:
    """An image in 0..1: a file, or a name in ``skimage.data``. ``size`` takes a central square."""
    if Path(name).suffix:
        picture: Image.Image = Image.open(name)
    else:
        import skimage.data

        picture = Image.fromarray(getattr(skimage.data, name)())
    image = np.asarray(picture.convert("RGB" if colour else "L"), np.float32) / 255
    if size is None:
        return image
    top, left = ((n - size) // 2 for n in image.shape[:2])
    return image[top : top + size, left : left + size].copy()


def resized(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The image, mirrored or cut to that shape, so that its detail keeps its scale."""
    grown = np.pad(image, [(0, max(n - m, 0)) for n, m in zip(shape, image.shape, strict=True)], "symmetric")
    return grown[tuple(map(slice, shape))].copy()


def gaussian_noise(image: np.ndarray, sigma: float, seed: int = 0) -> np.ndarray:
    return image + sigma * np.random.default_rng(seed).standard_normal(image.shape, np.float32)


def salt_and_pepper(image: np.ndarray, share: float, seed: int = 0) -> np.ndarray:
    draw = np.random.default_rng(seed).random(image.shape)
    return np.where(draw < share, draw < share / 2, image).astype(image.dtype)


def photons(image: np.ndarray, peak: float, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).poisson(np.maximum(image, 0) * peak).astype(np.float32)


def blurred(image: np.ndarray, psf: np.ndarray, periodic: bool = False) -> np.ndarray:
    return ndimage.convolve(image, psf, mode="wrap" if periodic else "reflect")


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image.astype(np.float64) - truth) ** 2)))


def shake(size: int, seed: int = 0) -> np.ndarray:
    """A PSF like that of camera shake: a smooth random path, about its centre of mass."""
    path = ndimage.gaussian_filter1d(np.random.default_rng(seed).standard_normal((2, 400)), 30).cumsum(axis=1)
    path -= path.mean(axis=1, keepdims=True)
    path *= (size / 2 - 1.5) / abs(path).max()
    trace = np.histogramdd(path.T, bins=size, range=[(-size / 2, size / 2)] * 2)[0]
    psf = ndimage.gaussian_filter(trace, 0.5)
    return psf / psf.sum()


def cells(side: int, seed: int = 0) -> np.ndarray:
    """A volume of rounded bodies with uneven brightness, on a dim ground."""
    draws = np.random.default_rng(seed).standard_normal((2, side, side, side), np.float32)
    shape, shade = (
        field / field.std() for field in ndimage.gaussian_filter(draws, (0, 6, 6, 6), mode="wrap")
    )
    return ndimage.gaussian_filter(0.15 + (shape > 0.5) * (0.5 + 0.12 * shade), 0.7).astype(np.float32)


def aligned_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """At the best shift of up to 7 pixels, to a quarter, and without a border of 15."""
    u, inner = image.clip(0, 1).astype(float), np.s_[15:-15, 15:-15]
    wanted, around = truth[inner].astype(float), u[8:-8, 8:-8]
    errors = signal.fftconvolve(around**2, np.ones(wanted.shape), "valid")
    errors -= 2 * signal.fftconvolve(around, wanted[::-1, ::-1], "valid")
    down, right = 7 - np.array(np.unravel_index(errors.argmin(), errors.shape))
    # Between whole shifts the error is a quadratic form in the weights of the interpolation.
    moves = itertools.product((-1, 0, 1), repeat=2)
    misses = np.array([(np.roll(u, (down + y, right + x), (0, 1))[inner] - wanted).ravel() for y, x in moves])
    form, shares = (
        misses @ misses.T / wanted.size,
        [[max(-s, 0), 1 - abs(s), max(s, 0)] for s in np.arange(-3, 4) / 4],
    )
    return float(
        -10 * np.log10(min(w @ form @ w for a in shares for b in shares for w in [np.outer(a, b).ravel()]))
    )
