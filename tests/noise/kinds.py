"""Scenes, and simulations of the noise of cameras, microscopes and scanners. Values are about 0..255."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage


def landscape(shape, seed=0):
    """Shaded regions with curved edges."""
    rng = np.random.default_rng(seed)
    width = {1: 60, 2: 16, 3: 9}[len(shape)]
    regions, shading = (
        unit(ndimage.gaussian_filter(rng.standard_normal(shape), w)) for w in (width, 3 * width)
    )
    return np.clip(125 + 45 * np.sign(regions) + 12 * shading, 30, 220)


def foliage(shape, seed=0):
    """Texture everywhere: a power law, whose contrast varies from place to place."""
    rng = np.random.default_rng(seed)
    radius = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    detail = np.fft.irfft2(np.fft.rfft2(rng.standard_normal(shape)) / (radius + 0.02) ** 1.3, shape)
    contrast = np.exp(0.5 * unit(ndimage.gaussian_filter(rng.standard_normal(shape), 12)))
    return 128 + 22 * contrast * unit(detail)


def unit(noise):
    return (noise - noise.mean()) / noise.std()


def smoothed(clean, rng, width=0.7):
    return clean + 12 * unit(ndimage.gaussian_filter(rng.standard_normal(clean.shape), width))


def resampled(clean, rng):
    coarse = rng.standard_normal([n * 2 // 3 + 2 for n in clean.shape])
    return clean + 12 * unit(ndimage.zoom(coarse, 1.5, order=1)[tuple(map(slice, clean.shape))])


def jpeg(clean, rng):
    noisy = np.clip(clean + 12 * rng.standard_normal(clean.shape), 0, 255).round().astype(np.uint8)
    Image.fromarray(noisy).save(file := io.BytesIO(), "JPEG", quality=75)
    return np.asarray(Image.open(file)).astype(float)


def back_projected(clean, rng):
    """The power of CT noise rises with the frequency, until the reconstruction's window cuts it."""
    radius = np.hypot(np.fft.fftfreq(clean.shape[0])[:, None], np.fft.rfftfreq(clean.shape[1]))
    window = np.sqrt(radius) * np.cos(np.pi * np.minimum(radius, 0.5))
    return clean + 15 * unit(
        np.fft.irfft2(np.fft.rfft2(rng.standard_normal(clean.shape)) * window, clean.shape)
    )


def speckled(clean, rng):
    """The mean of 32 correlated looks."""
    looks = [unit(ndimage.gaussian_filter(rng.standard_normal(clean.shape), 0.8)) ** 2 for _ in range(32)]
    return clean * np.mean(looks, axis=0)


def photons(clean, rng):
    return 3.0 * rng.poisson(clean / 3)


def streaked(clean, rng):
    """Correlated along the rows, as from a scanner with a slow amplifier."""
    return clean + 12 * unit(ndimage.gaussian_filter1d(rng.standard_normal(clean.shape), 1.2))


def demosaiced(clean, rng):
    """Photon noise behind a Bayer filter, interpolated bilinearly."""
    y, x = np.indices(clean.shape[:2]) % 2
    noise, tent = photons(clean, rng) - clean, np.outer([1, 2, 1], [1, 2, 1])
    sites = np.stack([y + x == 0, y + x == 1, y + x == 2], axis=-1).astype(float)
    spread, counts = (ndimage.convolve(a, tent[..., None], mode="mirror") for a in (noise * sites, sites))
    return clean + spread / counts
