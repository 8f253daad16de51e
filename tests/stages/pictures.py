"""Scenes that show what TV loses."""

import numpy as np
from scipy import ndimage


def woven(shape, channels=0):
    """Waves that TV flattens, a swell that it makes stairs of, and an edge. From about 0.1 to 0.9."""
    *others, x = np.indices(shape)
    across = sum(others, 0 * x)
    clean = 0.35 + 0.1 * np.sin((x + across) / 1.7) * (x > shape[-1] / 2) + 0.15 * np.sin(x / 9 - across / 11)
    clean += 0.25 * (x > 0.7 * shape[-1])
    return clean[..., None] * np.linspace(0.7, 1, channels) if channels else clean


def with_noise(clean, sigma=0.08, seed=0):
    return np.random.default_rng(seed).normal(clean, sigma).astype(np.float32)


def spots(peak, background=20, side=256, width=1.5):
    """On a grid, each rising that far above the background. Also returns where their light is."""
    centres = np.zeros((side, side))
    centres[12::24, 12::24] = 1
    light = ndimage.gaussian_filter(centres, width)
    return background + peak * light / light.max(), ndimage.distance_transform_edt(centres == 0) <= 3 * width
