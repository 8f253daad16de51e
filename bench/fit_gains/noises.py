"""Simulated noise. Each kind takes a clean picture, and gives a noisy one and the truth for that."""

from __future__ import annotations

import io
from typing import TypeAlias

import numpy as np
from PIL import Image
from scipy import ndimage

from . import pictures

Pair: TypeAlias = tuple[np.ndarray, np.ndarray]


def _level(rng: np.random.Generator) -> float:
    return 2 ** rng.uniform(-6.5, -2.3)


def _smoothed(picture: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(picture, width, axes=(0, 1))


def _through_lens(rng: np.random.Generator, scene: np.ndarray) -> np.ndarray:
    """Pixels are usually finer than what the optics resolve, and some scenes are out of focus."""
    return _smoothed(scene, 2 ** (rng.uniform(1.3, 2.8) if rng.random() < 0.2 else rng.uniform(-0.7, 1.3)))


def _uneven(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """A factor on the noise that does not follow the brightness."""
    drift = _smoothed(rng.normal(size=(*shape[:2], 1)), rng.uniform(8, 25))
    return np.exp(rng.uniform(0, 0.25) * drift / drift.std())


def white(rng: np.random.Generator, clean: np.ndarray) -> Pair:
    return clean + rng.normal(0, _level(rng), clean.shape), clean


def photons(rng: np.random.Generator, clean: np.ndarray) -> Pair:
    peak, clean = 2 ** rng.uniform(1.5, 9.5), _through_lens(rng, clean) if rng.random() < 0.7 else clean
    return (rng.poisson(peak * clean) + rng.normal(0, rng.choice([0, 0.5, 2]), clean.shape)) / peak, clean


def filtered(rng: np.random.Generator, clean: np.ndarray) -> Pair:
    """Blurred, perhaps more along one axis, or band-limited as a reconstruction's is."""
    width = 2 ** rng.uniform(-1.2, 0.5) * np.array([1, rng.choice([1, 1, 0.5])])
    noise = _smoothed(rng.normal(size=clean.shape), width)
    noise -= rng.choice([0, 0.8]) * _smoothed(noise, 2.5 * width)
    noise = noise / noise.std() + rng.choice([0, 0.1, 0.6]) * rng.normal(size=clean.shape)
    clean = _smoothed(_through_lens(rng, clean) if rng.random() < 0.6 else clean, width.min())
    return clean + _level(rng) * noise, clean


def speckle(rng: np.random.Generator, clean: np.ndarray) -> Pair:
    """The mean of a few looks, raised to a power for display."""
    looks, power = rng.integers(1, 5), rng.uniform(0.15, 0.5)
    waves = _smoothed(rng.normal(size=(*clean.shape, 2 * looks)), rng.uniform(0.2, 0.8, 2))
    factor, clean = (waves**2).mean(axis=-1) ** power, _through_lens(rng, clean)
    return (0.1 + clean) * factor / factor.mean(), 0.1 + clean


def _demosaiced(raw: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Green is interpolated, and then the differences of the other colours from it."""

    def spread(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        tent = np.outer([1.0, 2, 1], [1, 2, 1])
        return np.where(
            where, values, ndimage.convolve(values * where, tent) / ndimage.convolve(1.0 * where, tent)
        )

    green = spread(raw, sites[..., 1])
    return np.stack([green + spread(raw - green, sites[..., c]) for c in range(3)], axis=-1)


def _compressed(picture: np.ndarray, quality: int, subsampling: int) -> np.ndarray:
    file = io.BytesIO()
    Image.fromarray(np.rint(255 * picture).astype(np.uint8)).save(
        file, "JPEG", quality=quality, subsampling=subsampling
    )
    return np.asarray(Image.open(file)) / 255


def _reduced(rng: np.random.Generator, noise: np.ndarray, picture: np.ndarray) -> np.ndarray:
    """A camera takes away fine noise where the picture is flat. Blotches stay, and the noise on edges."""
    luma, edges = noise.mean(axis=-1, keepdims=True), _smoothed(abs(picture - _smoothed(picture, 2)), 2)
    busy = np.tanh(edges.mean(axis=-1, keepdims=True) / 2 ** rng.uniform(-8, -5.5)) ** 2
    coarse = _smoothed(luma, rng.uniform(1, 3))
    flat = (
        coarse
        + rng.uniform(0.15, 0.6) * (luma - coarse)
        + rng.uniform(0.5, 1) * _smoothed(noise - luma, rng.uniform(0.5, 4))
    )
    return flat + busy * (
        rng.uniform(0.3, 1) * (luma - coarse) + rng.uniform(0, 0.3) * _smoothed(noise - luma, 1)
    )


def _drift(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Blotches of every size, and perhaps bands, as electronics and fixed patterns add, of about 1."""
    layers = [_smoothed(rng.normal(size=shape), width) for width in (1.5, 3, 6)]
    blotches = sum(rng.random() * layer / layer.std() for layer in layers)
    return blotches + rng.choice([0, 0, 0.7]) * rng.normal(size=(shape[0], 1, 1))


def camera(rng: np.random.Generator, clean: np.ndarray) -> Pair:
    """A Bayer sensor and its development. Often that also reduces noise, sharpens and compresses."""
    light = np.broadcast_to(_through_lens(rng, clean), (*clean.shape[:2], 3)) ** 2.2
    colour = (np.indices(light.shape[:2]) % 2).sum(axis=0)
    sites, gains = (
        colour[..., None] == np.arange(3),
        np.array([rng.uniform(1.4, 2.4), 1, rng.uniform(1.4, 2.4)]),
    )
    mixing = np.eye(3) + rng.uniform(0.2, 0.8) * (np.eye(3) - 1 / 3)
    raw = (light @ np.linalg.inv(mixing) / gains * sites).sum(axis=-1)
    is_jpeg, chroma, sharpening = rng.random() < 0.6, rng.uniform(0.5, 2.5), rng.uniform(-0.8, 0.8)
    well = 2 ** (rng.uniform(6, 10.5) if is_jpeg else rng.uniform(4, 10))

    def developed(values: np.ndarray) -> np.ndarray:
        linear = (_demosaiced(values * gains[colour], sites) @ mixing).clip(0, 1)
        picture = np.where(linear < 0.0031, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
        if is_jpeg:
            luma = _smoothed(picture.mean(axis=-1, keepdims=True), 0.5)
            picture = luma + sharpening * (luma - _smoothed(luma, 1.2)) + _smoothed(picture - luma, chroma)
        return picture.clip(0, 1)

    noisy = developed((rng.poisson(well * raw) + rng.normal(0, rng.uniform(0.5, 3), raw.shape)) / well)
    clean_picture = developed(raw)
    if is_jpeg:
        noisy = (clean_picture + _reduced(rng, noisy - clean_picture, clean_picture)).clip(0, 1)
    noisy = _compressed(noisy, int(rng.integers(88, 100)), int(rng.integers(3))) if is_jpeg else noisy
    pair = np.array([np.rint(255 * noisy) / 255, clean_picture])
    return tuple(pair if clean.shape[-1] == 3 else pair.mean(axis=-1, keepdims=True))


def drawn(rng: np.random.Generator, colour: bool) -> Pair:
    kinds = (white, photons, filtered, speckle, camera)
    shares = (0.17, 0.05, 0.08, 0, 0.7) if colour else (0.38, 0.26, 0.22, 0.08, 0.06)
    kind = kinds[rng.choice(len(kinds), p=shares)]
    noisy, truth = kind(rng, pictures.drawn(rng, colour, 0.7 if kind is white else 0.4))
    if rng.random() < (0.05 if kind is white else 0.7):
        noise = noisy - truth
        noisy = (
            truth
            + noise * _uneven(rng, noise.shape)
            + rng.uniform(0, 0.2) * noise.std() * _drift(rng, noise.shape)
        )
    return noisy, truth
