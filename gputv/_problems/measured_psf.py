"""Turns a picture of a bead into a PSF, and a PSF of one voxel size into that of another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._diagnostics.errors import ParameterError
from .psf_checks import shell

_SIGNIFICANT = 4.0  # deviations of the smoothed noise, at which the bead ends
_DARK, _BRIGHT = 0.02, 0.15  # of the peak
_NARROWEST_SLICE = 24  # whose border has pixels enough for a level of its own
_CUT = 1e-3  # the share of the light that cropping may lose


def prepared(measured: np.ndarray) -> np.ndarray:
    return _cropped(_centred(_bead(measured)))


def stacked(psfs: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """PSFs of any sizes along a new axis, each padded about its origin."""
    shape = np.max([psf.shape for psf in psfs], axis=0)
    starts = [shape // 2 - np.array(psf.shape) // 2 for psf in psfs]
    padded = [
        np.pad(psf, np.transpose([start, shape - start - psf.shape]))
        for psf, start in zip(psfs, starts, strict=True)
    ]
    return np.stack(padded, axis)


def _background(measured: np.ndarray) -> np.ndarray:
    """The level at the border. In a stack it drifts with depth, so each slice has its own."""

    def level(border: np.ndarray) -> float:
        # Unlike a median, this resolves a fraction of a count.
        return float(np.mean(np.clip(border, *np.percentile(border, [15, 85]))))

    if measured.ndim < 3 or min(measured.shape[-2:]) < _NARROWEST_SLICE:
        return np.array(level(shell(measured)))
    return np.reshape([level(shell(plane)) for plane in measured], (-1, *[1] * (measured.ndim - 1)))


def _bead(measured: np.ndarray) -> np.ndarray:
    """The brightest bead's own light, without the background, the noise around it, or other beads."""
    from scipy import ndimage

    widths = [float(n > 2) for n in measured.shape]
    smooth = ndimage.gaussian_filter(measured, widths, mode="nearest")
    # The differences of neighbours show the noise, and hardly the halo of a widefield PSF. A median would
    # miss the noise of a dark picture, where most of them are zero.
    jumps = np.sort(abs(np.diff(shell(measured))))
    noise = np.sqrt(np.mean(jumps[: len(jumps) - len(jumps) // 200] ** 2) / 2)
    threshold = _SIGNIFICANT * noise / (2 * np.sqrt(np.pi)) ** (sum(widths) / 2)
    background = _background(measured)
    light, smooth = measured - background, smooth - background
    if smooth.max() <= max(2 * threshold, -smooth.min()):
        raise ParameterError(
            "the measured psf has no bead that is brighter than its background and its noise",
            parameter="measured",
        )
    regions = ndimage.label(smooth > max(threshold, 1e-7 * smooth.max()))[0]
    own = (regions == regions.flat[smooth.argmax()]) & _nearest_to_brightest(smooth)
    return np.where(own, np.maximum(light, 0), 0)


def _nearest_to_brightest(smooth: np.ndarray) -> np.ndarray:
    """Another bead is a bright spot beyond a dark gap, though its faint tail may touch."""
    from scipy import ndimage

    spots = ndimage.label(smooth > _DARK * smooth.max())[0]
    beads = np.unique(spots[smooth > _BRIGHT * smooth.max()])
    if len(beads) == 1:
        return np.ones(smooth.shape, bool)
    nearest = ndimage.distance_transform_edt(
        ~np.isin(spots, beads), return_distances=False, return_indices=True
    )
    return spots[tuple(nearest)] == spots.flat[smooth.argmax()]


def _centre(light: np.ndarray) -> np.ndarray:
    """That of the core, which unlike the halo is not cut by the picture's border."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(light, 0.7, mode="constant")
    return np.array(ndimage.center_of_mass(np.maximum(smooth - smooth.max() / 4, 0)))


def _centred(light: np.ndarray) -> np.ndarray:
    """With odd sizes, and its centre on the middle pixel."""
    from scipy import ndimage

    centre = _centre(light)
    whole = np.rint(centre).astype(int)
    halves = np.maximum(whole, light.shape - whole - 1)
    light = np.pad(light, np.transpose([halves - whole, halves + whole + 1 - light.shape]))
    if abs(centre - whole).max() < 0.02:
        return light
    return np.maximum(ndimage.shift(light, whole - centre, mode="grid-constant"), 0)


def _cropped(light: np.ndarray) -> np.ndarray:
    box = []
    for axis, n in enumerate(light.shape):
        layers = np.moveaxis(light, axis, 0).reshape(n, -1).sum(axis=1)
        outside = np.cumsum((layers + layers[::-1])[: n // 2])
        cut = int(np.searchsorted(outside, _CUT / light.ndim * layers.sum()))
        box.append(slice(cut, n - cut))
    return light[tuple(box)] / light[tuple(box)].sum()


def resampled(psf: np.ndarray, ratios: Sequence[float]) -> np.ndarray:
    """On pixels that are ``ratios`` times as large. Each gets the light that falls on it."""
    from scipy.interpolate import PchipInterpolator

    for axis, (n, ratio) in enumerate(zip(psf.shape, ratios, strict=False)):
        if ratio == 1 or n == 1:
            continue
        edges = np.arange(n + 1) - n // 2 - 0.5
        half = int(np.ceil(-edges[0] / ratio - 0.5))
        wanted = np.clip((np.arange(-half, half + 2) - 0.5) * ratio, edges[0], edges[-1])
        # A monotone interpolation of the running sum keeps the light, and keeps it non-negative.
        sums = np.insert(np.cumsum(psf, axis, dtype=float), 0, 0, axis)
        psf = np.diff(PchipInterpolator(edges, sums, axis)(wanted), axis=axis)
    return psf
