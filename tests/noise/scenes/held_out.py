"""Kinds of scene that no constant is fitted to."""

import numpy as np
from scipy import ndimage

from .tools import PLANE, SIDE, VOLUME, cloud, drawn, enlarged, lens, points, printed, toned, turned, wave


def sheet_music(rng):
    def paint(pen, side):
        gap = int(rng.integers(6, 12))
        for line in range(side // gap):
            if line % 7 < 5:
                pen.line([0, line * gap, side, line * gap], 255, 2)
        for x, y in rng.uniform(0, side, (side * side // (12 * gap * gap), 2)):
            pen.ellipse([x, y, x + 1.3 * gap, y + gap], 255)
            pen.line([x + 1.3 * gap, y, x + 1.3 * gap, y - 3 * gap], 255, 2)

    return toned(1 - drawn(paint), rng)


def circuit_board(rng):
    def paint(pen, side):
        pitch = int(rng.integers(6, 14))
        for _ in range(side * side // (5 * pitch * pitch)):
            (x, y), (dx, dy) = rng.integers(0, side // pitch, 2) * pitch, rng.integers(-5, 6, 2) * pitch
            pen.line([x, y, x + dx, y, x + dx, y + dy], 170, pitch // 3)
            pen.ellipse([x - 3, y - 3, x + 3, y + 3], 255)

    return toned(lens(drawn(paint), rng), rng)


def truchet_tiles(rng):
    side = int(rng.integers(5, 14))
    y, x = (np.indices(PLANE) % side + 0.5) / side
    x = np.where(enlarged(rng.random(PLANE) < 0.5, side), x, 1 - x)
    return toned(np.exp(-(((np.minimum(np.hypot(y, x), np.hypot(1 - y, 1 - x)) - 0.5) * side) ** 2)), rng)


def moire(rng):
    (y, x), period = turned(rng), rng.uniform(3, 8)
    return toned(lens((wave(y, period) > 0.4) & (wave(y + 0.12 * x, 1.06 * period) > 0.4), rng), rng)


def bricks(rng):
    (y, x), height = np.indices(PLANE), int(rng.integers(4, 11))
    x = x + y // height * height
    shade = rng.uniform(0.2, 0.6, (SIDE, 2 * SIDE))[y // height, x // (2 * height)]
    return toned(lens(np.where((y % height == 0) | (x % (2 * height) == 0), 1, shade), rng), rng)


def wood(rng):
    y, x = turned(rng)
    rings = (np.hypot(y + 150, x / 4) + 2 * cloud(rng, 9)) / rng.uniform(4, 10) % 1
    return toned(lens(rings**2, rng), rng)


def spectral_lines(rng):
    lines = points(rng, int(rng.integers(20, 90)), rng.uniform(0.6, 1.5), 0.5, (SIDE,))
    return toned((1 - lines).clip(0) * wave(np.arange(SIDE), rng.uniform(6, 20))[:, None], rng)


def knitting(rng):
    (y, x), period = turned(rng), rng.uniform(5, 12)
    return toned(wave(y + 1.5 * abs(x % period - period / 2), 0.7 * period) * wave(x, period / 2) ** 0.3, rng)


def sinogram(rng):
    angle, cell = np.linspace(0, np.pi, SIDE)[:, None], np.arange(SIDE) - SIDE / 2
    traces = sum(
        np.exp(-((cell - radius * np.cos(angle + phase)) ** 2) / 2)
        for radius, phase in rng.uniform(0, 130, (rng.integers(20, 120), 2))
    )
    return toned(traces / traces.max(), rng)


def stipple(rng):
    dots = ndimage.binary_dilation(rng.random(PLANE) < 0.04 * np.exp(0.5 * cloud(rng, 25)))
    return toned(lens(~dots, rng), rng)


def automaton(rng):
    rows = [rng.random(SIDE) < 0.5]
    for _ in range(SIDE - 1):
        rows.append(np.roll(rows[-1], 1) ^ (rows[-1] | np.roll(rows[-1], -1)))
    return toned(enlarged(np.array(rows), rng.integers(1, 4)), rng)


def bubbles(rng):
    def paint(pen, side):
        for x, y, radius in rng.uniform([0, 0, 4], [side, side, 16], (rng.integers(400, 2500), 3)):
            pen.circle((x, y), radius, 90, 255, 2)

    return toned(lens(drawn(paint), rng), rng)


def tartan(rng):
    threads = rng.uniform(10, 245, (5, 3))[rng.integers(0, 5, SIDE)].repeat(rng.integers(2, 7), axis=0)[:SIDE]
    twill = np.indices(PLANE).sum(axis=0) // 2 % 2
    return np.where(twill[..., None], threads[:, None], threads)


def confetti(rng):
    def paint(pen, side):
        for x, y, radius in rng.uniform([0, 0, 2], [side, side, 9], (rng.integers(800, 6000), 3)):
            pen.circle((x, y), radius, tuple(rng.integers(0, 256, 3)))

    return 15 + 225 * drawn(paint, mode="RGB")


def screen_pixels(rng):
    shown = enlarged(0.3 + 0.7 * printed(rng, 9), 3)
    return toned(shown[..., None] * (np.arange(SIDE)[:, None] % 3 == np.arange(3)), rng)


def gyroid_volume(rng):
    phases = turned(rng, VOLUME) * 2 * np.pi / rng.uniform(7, 16)
    return toned(lens(abs((np.sin(phases) * np.roll(np.cos(phases), 1, 0)).sum(axis=0)) < 0.5, rng, 0.8), rng)


def book_volume(rng):
    return toned(np.array([1 - printed(rng, 11, VOLUME[1]) for _ in range(VOLUME[0])]), rng)


def strata_volume(rng):
    depth = np.indices(VOLUME)[0] + 2 * cloud(rng, 9, VOLUME)
    return toned(np.interp(depth * rng.uniform(0.3, 0.8), np.arange(-20, 80), rng.random(100)), rng)
