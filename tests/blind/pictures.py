"""Photographs from scikit-image, and what a camera makes of them."""

import numpy as np
from scipy import ndimage, signal
from skimage import data


def photograph(name="camera", side=192, colour=False):
    image = getattr(data, name)() / np.float32(255)
    image = image.mean(axis=-1) if image.ndim == 3 and not colour else image
    top, left = ((n - side) // 3 for n in image.shape[:2])
    return image[top : top + side, left : left + side]


def path(size=15):
    """A hook, which no symmetry maps to itself, about its centre of mass."""
    t = np.linspace(0, 1, 400)
    points = np.array([np.sin(4 * t), 2 * t**1.5])
    points -= points.mean(axis=1, keepdims=True)
    trace = np.histogramdd(
        points.T * (size / 2 - 1.5) / abs(points).max(), size, [(-size / 2, size / 2)] * 2
    )[0]
    return (psf := ndimage.gaussian_filter(trace, 0.5)) / psf.sum()


def blurred(sharp, psf, noise=0.005):
    psf = psf.reshape(psf.shape + (1,) * (sharp.ndim - psf.ndim))
    image = signal.fftconvolve(np.pad(sharp, [(n // 2,) * 2 for n in psf.shape], "symmetric"), psf, "valid")
    return (image + np.random.default_rng(0).normal(0, noise, image.shape)).astype(np.float32)


def gain(result, given, sharp, reach=1):
    """In dB, each at its best whole shift, and without a border."""

    def error(image):
        moves = [(y, x) for y in range(-reach, reach + 1) for x in range(-reach, reach + 1)]
        return min(
            np.mean((np.roll(image.clip(0, 1), move, (0, 1)) - sharp)[12:-12, 12:-12] ** 2) for move in moves
        )

    return 10 * np.log10(error(given) / error(result))


def likeness(first, second):
    """The correlation of two PSFs at the best shift."""
    return signal.correlate(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second)
