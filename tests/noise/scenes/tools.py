"""What the scenes are drawn with."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, spatial

from ..kinds import landscape, unit

SIDE = 224
PLANE, VOLUME = (SIDE, SIDE), (40, 48, 48)


def toned(pattern, rng):
    """From 0..1 to a random black and white. Some have little contrast, or lie faintly on large shapes."""
    if (draw := rng.random()) < 0.2:
        return rng.uniform(40, 150) + rng.uniform(25, 70) * pattern
    if draw < 0.35 and pattern.shape in (PLANE, VOLUME):
        return landscape(pattern.shape, rng.integers(1 << 30)) + rng.uniform(8, 35) * pattern
    black = rng.uniform(0, 40)
    return black + (rng.uniform(190, 255) - black) * pattern


def lens(image, rng, widest=1.0):
    """Half are left sharp."""
    return ndimage.gaussian_filter(image.astype(float), rng.choice([0, rng.uniform(0.4, widest)]))


def cloud(rng, width, shape=PLANE):
    return unit(ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap"))


def turned(rng, shape=PLANE):
    """Coordinates about the middle, in a random orientation or in the grid's own."""
    basis = (
        np.linalg.qr(rng.standard_normal((len(shape),) * 2))[0] if rng.random() < 0.7 else np.eye(len(shape))
    )
    return np.tensordot(basis, np.indices(shape) - np.reshape(shape, (-1, *[1] * len(shape))) // 2, 1)


def wave(position, period):
    return 0.5 + 0.5 * np.cos(2 * np.pi * position / period)


def enlarged(cells, factor, shape=PLANE):
    return cells[np.ix_(*[(np.arange(n) / factor).astype(int) for n in shape])].astype(float)


def points(rng, count, width, heights, shape=PLANE):
    """Gaussian spots with those peaks."""
    image = np.zeros(shape)
    np.add.at(image, tuple(rng.integers(0, n, count) for n in shape), heights)
    return ndimage.gaussian_filter(image, width) * (2 * np.pi * width**2) ** (len(shape) / 2)


def nearest(rng, count, shape=PLANE):
    """The distances to the two nearest of some random sites, and which is nearest."""
    tree = spatial.KDTree(rng.random((count, len(shape))) * shape)
    distances, index = tree.query(np.moveaxis(np.indices(shape), 0, -1), 2)
    return distances[..., 0], distances[..., 1], index[..., 0]


def drawn(paint, scale=2, mode="L"):
    """``paint(pen, side)`` on black, smoothed by drawing it larger. Returns 0..1."""
    canvas = Image.new(mode, (SIDE * scale,) * 2)
    paint(ImageDraw.Draw(canvas), SIDE * scale)
    return np.asarray(canvas.reduce(scale)) / 255


def printed(rng, size, side=SIDE):
    """A page that is full of ink, which is 1."""
    canvas, font = Image.new("L", (side, side)), ImageFont.load_default(size)
    letters = list(string.ascii_lowercase * 2 + string.ascii_uppercase + " " * 9)
    for top in range(-size // 3, side, size):
        ImageDraw.Draw(canvas).text((-2, top), "".join(rng.choice(letters, 3 * side // size)), 255, font)
    return np.asarray(canvas) / 255
