"""The noise level, by PCA on weakly textured patches (Liu, Tanaka and Okutomi).

Patches of a natural image lie near a subspace, so the least eigenvalues of their covariance are the
noise's. Texture raises them, so only patches whose gradients the noise could explain are used.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._backends.arrays import Array
from .sampling import blocks

_PIXELS = 1 << 18
_MOST_PATCHES = 40_000
_SIDES = {1: 16, 2: 7, 3: 4}
_TAIL = 0.2  # the share of the eigenvalues that is averaged
# How far above its mean for pure noise a patch's texture may be. More lets in texture, and less cuts off
# the noise itself; here the two biases cancel on photographs.
_DEVIATIONS = 2.5


def noise_levels(data: Array) -> np.ndarray:
    """One standard deviation for each channel of a field."""
    sample = np.concatenate(blocks(data, _PIXELS))
    return np.array([_level(sample[:, c].astype(np.float64)) for c in range(sample.shape[1])])


def _level(images: np.ndarray) -> float:
    """``images`` stacks blocks along its first axis."""
    known = images[~np.isnan(images)]
    if known.size < 2 or (span := float(np.ptp(known))) == 0:
        return 0.0
    images = ((images - known.mean()) / span).astype(np.float32)
    long_axes = [n >= 8 for n in images.shape[1:]]
    shortest = min((n for n in images.shape[1:] if n >= 8), default=0)
    for side in range(min(_SIDES.get(sum(long_axes), 0), shortest), 1, -1):
        patch = tuple(side if long else 1 for long in long_axes)
        if math.prod(patch) < 8:
            break
        corners = _usable_corners(images, patch)
        if corners.size >= 20 * math.prod(patch):
            return span * _by_components(images, patch, corners)
    return span * level_by_differences(images)


def _usable_corners(images: np.ndarray, patch: tuple[int, ...]) -> np.ndarray:
    """The flat indices of patches that hold nothing missing or constant, and if possible nothing clipped."""
    constant = np.ones(images.shape, bool)
    for axis in (a for a, side in enumerate(patch, 1) if side > 1):
        run = 5 if sum(side > 1 for side in patch) == 1 else 3
        padding = [(run // 2,) * 2 if a == axis else (0, 0) for a in range(images.ndim)]
        padded = np.moveaxis(np.pad(images, padding, "edge"), axis, 0)
        for start in range(run):
            constant &= np.moveaxis(padded[start : start + images.shape[axis]], 0, axis) == images
    unusable, clipped = constant | np.isnan(images), np.zeros(images.shape, bool)
    for extreme in (np.nanmin(images), np.nanmax(images)):
        at = images == extreme
        clipped |= at & (np.count_nonzero(at) > 3)

    def free_of(bad: np.ndarray) -> np.ndarray:
        for axis, side in enumerate(patch, 1):
            rows = np.moveaxis(bad, axis, 0)
            grown, count = np.ones_like(rows), len(rows) - side + 1
            grown[:count] = np.logical_or.reduce([rows[i : i + count] for i in range(side)])
            bad = np.moveaxis(grown, 0, axis)
        return np.flatnonzero(~bad)

    corners = free_of(unusable)
    if clipped.any() and (unclipped := free_of(unusable | clipped)).size >= max(corners.size / 10, 2000):
        corners = unclipped
    return (
        corners
        if corners.size <= _MOST_PATCHES
        else np.sort(np.random.default_rng(0).choice(corners, _MOST_PATCHES, False))
    )


def _spectrum(patches: np.ndarray) -> tuple[float, float]:
    """The mean of the covariance's least eigenvalues, and that of the next but one such group."""
    mean, centred = patches.mean(axis=0, dtype=np.float64), patches - patches.mean(axis=1, keepdims=True)
    mean -= mean.mean()
    covariance = (centred.T @ centred).astype(np.float64) / len(patches) - np.outer(mean, mean)
    # The first eigenvalue belongs to the mean that was removed.
    values, count = np.maximum(np.linalg.eigvalsh(covariance)[1:], 1e-30), math.ceil(_TAIL * len(mean))
    return float(values[:count].mean()), float(values[count * 3 // 2 :][:count].mean())


def _texture(patches: np.ndarray, patch: tuple[int, ...]) -> tuple[np.ndarray, float]:
    """Each patch's sum of squared central differences, and the most that noise of variance 1 explains."""
    size = math.prod(patch)
    unit = np.eye(size, dtype=np.float32).reshape(size, *patch)
    rows = [np.moveaxis(unit, axis, -1) for axis, side in enumerate(patch, 1) if side > 2]
    differences = np.concatenate([(r[..., 2:] - r[..., :-2]).reshape(size, -1) for r in rows], axis=1)
    form, slopes = differences @ differences.T, patches @ differences
    limit = float(np.trace(form) + _DEVIATIONS * math.sqrt(2 * float((form**2).sum())))
    return np.einsum("ij,ij->i", slopes, slopes), limit


def _by_components(images: np.ndarray, patch: tuple[int, ...], corners: np.ndarray) -> float:
    where, size = np.unravel_index(corners, images.shape), math.prod(patch)
    # A finite sample's least eigenvalues are too small. Pure noise in the same patches shows by how much.
    pure = np.random.default_rng(0).standard_normal(images.shape, np.float32)
    patches, noise = (sliding_window_view(a, (1, *patch))[where].reshape(-1, size) for a in (images, pure))
    texture, limit = _texture(patches, patch)
    least = np.partition(texture, rank := min(max(20 * size, len(texture) // 20), len(texture) - 1))[rank]
    variance = (overall := _spectrum(patches))[0]
    for _ in range(3):
        chosen = texture <= max(variance * limit, least)
        variance = _spectrum(patches[chosen])[0]
    quiet = math.sqrt(variance / _spectrum(noise[chosen])[0])
    # Texture tilts the spectrum. If it is flat and yet well above the quiet patches', the noise is white
    # but varies over the image, as photon noise does, and its overall level is the one that matters.
    lowest, higher = map(float, np.divide(overall, _spectrum(noise)))
    tilt = higher / lowest - 1
    return (
        math.sqrt(lowest) if tilt < 0.1 and math.sqrt(lowest) > quiet * (1.05 + 1.2 * max(tilt, 0)) else quiet
    )


def level_by_differences(images: np.ndarray) -> float:
    """For images with too few patches: the median size of the finest detail."""
    detail, axes = images, [a for a in range(1, images.ndim) if images.shape[a] > 1]
    for axis in axes:
        detail = np.diff(detail, axis=axis) / math.sqrt(2)
    if np.isnan(detail).all():
        detail = np.diff(images[~np.isnan(images)]) / math.sqrt(2)
    return float(np.nanmedian(abs(detail))) / 0.6745 if detail.size else 0.0
