"""Checks a PSF, or one for each channel."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._problems import psf_checks
from ..._problems.messages import Notes
from .inputs import as_whole
from .layout import Layout


def _normalised(psf: np.ndarray, name: str, notes: Notes) -> np.ndarray:
    if not np.isfinite(psf).all():
        raise ValueError(f"{name} must be finite, but it holds NaN or infinite values")
    if abs(psf.sum()) <= 1e-7 * np.abs(psf).sum():
        raise ValueError(
            f"{name} sums to zero, so it cannot be normalised and the image's brightness would be lost"
        )
    psf = psf / psf.sum()
    if fault := psf_checks.fault(psf, name):
        notes.warn(fault)
    return psf


def as_psfs(value: Any, layout: Layout, notes: Notes) -> list[np.ndarray]:
    """One PSF, or one for each channel if they differ. Each is on the host, and sums to 1."""
    psf, axes = as_whole("psf", value).astype(np.float64), len(layout.spatial)
    if psf.ndim == axes:
        return [_normalised(psf, "psf", notes)]
    if layout.channel is None or psf.ndim != axes + 1:
        channels = "" if layout.channel is None else ", and may have one for the channels"
        raise ValueError(
            f"psf has {psf.ndim} axes, but the image has {axes} spatial axes; it needs one for each{channels}"
        )
    axis = sum(spatial < layout.channel for spatial in layout.spatial)
    if psf.shape[axis] not in (1, layout.channels):
        raise ValueError(
            f"psf has {psf.ndim} axes and shape {psf.shape}, but the image has {axes} spatial axes and "
            f"{layout.channels} channels; a psf for each channel has them on its axis {axis}"
        )
    psfs = [_normalised(one, f"psf of channel {c}", notes) for c, one in enumerate(np.moveaxis(psf, axis, 0))]
    return psfs[:1] if all(np.array_equal(one, psfs[0]) for one in psfs) else psfs
