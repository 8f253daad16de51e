"""The kinds of scene that the noise model was developed on, and that its constants are fitted to."""

import numpy as np
from PIL import Image
from scipy import ndimage

from .. import kinds
from .tools import (
    PLANE,
    SIDE,
    VOLUME,
    cloud,
    drawn,
    enlarged,
    lens,
    nearest,
    points,
    printed,
    toned,
    turned,
    wave,
)


def text(rng):
    return toned(1 - printed(rng, int(rng.integers(9, 25))), rng)


def scanned_text(rng):
    page = ndimage.gaussian_filter(1 - printed(rng, int(rng.integers(10, 22))), rng.uniform(0.5, 1.1))
    return toned(page, rng) * (0.9 + 0.05 * cloud(rng, 40))


def matrix_code(rng):
    return toned(lens(enlarged(rng.random(PLANE) < 0.5, rng.choice([1, 2, 2.5, 3, 4, 6])), rng, 0.8), rng)


def bar_code(rng):
    bars = (rng.random(4 * SIDE) < 0.5)[(turned(rng)[0] / rng.uniform(1, 4)).astype(int)]
    return toned(lens(bars, rng), rng)


def fringes(rng):
    return toned(wave(turned(rng)[0], rng.uniform(2.5, 14)), rng)


def bent_fringes(rng):
    return toned(wave(turned(rng)[0] + rng.uniform(3, 12) * cloud(rng, 25), rng.uniform(4, 12)), rng)


def zone_plate(rng):
    return toned(wave(np.hypot(*turned(rng)) ** 2, rng.uniform(650, 2000)), rng)


def siemens_star(rng):
    return toned(lens(np.sin(rng.integers(30, 120) * np.arctan2(*turned(rng))) > 0, rng), rng)


def crowded_stars(rng):
    count = int(SIDE**2 * rng.uniform(0.02, 0.12))
    return 10 + points(rng, count, rng.uniform(0.6, 1.3), 120 * rng.random(count) ** rng.uniform(0.5, 3))


def spots_on_black(rng):
    return points(rng, int(rng.integers(5, 60)), rng.uniform(0.8, 2.5), rng.uniform(100, 240))


def single_pixels(rng):
    density = rng.uniform(0.005, 0.2) * np.exp(rng.choice([0, 0.5]) * cloud(rng, 20))
    return toned((rng.random(PLANE) < density) * rng.uniform(0.4, 1, PLANE), rng)


def atoms(rng):
    (y, x), period = turned(rng), rng.uniform(4, 12)
    return toned(
        (sum(wave(y * np.cos(a) + x * np.sin(a), period) for a in np.radians([0, 60, 120])) / 3) ** 2, rng
    )


def weave(rng):
    (y, x), period = turned(rng) + rng.uniform(0, 1) * cloud(rng, 10), rng.uniform(3, 9)
    over = (np.floor(y / period + 0.5) + np.floor(x / period + 0.5)) % 2
    return toned(np.where(over, wave(y, period), wave(x, period)), rng)


def chequers(rng):
    return toned(lens(enlarged(np.indices(PLANE).sum(axis=0) % 2, rng.integers(1, 9)), rng, 0.6), rng)


def halftone(rng):
    (y, x), period = turned(rng), rng.uniform(4, 9)
    return toned(lens(wave(y, period) + wave(x, period) < 1 + 0.3 * cloud(rng, 20), rng), rng)


def dither(rng):
    grey = (128 + 45 * cloud(rng, 18)).clip(0, 255).astype(np.uint8)
    return toned(np.asarray(Image.fromarray(grey).convert("1")), rng)


def scribble(rng):
    def paint(pen, side):
        for _ in range(rng.integers(30, 300)):
            pen.line(rng.uniform(-0.1 * side, 1.1 * side, 4).tolist(), 255, int(rng.integers(1, 4)))

    return toned(1 - drawn(paint), rng)


def maze(rng):
    walls = np.indices(PLANE) % 2
    cells = np.where(walls.sum(axis=0) == 1, rng.random(PLANE) < 0.5, walls[0])
    return toned(lens(enlarged(cells, rng.integers(1, 5)), rng, 0.7), rng)


def contour_map(rng):
    return toned(1 - wave(cloud(rng, 16), rng.uniform(0.15, 0.5)) ** 4, rng)


def ramp(rng):
    return toned(0.5 + turned(rng)[0] / (1.5 * SIDE), rng)


def nearly_empty(rng):
    return rng.uniform(2, 60) + points(rng, int(rng.integers(1, 5)), rng.uniform(0.7, 4), 150)


def landscape(rng):
    return kinds.landscape(PLANE, rng.integers(1 << 30))


def foliage(rng):
    return lens(kinds.foliage(PLANE, rng.integers(1 << 30)), rng)


def fibres(rng):
    def paint(pen, side):
        for _ in range(rng.integers(300, 1500)):
            start = rng.uniform(0, side, 2)
            pen.line([*start, *(start + rng.normal(0, 50, 2))], int(rng.integers(60, 256)), 3)

    return toned(lens(drawn(paint), rng), rng)


def cell_walls(rng):
    first, second, _ = nearest(rng, int(rng.integers(150, 1500)))
    return toned(np.exp(-((second - first) ** 2) / rng.uniform(1, 4)), rng)


def grains(rng):
    return toned(lens(rng.random(3000)[nearest(rng, int(rng.integers(300, 3000)))[2]], rng), rng)


def labyrinth(rng):
    radius = np.hypot(np.fft.fftfreq(SIDE)[:, None], np.fft.rfftfreq(SIDE)) * rng.uniform(4, 12)
    ring = np.fft.rfft2(rng.standard_normal(PLANE)) * np.exp(-(((radius - 1) / 0.2) ** 2))
    return toned(0.5 + 0.5 * np.tanh(rng.uniform(0.5, 3) * kinds.unit(np.fft.irfft2(ring))), rng)


def blotches(rng):
    return toned(lens(cloud(rng, rng.uniform(0.8, 2.5)) > rng.uniform(-0.7, 0.7), rng, 0.8), rng)


def pixel_art(rng):
    return toned(enlarged(rng.random(PLANE), rng.integers(2, 7)), rng)


def smooth_hills(rng):
    return toned(0.5 + cloud(rng, rng.uniform(2.5, 12)) / 6, rng)


def shapes_with_fine_print(rng):
    return landscape(rng) + rng.uniform(8, 30) * lens(printed(rng, int(rng.integers(10, 20))), rng)


def coloured_text(rng):
    ink, paper = rng.uniform(0, 120, 3), rng.uniform(170, 255, 3)
    return paper + (ink - paper) * printed(rng, int(rng.integers(10, 22)))[..., None]


def coloured_tiles(rng):
    return rng.uniform(20, 235, (3000, 3))[nearest(rng, int(rng.integers(200, 3000)))[2]]


def coloured_fringes(rng):
    path = turned(rng)[0] + 3 * cloud(rng, 30)
    return toned(wave(path[..., None], rng.uniform(4, 10) * np.array([1.2, 1, 0.85])), rng)


def coloured_landscape(rng):
    return np.stack([landscape(rng), kinds.foliage(PLANE, rng.integers(99))], -1) @ rng.dirichlet([1, 1], 3).T


def foam_volume(rng):
    first, second, _ = nearest(rng, int(rng.integers(40, 400)), VOLUME)
    return toned(np.exp(-((second - first) ** 2) / 2), rng)


def bead_volume(rng):
    count = int(10 ** rng.uniform(1, 3.3))
    return rng.choice([0, 10]) + points(
        rng, count, rng.uniform(0.7, 1.4), rng.uniform(40, 140, count), VOLUME
    )


def crystal_volume(rng):
    return toned(wave(turned(rng, VOLUME), rng.uniform(4, 9)).prod(axis=0), rng)


def porous_volume(rng):
    return toned(lens(cloud(rng, rng.uniform(1, 2.5), VOLUME) > 0.3, rng, 0.8), rng)


def square_wave_signal(rng):
    return toned(lens(enlarged(rng.random(20_000) < 0.5, rng.integers(2, 12), (20_000,)), rng), rng)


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
