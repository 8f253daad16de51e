"""Kinds of scene that no constant is fitted to."""

import numpy as np
from scipy import ndimage

from .tools import PLANE, SIDE, VOLUME, cloud, drawn, enlarged, lens, points, printed, toned, turned, wave


def handwriting(rng):
    def paint(pen, side):
        height = int(rng.integers(14, 36))
        for line in range(side // height + 1):
            t = np.arange(0, side, 0.5)
            loops = ndimage.gaussian_filter1d(rng.standard_normal((2, len(t))), height / 5)
            x, y = height / 4 * loops / loops.std()
            pen.line(list(zip(t + x, line * height + y, strict=True)), 255, 2)

    return toned(1 - drawn(paint), rng)


def ruled_table(rng):
    y, x = np.indices(PLANE)
    rules = (y % rng.integers(9, 16) == 0) | (x % rng.integers(20, 50) == 0)
    return toned(lens(1 - np.maximum(rules, printed(rng, 10)), rng, 0.7), rng)


def dot_code(rng):
    pitch = int(rng.integers(3, 8))
    dots = np.prod(wave(np.indices(PLANE) - (pitch - 1) / 2, pitch), axis=0)
    return toned(dots * enlarged(rng.random(PLANE) < 0.5, pitch), rng)


def ordered_dither(rng):
    matrix = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]])
    return toned(np.tile(matrix, (SIDE // 4,) * 2) < 8 + 3 * cloud(rng, 20), rng)


def ripples(rng):
    y, x = turned(rng)
    period = rng.uniform(4, 12)
    return toned(
        np.mean([wave(np.hypot(y - a, x - b), period) for a, b in rng.uniform(-99, 99, (3, 2))], 0), rng
    )


def wrapped_phase(rng):
    return toned(cloud(rng, 25) * rng.uniform(1.5, 6) % 1, rng)


def quasicrystal(rng):
    (y, x), period = turned(rng), rng.uniform(4, 10)
    return toned(
        np.mean([wave(y * np.cos(a) + x * np.sin(a), period) for a in np.arange(5) * np.pi / 5], 0), rng
    )


def herringbone(rng):
    (y, x), width = turned(rng), rng.uniform(6, 20)
    return toned(lens(wave(y + abs(x % (2 * width) - width), rng.uniform(4, 9)) > 0.5, rng), rng)


def rice(rng):
    def paint(pen, side):
        for x, y, angle in rng.uniform(0, side, (rng.integers(300, 1500), 3)):
            pen.line([x, y, x + 16 * np.cos(angle), y + 16 * np.sin(angle)], 230, 5)

    return toned(lens(drawn(paint), rng), rng)


def globular_cluster(rng):
    image, count = np.zeros(PLANE), int(rng.integers(2000, 12000))
    places = rng.normal(SIDE / 2, SIDE / 4, (2, count)).astype(int) % SIDE
    np.add.at(image, tuple(places), 60 * (1 + rng.pareto(2, count)))
    return 8 + ndimage.gaussian_filter(image, rng.uniform(0.6, 1.2))


def gel(rng):
    bands = np.array([points(rng, 25, rng.uniform(0.8, 2), 0.5, (SIDE,)) for _ in range(SIDE)])
    width = int(rng.integers(6, 16))
    return toned(
        lens((bands.repeat(width, axis=0)[:SIDE].T * (np.arange(SIDE) % width > 1)).clip(0, 1), rng), rng
    )


def street_map(rng):
    def paint(pen, side):
        for x, y, a, b in rng.uniform([0, 0, 6, 6], [side, side, 30, 30], (rng.integers(300, 1500), 4)):
            pen.rectangle([x, y, x + a, y + b], tuple(rng.integers(120, 256, 3)), (40, 40, 60), 2)

    return 10 + 235 * drawn(paint, mode="RGB")


def coloured_halftone(rng):
    screens = [
        (wave(turned(rng), rng.uniform(4, 7)).sum(axis=0) < 1 + 0.3 * cloud(rng, 20)) for _ in range(3)
    ]
    return 20 + 215 * ndimage.gaussian_filter(np.stack(screens, -1).astype(float), (0.5, 0.5, 0))


def scaffold_volume(rng):
    struts = (wave(turned(rng, VOLUME), rng.uniform(5, 10)) > 0.6).sum(axis=0) >= 2
    return toned(lens(struts, rng, 0.8), rng)


def packed_spheres_volume(rng):
    sites = rng.random(VOLUME) < rng.uniform(0.002, 0.01)
    return toned(lens(ndimage.distance_transform_edt(~sites) < 2.6, rng, 0.8), rng)
